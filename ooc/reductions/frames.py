"""--frame: brings the stations, and the observations that depend on a frame, into one frame and epoch."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ooc.arrays import Floats, Ints, Mask, any_in_row
from ooc.errors import InputError
from ooc.models import frame_of
from ooc.models.geodesy import Spheroid, local_axes
from ooc.models.map_grid import map_grid, outside, same_shape
from ooc.models.sights import wrapped
from ooc.network import epochs
from ooc.network.faults import place
from ooc.network.intake import Intake
from ooc.network.kinds import GEOCENTRIC, trait
from ooc.network.selection import BATCH_BYTES
from ooc.network.stored import Rows, load_rows
from ooc.reductions.catalogue import ReferenceFrame, frame_named
from ooc.reductions.displacements import FRAME_NAMES, Displacements
from ooc.reductions.rewriting import Fault, add_covariance, fault_at, triples
from ooc.runtime.scheduler import Runtime

_DEPENDENT = (*GEOCENTRIC, "latitude", "longitude", "ellipsoidal_height", "azimuth")
_NO_MOTION = "its epoch differs from --epoch, and a station has no velocity; name the plate with --plate"
_ROUGH_FROM_M = 0.1


def target_of(frame: str, epoch: str | None) -> tuple[ReferenceFrame, float]:
    if (target := frame_named(frame)) is None:
        raise InputError(f"--frame {frame} is unknown; {FRAME_NAMES}")
    if epoch and math.isnan(epochs.decimal_year(epoch)):
        raise InputError(f"--epoch {epoch} is not {epochs.FORMS}")
    if target.dynamic and not epoch:
        raise InputError(f"{target.name} moves with time, so --frame needs --epoch")
    return target, epochs.decimal_year(epoch or "")


def require_agreement(labels: list[list[str]], frame: str, epoch: str | None, run: str) -> None:
    """Of the labels of the network after it is connected to `run`."""
    target, year = target_of(frame, epoch)
    apart = [not abs(epochs.decimal_year(each) - year) <= epochs.DAY for each in labels[1] if target.dynamic]
    if any(apart) or any(frame_named(each) != target for each in labels[0]):
        raise InputError(f"--connect: {run} is in another frame or epoch than --frame and --epoch ask for")


@dataclass
class _Met:
    """What some records were found to need."""

    labels: Ints
    faults: list[Fault]
    unlabeled: str = ""  # the first place
    astray: dict[int, str] = field(default_factory=dict)  # by route, the first place outside its area


class Transformation:
    def __init__(self, intake: Intake, frame: str, epoch: str | None, plate: str | None) -> None:
        assert intake.origins
        self._intake, self._epoch = intake, epoch
        self._network = network = intake.network()
        self._frame, settings = frame_of(network), network.settings
        if not self._frame.curved:
            raise InputError("--frame needs latitudes and longitudes, X, Y and Z, or a `crs` in network.toml")
        self._spheroid = Spheroid(settings.semi_major_m, settings.flattening)
        self._xyz = self._frame.cartesian(network.position).copy()
        self._xyz[~any_in_row(self._xyz != 0)] = np.nan  # a placeholder
        placed = self._xyz[~np.isnan(self._xyz[:, 0])]
        if not len(placed):
            raise InputError("--frame needs approximate coordinates of at least one station")
        self._centre = placed[np.argmin(((placed - placed.mean(axis=0)) ** 2).sum(axis=1))]
        self._target, year = target_of(frame, epoch)
        self._labels = list(intake.origins.numbers)
        self._moves = Displacements(self._labels, self._target, year, plate, self._centre)
        self._unlabeled = np.array([not label.frame for label in self._labels])
        lat, lon = np.degrees(self._spheroid.geodetic(self._xyz)[:2])
        areas = [outside(each.bounds, lat, lon) for _, each in self._moves.operations]
        self._astray: Mask = np.array([*areas, np.zeros(len(lat), bool)])
        self._velocity = np.broadcast_to(np.nan, self._xyz.shape)
        self._spread = intake.stations.get("velocity_covariance") if epoch else None
        if epoch and (velocity := intake.stations.get("velocity")) is not None:
            self._velocity, own = velocity.copy(), ~np.isnan(velocity[:, 0])
            if len(unplaced := np.flatnonzero(own & np.isnan(self._xyz[:, 0]))):
                raise InputError(f"{network.names(unplaced)}: a station with a velocity needs coordinates")
            label = intake.stations["velocity_origin"][own]
            self._velocity[own] = self._moves.in_target(label, self._xyz[own], velocity[own])
        self._riding: Mask = np.append(np.isnan(self._velocity[:, 0]), False)  # on the plate

    def apply(self, runtime: Runtime) -> dict[str, Any]:
        """Returns what the summary says of it."""

        def rewrite(batch: int) -> _Met:
            rows = load_rows(runtime.store, batch)
            met = self._move_rows(rows, batch)
            if not self._moves.still[met.labels].all() or not self._riding[:-1].all():
                rows.origin = None
                rows.save(runtime.store, batch)
            return met

        met = [*runtime.stream(rewrite, self._network.batches, BATCH_BYTES)]
        met.insert(0, self._move_stations())
        for fault in (fault for each in met for fault in each.faults):
            self._intake.faults.add(*fault)
        used, moves = np.unique(np.concatenate([each.labels for each in met])), self._moves
        operations = [moves.operations[route] for route in np.unique(moves.route[used]) if route >= 0]
        self._warn(met)
        self._intake.relabel(self._target.name, self._epoch or "")
        return {
            "frame": self._target.name,
            "epoch": self._epoch,
            "plate": moves.plate[1].name if moves.plate and moves.drifting[used].any() else None,
            "velocities": int((~self._riding[:-1]).sum()),
            "operations": [
                {"from": source.name, "name": each.name, "accuracy_m": each.accuracy_m} for source, each in operations
            ],
        }

    def _warn(self, met: list[_Met]) -> None:
        note, settings, target = self._intake.note, self._network.settings, self._target
        for each in met:
            if each.unlabeled:
                note(f"input that names no frame is taken to be in {target.name}", each.unlabeled)
            for route, where in each.astray.items():
                note(f"stations lie outside the area of {self._moves.operations[route][1].name}", where)
        for _, operation in self._moves.operations:
            if (operation.accuracy_m or 0) >= _ROUGH_FROM_M:
                self._intake.warn(f"{operation.name} is good only to {operation.accuracy_m:g} m")
        if not same_shape(target.shape, (settings.semi_major_m, settings.flattening)):
            self._intake.warn(f"latitudes and heights stay on the input's ellipsoid, which is not {target.name}'s")
        if settings.crs and frame_named((grid := map_grid(settings.crs)).frame) != target:
            self._intake.warn(f"east and north keep the projection of {grid.name}, but are now in {target.name}")

    def _problems(self, label: Ints, ends: Ints) -> list[tuple[int, str]]:
        """The first record with each."""
        moves = self._moves
        bad = np.flatnonzero((moves.problem != "")[label])
        found = {moves.problem[label[row]]: int(row) for row in bad[np.unique(label[bad], return_index=True)[1]][::-1]}
        stuck = np.flatnonzero(moves.needs_plate[label])
        for row in stuck[any_in_row(self._riding[ends[stuck]])][:1]:
            found[_NO_MOTION] = int(row)
        return [(row, problem) for problem, row in found.items()]

    def _met(self, label: Ints, station: Ints, faults: list[Fault], file: Ints, line: Ints) -> _Met:
        met = _Met(np.flatnonzero(np.bincount(label)), faults)
        for row in np.flatnonzero(self._unlabeled[label])[:1]:
            met.unlabeled = place(self._network.files[file[row]], line[row])
        astray = np.flatnonzero(self._astray[self._moves.route[label], station])
        for route, first in zip(*np.unique(self._moves.route[label[astray]], return_index=True), strict=True):
            row = astray[first]
            met.astray[route] = f"{self._network.id[station[row]]}, {place(self._network.files[file[row]], line[row])}"
        return met

    def _move_stations(self) -> _Met:
        network, table = self._network, self._intake.stations
        at = np.flatnonzero(network.declared & ~np.isnan(self._xyz[:, 0]))
        label, before = table["origin"][at], self._xyz[at]
        faults = [
            (network.files[network.file[at[row]]], int(network.line[at[row]]), f"station {network.id[at[row]]}: {what}")
            for row, what in self._problems(label, at[:, None])
        ]
        met = self._met(label, at, faults, network.file[at], network.line[at])
        moving = ~self._moves.still[label] | ~self._riding[at]
        at, label, before = at[moving], label[moving], before[moving]
        shift = self._moves.of_points(label, before, self._velocity[at])
        if network.orthometric is not None or network.geoid is not None:
            up, rise = self._rise(label, at, before, shift)
            # A height above the geoid is the same in every frame. Either the geoid rises too, or neither does.
            with_geoid = table["geoid_in_own_frame"][at]
            if network.geoid is not None:
                network.geoid[at, 0] += rise * with_geoid
            shift -= up * (rise * (table["orthometric"][at] & ~with_geoid))[:, None]
        network.position[at] = self._positions(before + shift)
        return met

    def _rise(self, label: Ints, station: Ints, xyz: Floats, shift: Floats) -> tuple[Floats, Floats]:
        """The vertical, and the part of a shift along it that is no real motion."""
        up = local_axes(*self._spheroid.geodetic(xyz)[:2])[:, 2]
        real = self._moves.years[label, None] * np.nan_to_num(self._velocity[station])
        return up, np.einsum("ni,ni->n", up, shift - real)

    def _positions(self, xyz: Floats) -> Floats:
        if self._network.settings.frame == "space":
            return xyz
        lat, lon, _ = self._spheroid.geodetic(xyz)
        return np.column_stack([np.degrees(lon), np.degrees(lat), np.full(len(lat), np.nan)])

    def _move_rows(self, rows: Rows, batch: int) -> _Met:
        assert rows.origin is not None
        names, rows.value = trait("name"), rows.value.copy()
        single = (np.isin(names, _DEPENDENT) & np.isin(names, list(self._frame.equations)))[rows.kind]
        vectors, points = (at[single[at[:, 0]]] for at in (triples(rows, "d"), triples(rows, "")))
        single[vectors] = single[points] = False
        at = np.sort(np.concatenate([np.flatnonzero(single), vectors[:, 0], points[:, 0]]), kind="stable")
        label, ends = rows.origin[at], rows.ends[at, :2]
        problems = [(at[row], problem) for row, problem in self._problems(label, ends)]
        self._move_vectors(rows, vectors)
        self._move_points(rows, points)
        single &= ~self._moves.still[rows.origin] | ~self._riding[rows.ends[:, 0]]
        for row in self._move_singles(rows, np.flatnonzero(single))[:1]:
            problems.append((row, "to be transformed, it needs approximate coordinates of its stations"))
        faults = [fault_at(self._network, batch, rows, *problem) for problem in problems]
        return self._met(label, ends[:, 0], faults, np.full(len(at), self._network.batch_file[batch]), rows.line[at])

    def _move_vectors(self, rows: Rows, at: Ints) -> None:
        assert rows.origin is not None
        label, (start, end), vector = rows.origin[at[:, 0]], rows.ends[at[:, 0], :2].T, rows.value[at]
        shift = self._moves.of_vectors(label, vector)
        if (own := ~(self._riding[start] & self._riding[end])).any():
            label, start, end, vector = label[own], start[own], end[own], vector[own]
            first = np.where(np.isnan(self._xyz[start]), self._xyz[end] - vector, self._xyz[start])
            shift[own] = self._moves.of_points(label, first + vector, self._velocity[end])
            shift[own] -= self._moves.of_points(label, first, self._velocity[start])
            if self._spread is not None:
                spread = self._spread[start] + self._spread[end]
                add_covariance(rows, at[own], self._moves.years[label, None, None] ** 2 * spread)
        rows.value[at] += shift

    def _move_points(self, rows: Rows, at: Ints) -> None:
        assert rows.origin is not None
        label, station, xyz = rows.origin[at[:, 0]], rows.ends[at[:, 0], 0], rows.value[at]
        shift = self._moves.of_points(label, xyz, self._velocity[station])
        if rows.orthometric is not None:
            up, rise = self._rise(label, station, xyz, shift)
            shift -= up * (rise * rows.orthometric[at[:, 0]])[:, None]
        rows.value[at] += shift
        if self._spread is not None and len(at):
            add_covariance(rows, at, self._moves.years[label, None, None] ** 2 * self._spread[station])

    def _move_singles(self, rows: Rows, at: Ints) -> Ints:
        """By what their computed values change. Returns those that cannot be computed."""
        if not len(at):
            return at
        assert rows.origin is not None
        kind, ends = rows.kind[at], rows.ends[at, :2]
        stations, label = np.where(ends < 0, ends[:, :1], ends).ravel(), np.repeat(rows.origin[at], 2)
        xyz, own = self._xyz[stations], np.arange(len(stations)).reshape(-1, 2)
        with np.errstate(all="ignore"):
            (before, partials), (after, _) = (
                self._frame.evaluate(kind, own, self._frame.locate(self._positions(each), None))
                for each in (xyz, xyz + self._moves.of_points(label, xyz, self._velocity[stations]))
            )
            change = np.where(trait("angular")[kind], wrapped(after - before), after - before)
            if self._spread is not None:
                by_xyz = np.einsum("ni,nij->nj", partials.reshape(-1, 3), local_axes(*self._spheroid.geodetic(xyz)[:2]))
                variance = np.einsum("ni,nij,nj->n", by_xyz, self._spread[stations], by_xyz)
                variance = np.nan_to_num(variance * self._moves.years[label] ** 2).reshape(-1, 2).sum(axis=1)
                add_covariance(rows, at[:, None], variance[:, None, None])
        unknown: Mask = np.isnan(change)
        rows.value[at] += np.nan_to_num(change)
        return at[unknown]
