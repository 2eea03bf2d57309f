"""Separations and deflections from a geoid grid, by Catmull-Rom interpolation on 4 × 4 nodes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ooc.arrays import Floats, Ints, run_starts
from ooc.models.geodesy import Spheroid

_TILE = 256  # cells a side; the nodes of one tile are in memory at a time
_SLACK = 1e-6  # of a cell, since limits are written inexactly
_CATMULL_ROM = np.array([[0, 2, 0, 0], [-1, 0, 1, 0], [2, -5, 4, -1], [-1, 3, -3, 1]]) / 2


@dataclass
class Lattice:
    """Steps are in degrees, and may be negative."""

    first_lat: float
    first_lon: float
    lat_step: float
    lon_step: float
    rows: int
    columns: int
    # (rows, columns, 1 or 3): N, and perhaps ξ and η in radians. NaN for no data.
    nodes: Callable[[slice, Ints], Floats]

    @property
    def period(self) -> int:
        """The columns that go once round the Earth, if it has that many."""
        round_trip = 360 / abs(self.lon_step)
        return round(round_trip) if self.columns > round_trip - 0.01 else 0

    def places(self, lat: Floats, lon: Floats) -> tuple[Floats, Floats]:
        """In cells; NaN outside."""
        row = (lat - self.first_lat) / self.lat_step
        column = ((lon - self.first_lon) / self.lon_step + _SLACK) % (360 / abs(self.lon_step)) - _SLACK
        inside = (row > -_SLACK) & (row < self.rows - 1 + _SLACK)
        inside &= (column < self.columns - 1 + _SLACK) | bool(self.period)
        return np.where(inside, row, np.nan), column

    def padded(self, row: int, column: int) -> Floats:
        """The nodes about the tile that begins there. Beyond an edge they are extrapolated linearly."""
        rows = slice(max(row - 1, 0), min(row + _TILE + 2, self.rows))
        columns, edges = np.arange(column - 1, column + _TILE + 2), [(int(row == 0), int(rows.stop == self.rows))]
        if self.period:
            columns, edges = columns % self.period, [*edges, (0, 0)]
        else:
            columns = columns[(columns >= 0) & (columns < self.columns)]
            edges.append((int(column == 0), int(columns[-1] == self.columns - 1)))
        return np.pad(self.nodes(rows, columns).astype(float), [*edges, (0, 0)], "reflect", reflect_type="odd")


@dataclass
class GeoidGrid:
    lattices: Sequence[Lattice]
    frame: str = ""  # that its file names

    def at(self, spheroid: Spheroid, lat: Floats, lon: Floats) -> Floats:
        """(n, 3): N, ξ and η, from the finest lattice that has them; else NaN. Angles are in radians."""
        values = np.full((len(lat), 3), np.nan)
        lat_deg, lon_deg = np.degrees(lat), np.degrees(lon)
        for lattice in sorted(self.lattices, key=lambda each: abs(each.lat_step * each.lon_step)):
            at = np.flatnonzero(np.isnan(values[:, 0]))
            row, column = lattice.places(lat_deg[at], lon_deg[at])
            inside = ~np.isnan(row + column)
            at, row, column = at[inside], row[inside], column[inside]
            cell_row = np.clip(row.astype(int), 0, lattice.rows - 2)
            cell_column = np.clip(column.astype(int), 0, lattice.period - 1 if lattice.period else lattice.columns - 2)
            tile = cell_row // _TILE << 32 | cell_column // _TILE
            order = np.argsort(tile, kind="stable")
            for members in np.split(order, run_starts(tile[order])[1:-1]) if len(at) else ():
                corner = [int(cell[members[0]]) // _TILE * _TILE for cell in (cell_row, cell_column)]
                nodes = lattice.padded(*corner)
                for own in np.array_split(members, len(members) // 16_384 + 1):
                    cells = cell_row[own] - corner[0], cell_column[own] - corner[1]
                    found = _interpolated(nodes, *cells, row[own] - cell_row[own], column[own] - cell_column[own])
                    if nodes.shape[2] == 1:  # the plumb line leans away from a rising geoid
                        meridian, prime_vertical = spheroid.radii(lat[at[own]])
                        found[:, 1] /= -np.radians(lattice.lat_step) * meridian
                        found[:, 2] /= -np.radians(lattice.lon_step) * prime_vertical * np.cos(lat[at[own]])
                    values[at[own]] = found
        return np.where(np.isnan(values).any(axis=1, keepdims=True), np.nan, values)


def _interpolated(nodes: Floats, row: Ints, column: Ints, down: Floats, across: Floats) -> Floats:
    """Three bands; or one, and its slopes a cell along the rows and the columns."""
    four = np.arange(4)
    patch = nodes[(row[:, None] + four)[:, :, None], (column[:, None] + four)[:, None, :]]
    if (holed := np.isnan(patch).any(axis=(1, 2, 3))).any():  # beside a gap, the cell's own corners alone
        edges = [(0, 0), (1, 1), (1, 1), (0, 0)]
        patch[holed] = np.pad(patch[holed, 1:3, 1:3], edges, "reflect", reflect_type="odd")
    (by_row, row_slope), (by_column, column_slope) = _weights(down), _weights(across)
    along = np.einsum("ni,nijb->njb", by_row, patch)
    value = np.einsum("nj,njb->nb", by_column, along)
    if nodes.shape[2] == 3:
        return value
    first = np.einsum("nj,nj->n", np.einsum("ni,nij->nj", row_slope, patch[..., 0]), by_column)
    return np.column_stack([value, first, np.einsum("nj,nj->n", column_slope, along[..., 0])])


def _weights(t: Floats) -> tuple[Floats, Floats]:
    powers = np.vander(t, 4, increasing=True)
    return powers @ _CATMULL_ROM, (powers[:, :3] * [1, 2, 3]) @ _CATMULL_ROM[1:]
