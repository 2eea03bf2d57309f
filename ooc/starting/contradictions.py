"""Starts that their own observations contradict, such as a placeholder, swapped axes or a copy of a neighbour's."""

from dataclasses import dataclass, replace

import numpy as np

from ooc.arrays import Floats, Ints, Mask, any_in_row, run_starts
from ooc.errors import InputError
from ooc.models import frame_of
from ooc.models.sights import wrapped
from ooc.network.batches import Role
from ooc.network.faults import Faults
from ooc.network.geometry_checks import check_geometry, coincident
from ooc.network.kinds import CODE, KINDS
from ooc.network.selection import BATCH_BYTES, Reason, Selection
from ooc.network.stored import Network, Rows, load_rows
from ooc.runtime.scheduler import Runtime

_GROSS = 0.5  # radians, or the logarithm of a ratio of lengths: more than rough coordinates are off
_GROSS_M = 100.0  # the least for a vector, which converges from any start
_SUSPECT_FROM = 0.4  # the share of a station's rows that are gross
_EARTH_RADIUS_M = 6.37e6


@dataclass
class _Misfits:
    """For each station."""

    rows: Ints  # that can be compared with the coordinates
    gross: Ints
    shortest_m: Floats  # of its lines
    lines: Ints  # (m, 3): the stations of each gross row
    coinciding: Ints  # (m, 2)


def without_contradictions(
    runtime: Runtime, network: Network, selection: Selection, trusted: bool
) -> tuple[Floats, list[str]]:
    """The given positions, with each contradicted one computed again unless all are `trusted`; and warnings."""
    given, frame = network.position, frame_of(network)
    if not frame.has_datum or not selection.in_use[0]:
        return given, []
    if not (suspects := _suspects(runtime, network, selection, trusted)):
        return given, []
    from ooc.starting.positions import starting_positions

    blamed, forced, before = suspects
    unknown = selection.unknown | (network.settings.frame == "space")  # X, Y and Z go together
    with runtime.progress.stage("starting values"):
        blank = np.where(blamed[:, None] & unknown, np.nan, given)
        computed = starting_positions(runtime, replace(network, position=blank), selection)
    placed = blamed & ~any_in_row(np.isnan(computed) & ~np.isnan(given))
    computed = np.where(placed[:, None], _keeping_held(network, computed, placed), given)
    after = _misfits(runtime, replace(network, position=computed), selection, None)
    moved_m = np.linalg.norm(frame.cartesian(np.nan_to_num(computed)) - frame.cartesian(np.nan_to_num(given)), axis=1)
    # Where a blunder or a neighbour was at fault, the new start is no better than the old, or no different.
    mended = placed & (forced | ((3 * after.gross <= before.gross) & (moved_m > 0.1 * after.shortest_m)))
    start, warnings = np.where(mended[:, None], computed, given), []
    if mended.any():
        names = network.names(np.flatnonzero(mended))
        warnings.append(f"the observations contradict the given coordinates of {names}, so they are computed again")
    if (stuck := blamed & ~placed & (after.gross > 0)).any():
        names = network.names(np.flatnonzero(stuck))
        warnings.append(f"the observations contradict the given coordinates of {names}, but do not give better ones")
    if len(before.coinciding):
        _require_apart(runtime, replace(network, position=start))
    return start, warnings


def _suspects(
    runtime: Runtime, network: Network, selection: Selection, trusted: bool
) -> tuple[Mask, Mask, _Misfits] | None:
    """Those to compute again, and those of them that cannot stay where they are."""
    if trusted:
        _require_apart(runtime, network)
        return None
    compare = _Comparison(network, selection)
    if not any(
        list(runtime.stream(lambda b: compare(load_rows(runtime.store, b))[2].any(), network.batches, BATCH_BYTES))
    ):
        return None
    found = _misfits(runtime, network, selection, compare)
    movable = np.isin(network.role[:, :2], (Role.FREE, Role.DATUM)).all(axis=1) & selection.unknown[:, 0]
    share = found.gross / np.maximum(found.rows, 1)
    # A row is blamed on the station that has the least to say for itself.
    score = np.append(np.where(movable, share + 1e-3 / (1 + found.rows), -1), -1)
    blamed, forced = np.zeros((2, len(score)), bool)
    for marks, lines in (blamed, found.lines), (forced, found.coinciding):
        marks[lines[score[lines] == score[lines].max(axis=1, keepdims=True)]] = True
    forced = forced[:-1] & movable
    blamed = (blamed[:-1] & movable & (share >= _SUSPECT_FROM)) | forced
    return (blamed, forced, found) if blamed.any() else None


def _keeping_held(network: Network, computed: Floats, placed: Mask) -> Floats:
    """In space a held height is part of X, Y and Z, and so has been computed with them."""
    held = np.flatnonzero(placed & (network.role[:, 2] == Role.FIXED))
    if network.settings.frame == "space" and len(held):
        frame, rise = frame_of(network), np.zeros((len(held), 3))
        old, new = (frame.coordinate_columns(each[held], [2])["height"] for each in (network.position, computed))
        rise[:, 2] = old - new
        computed[held] = frame.shifted(computed[held], rise)
    return computed


def _require_apart(runtime: Runtime, network: Network) -> None:
    faults = Faults()
    check_geometry(runtime, network, [kind.name for kind in KINDS], faults, may_move=False)
    try:
        faults.raise_any()
    except InputError as error:
        raise InputError(f"{error}. Give each station its own") from None


