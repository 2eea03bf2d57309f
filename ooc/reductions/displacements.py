"""How far a point moves from each label of the input to the frame and epoch of the adjustment.

Every operation is affine in X, Y and Z, so PROJ moves four points for each label, and those give all the others.
"""

import math
from collections.abc import Sequence

import numpy as np

from ooc.arrays import Floats, Ints, Mask
from ooc.errors import InputError
from ooc.network import epochs
from ooc.network.origins import Label
from ooc.reductions import catalogue
from ooc.reductions.catalogue import PROBE_M, Operation, ReferenceFrame

_PROBES = np.vstack([np.zeros(3), PROBE_M * np.eye(3)])
FRAME_NAMES = "name one frame as in ITRF2014, GDA2020, NAD83(2011) or EPSG:7789"


class Displacements:
    """Arrays are by label. A station with a velocity follows that; any other rides on the plate."""

    def __init__(
        self, labels: Sequence[Label], target: ReferenceFrame, year: float, plate: str | None, centre: Floats
    ) -> None:
        self._target, self._year, self._centre = target, year, centre
        self.operations: list[tuple[ReferenceFrame, Operation]] = []
        self.route = np.full(len(labels), -1)  # a place among those
        self.problem = np.full(len(labels), "", object)
        self.needs_plate = np.zeros(len(labels), bool)
        self.dynamic = np.zeros(len(labels), bool)
        given = np.array([epochs.decimal_year(label.epoch) for label in labels])
        self.years = np.nan_to_num(year - given)
        moved = np.zeros((2, len(labels), 4, 3))  # the probes' shifts: without a velocity, and with
        names = np.array([label.frame for label in labels], object)
        for name in dict.fromkeys(names):
            try:
                moved[:, names == name] = self._of_frame(name, names == name, given)
            except InputError as error:
                self.problem[names == name] = str(error)
        for k, label in enumerate(labels):
            if label.epoch and math.isnan(given[k]) and (self.dynamic[k] or self.route[k] >= 0 or year > 0):
                self.problem[k] = f"the epoch {label.epoch[:60]!r} is not one date, written as {epochs.FORMS}"
        self.drifting = self.dynamic & target.dynamic & (self.years != 0)
        self.plate = plate and catalogue.plate_model(plate)
        if not self.plate:
            self.needs_plate = self.drifting & (abs(self.years) > epochs.DAY)
        elif self.drifting.any():
            moved[0] += (self.drifting * self.years)[:, None, None] * self._plate_velocity(*self.plate)
        self.still: Mask = abs(moved).max(axis=(0, 2, 3)) == 0
        self._at_centre, self._gradient = moved[:, :, 0], (moved[:, :, 1:] - moved[:, :, :1]) / PROBE_M

    def of_points(self, label: Ints, xyz: Floats, velocity: Floats) -> Floats:
        """`velocity` is in the target frame, or NaN."""
        own = (~np.isnan(velocity[:, 0])).astype(int)
        shift = self._at_centre[own, label] + np.einsum("ni,nij->nj", xyz - self._centre, self._gradient[own, label])
        return shift + self.years[label, None] * np.nan_to_num(velocity)

    def of_vectors(self, label: Ints, vector: Floats) -> Floats:
        """Between stations without velocities."""
        return np.einsum("ni,nij->nj", vector, self._gradient[0].take(label, axis=0))

    def in_target(self, label: Ints, xyz: Floats, velocity: Floats) -> Floats:
        velocity = velocity.copy()
        for route in np.unique(self.route[label][self.route[label] >= 0]):
            at, move = self.route[label] == route, self.operations[route][1]
            velocity[at] = move(xyz[at] + velocity[at], self._year + 1) - move(xyz[at], self._year)
        return velocity

    def _of_frame(self, name: str, own: Mask, given: Floats) -> Floats:
        frame, given = catalogue.frame_named(name) if name else self._target, given[own]
        if frame is None:
            raise InputError(f"the frame {name[:60]!r} is unknown; {FRAME_NAMES}")
        self.dynamic[own], undated = frame.dynamic, np.flatnonzero(own)[np.isnan(given)]
        if name and frame.dynamic:
            self.problem[undated] = f"{frame.name} moves with time, and no epoch is given"
        if frame == self._target:
            return np.zeros((2, len(given), 4, 3))
        known = [source for source, _ in self.operations]
        if frame not in known:
            self.operations.append((frame, catalogue.operation(frame, self._target, self._centre)))
        self.route[own] = route = [*known, frame].index(frame)
        move, dated = self.operations[route][1], np.where(np.isnan(given), self._year, given)
        if move.needs_epoch and math.isnan(self._year):
            self.problem[undated] = f"{move.name} changes with time, and no epoch is given"
        # What is fixed to a plate has the same coordinates at the target's epoch.
        riding = np.full(len(given), self._year) if self._target.dynamic and not frame.dynamic else dated
        probes = np.broadcast_to(self._centre + _PROBES, (2, len(given), 4, 3))
        return move(probes, np.nan_to_num(np.array([riding, dated]), nan=2000)[..., None]) - probes

    def _plate_velocity(self, model: ReferenceFrame, motion: Operation) -> Floats:
        before = self._centre + _PROBES
        after = motion(before, 2001.0)
        if model == self._target:
            return after - before
        move = catalogue.operation(model, self._target, self._centre)
        return move(after, self._year + 1) - move(before, self._year)