def _misfits(runtime: Runtime, network: Network, selection: Selection, compare: "_Comparison | None") -> _Misfits:
    count, compare = len(network.id) + 1, compare or _Comparison(network, selection)  # the last takes "no station"
    rows, gross, shortest_m = np.zeros(count, int), np.zeros(count, int), np.full(count, np.inf)
    lines, pairs = [], []
    for ends, length_m, bad, together in runtime.stream(
        lambda batch: compare(load_rows(runtime.store, batch)), network.batches, BATCH_BYTES
    ):
        np.add.at(rows, ends.ravel(), 1)
        np.add.at(gross, ends[bad].ravel(), 1)
        np.minimum.at(shortest_m, ends[:, :2].ravel(), np.repeat(length_m, 2))
        lines.append(ends[bad])
        pairs.append(together)
    return _Misfits(rows[:-1], gross[:-1], shortest_m[:-1], np.concatenate(lines), np.concatenate(pairs))


class _Comparison:
    """Observed against computed, on a sphere: near enough for so coarse a test, and far cheaper than the models."""

    def __init__(self, network: Network, selection: Selection) -> None:
        self._network, self._selection, frame = network, selection, frame_of(network)
        self._xyz, self._curved = frame.cartesian(network.position), frame.curved
        self._anyone = np.ones(len(network.id), bool)

    def __call__(self, rows: Rows) -> tuple[Ints, Floats, Mask, Ints]:
        """Of the rows that can be compared: their ends, their length, and whether they are gross. And the pairs of
        stations that coincide."""
        used = self._selection.row_reasons(rows) == Reason.NONE
        ends = np.pad(rows.ends, ((0, 0), (0, 3 - rows.ends.shape[1])), constant_values=-1)
        misfit, length_m = np.full((2, len(used)), np.nan)
        with np.errstate(all="ignore"):
            for code in np.flatnonzero(np.bincount(rows.kind)).tolist():
                if KINDS[code].stations > 1 and not KINDS[code].function:
                    at = np.flatnonzero(used & (rows.kind == code))
                    misfit[at], length_m[at] = self._of_kind(code, rows, at)
        together = coincident(self._network, rows, self._anyone) & used[:, None]
        row, column = np.nonzero(together)
        misfit[row], length_m[row] = np.inf, 0
        known = ~np.isnan(misfit)
        return ends[known], length_m[known], misfit[known] > _GROSS, np.column_stack([ends[row, 0], ends[row, column]])

    def _of_kind(self, code: int, rows: Rows, at: Ints) -> tuple[Floats, Floats]:
        """The misfits, less what their deviations explain, and the lengths of the lines."""
        kind, ends, value, sd = KINDS[code], rows.ends[at], rows.value[at], rows.sd[at]
        name, (east, north, up) = kind.on_map or kind.name, self._line(ends[:, 0], ends[:, 1])
        level = np.sqrt(east * east + north * north)
        if kind.components == "enu" and rows.extras is not None:
            up = up + rows.extras[at, 1] - rows.extras[at, 0]
        length = np.hypot(level, up) if kind.components == "enu" else level
        if name in ("distance", "slope_distance"):
            if self._curved and name == "distance":
                length = _EARTH_RADIUS_M * np.arctan2(level, _EARTH_RADIUS_M + up)
            return np.maximum(abs(length - value) - 5 * sd, 0) / np.sqrt(length * value), length
        if name in ("dx", "dy", "dz", "east_difference", "north_difference"):
            axis = 1 if name in ("dy", "north_difference") else 2 * (name == "dz")
            error = abs(self._xyz[ends[:, 1], axis] - self._xyz[ends[:, 0], axis] - value) - 5 * sd
            return error / np.maximum(np.minimum(length, abs(value)), _GROSS_M / _GROSS), length
        if name in ("zenith", "vertical_angle"):
            turn = (np.arctan2(level, up) if name == "zenith" else np.arctan2(up, level)) - value
        elif name in ("direction", "azimuth", "angle"):
            turn = np.arctan2(east, north) - value
            if name == "angle":
                turn -= np.arctan2(*self._line(ends[:, 0], ends[:, 2])[:2])
            if self._curved:  # the sphere's vertical is a little off, which turns a steep sight
                sd = sd + 0.001 * abs(up) / level
        else:
            return np.full(len(at), np.nan), length
        misfit = _against_neighbours(turn, rows.group[at]) if code == CODE["direction"] else abs(wrapped(turn))
        return misfit - 5 * sd, length

    def _line(self, start: Ints, end: Ints) -> Floats:
        """(3, m): east, north and up at `start`."""
        origin = self._xyz.take(start, axis=0)
        line = self._xyz.take(end, axis=0) - origin
        if not self._curved:
            return line.T
        (x, y, z), (dx, dy, dz) = origin.T, line.T
        parallel = np.maximum(np.sqrt(x * x + y * y), 1e-9)
        outward, radius = (x * dx + y * dy) / parallel, np.sqrt(parallel * parallel + z * z)
        return np.array(
            [
                (x * dy - y * dx) / parallel,
                (parallel * dz - z * outward) / radius,
                (parallel * outward + z * dz) / radius,
            ]
        )


def _against_neighbours(turn: Floats, group: Ints) -> Floats:
    """How far each direction's orientation is from the nearer of the two next to it in its set; NaN if it is alone."""
    order = np.flatnonzero(~np.isnan(turn))
    order = order[np.argsort(group[order], kind="stable")]
    runs, after = run_starts(group[order]), np.arange(len(order)) + 1
    after[runs[1:] - 1] = runs[:-1]
    gap = np.where(after == np.arange(len(order)), np.nan, abs(wrapped(turn[order] - turn[order[after]])))
    misfit = np.full(len(turn), np.nan)
    misfit[order[after]] = np.minimum(gap, gap[after])
    return misfit
