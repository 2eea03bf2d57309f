"""Finds the datum defect: the mixes of each part's modes that move its unknowns and change no observation."""

from dataclasses import dataclass

import numpy as np

from ooc.arrays import Floats, Ints, Mask, any_in_row
from ooc.datum.datum import Datum
from ooc.datum.pivoting import independent, side_by_side
from ooc.datum.ties import Extents, Ties
from ooc.models.frame import MODES, MODES_OF, Frame
from ooc.models.outline import Outline
from ooc.network.kinds import GEOCENTRIC, KINDS, trait
from ooc.network.selection import BATCH_BYTES, Reason, Selection
from ooc.network.stored import Network, load_rows
from ooc.runtime.scheduler import Runtime
from partition import Incidence

_BYTES_A_PART = 5000
_ROWS_AT_ONCE = 8192
_SAMPLE_STRIDE = 64
# A mode moves its part by about a metre. Less than the first is round-off in a row, and less than the second no motion.
_FELT, _MOVED = 1e-12, 1e-9


@dataclass
class Parts:
    """The stations that observations join, other than through a fixed station."""

    of_station: Ints  # numbered from the largest down; -1 for a station without an unknown
    incidence: Incidence
    degree: Ints  # the number of rows at each station
    set_target: Ints  # one target of each direction set

    @property
    def count(self) -> int:
        return int(self.of_station.max(initial=-1)) + 1

    def of_groups(self, groups: Ints) -> Ints:
        start, stations = self.incidence.start, self.incidence.stations
        first = start[groups]
        return np.where(start[groups + 1] > first, self.of_station[stations.take(first, mode="clip")], -1)


def find_datum(
    runtime: Runtime, network: Network, frame: Frame, position: Floats, selection: Selection, parts: Parts
) -> Datum:
    count = parts.count if frame.has_datum else 0
    part = np.where(parts.of_station < count, parts.of_station, -1)
    search = _Search(
        runtime, network, frame, position, selection, parts, Extents.of(frame.cartesian(position), part, count)
    )
    found: list[tuple[Ties, Ints, Floats]] = [(Ties.none(), np.zeros(0, np.int64), np.zeros((0, len(MODES))))]
    at_once = max(runtime.room() // _BYTES_A_PART, 16_384)
    found += [search.among(first, min(first + at_once, count)) for first in range(0, count, at_once)]
    ties = Ties.joined([each[0] for each in found])
    held, motions = (np.concatenate([each[k] for each in found]) for k in (1, 2))
    free, owner = np.unique(part[held // 3], return_inverse=True)
    number = np.full(count + 1, -1, np.int32)
    number[free] = np.arange(len(free))
    ties.part = number[ties.part]
    return Datum(
        number[part],
        search.extents.centre[free],
        search.extents.radius_m[free],
        side_by_side(motions, owner, len(free)).mT,
        np.column_stack(np.divmod(held, 3)),
        np.zeros((0, 3), bool),
        ties,
    )


class _Search:
    def __init__(
        self,
        runtime: Runtime,
        network: Network,
        frame: Frame,
        position: Floats,
        selection: Selection,
        parts: Parts,
        extents: Extents,
    ) -> None:
        self.runtime, self.network, self.frame, self.position = runtime, network, frame, position
        self.selection, self.parts, self.extents = selection, parts, extents
        self._has_held = np.append(any_in_row(selection.observed & ~selection.unknown), False)
        self._place = np.zeros(len(KINDS), np.int32)
        self._place[network.kinds] = np.arange(len(network.kinds))
        # Vectors and positions have a datum that curvature does not blur, so the motions should be exact for them.
        self._preference = np.array([100.0 if kind.name in GEOCENTRIC else 1.0 for kind in frame.table])
        # A part that is only leveled, or only horizontal, has the modes of its own kind.
        level, upright = (
            np.bincount(parts.of_station + 1, any_in_row(selection.unknown[:, axes]))[1:, None] > 0
            for axes in ([0, 1], [2])
        )
        self._modes_of = (level & np.isin(range(len(MODES)), MODES_OF[0, 1])) | (level & upright)
        self._modes_of[:, MODES_OF[2,]] |= upright

    def among(self, first: int, end: int) -> tuple[Ties, Ints, Floats]:
        """Of these parts: the ties of those with a defect, the components to hold, and a free motion for each."""
        doubted = np.zeros(self.parts.count + 1, bool)
        doubted[first:end] = True
        # A sample of the rows shows most parts to be settled; only the others need them all.
        for stride in (_SAMPLE_STRIDE, 1):
            ties, directions = self._ties(doubted, stride)
            resisted = side_by_side(directions, ties.part - first, end - first)
            free = self._modes_of[first:end, None] * np.eye(len(MODES)) - resisted.mT @ resisted
            held, motions = self._held(doubted, free, first)
            doubted[:] = False
            doubted[self.parts.of_station[held // 3]] = True
            if not len(held):
                break
        return ties.take(doubted[ties.part]), held, motions

    def _ties(self, doubted: Mask, stride: int) -> tuple[Ties, Floats]:
        """As few rows of these parts as resist all that their rows resist, and orthonormal mixes that span that."""
        ties = Ties.none()
        for more in self.runtime.stream(lambda b: self._ties_in(b, doubted, stride), self.network.batches, BATCH_BYTES):
            ties = _fewest(Ties.joined([ties, more]))
        chosen, directions = independent(ties.response, ties.part, _FELT)
        return ties.take(chosen), directions

    def _ties_in(self, batch: int, doubted: Mask, stride: int) -> Ties:
        rows, frame = load_rows(self.runtime.store, batch), self.frame
        wanted = any_in_row(self._has_held[rows.ends]) | (trait("stations") == 1)[rows.kind]
        wanted[::stride] = True
        at = np.flatnonzero(wanted & (self.selection.row_reasons(rows) == Reason.NONE))
        part = self.parts.of_groups(self.network.groups(rows)[at])
        at, part, pieces = at[doubted[part]], part[doubted[part]], [Ties.none()]
        for first in range(0, len(at), _ROWS_AT_ONCE):
            chosen, own = at[first : first + _ROWS_AT_ONCE], part[first : first + _ROWS_AT_ONCE]
            ends, against = np.full((len(chosen), 3), -1, np.int32), np.full(len(chosen), -1, np.int32)
            ends[:, : rows.ends.shape[1]] = rows.ends[chosen]
            directions = trait("oriented")[rows.kind[chosen]]
            against[directions] = self.parts.set_target[rows.group[chosen[directions]]]
            extras = np.zeros((len(chosen), 3)) if rows.extras is None else rows.extras[chosen]
            ties = Ties(own, self._place[rows.kind[chosen]], ends, against, extras, extras)
            ties.response = ties.responses(frame, self.position, self.selection.unknown, self.extents, exactly=False)
            ties.response *= self._modes_of[own] * self._preference[ties.kind, None]
            pieces.append(_fewest(ties))
        return _fewest(Ties.joined(pieces))

    def _held(self, doubted: Mask, free: Floats, first_part: int) -> tuple[Ints, Floats]:
        """Well-spread components, as 3 × station + axis, that stop what each part's projector `free` lets through."""
        of_station, degree = self.parts.of_station, self.parts.degree
        doubted = doubted.copy()
        doubted[first_part : first_part + len(free)] &= np.trace(free, axis1=1, axis2=2) > 0.5
        members = np.flatnonzero(doubted[of_station])
        usual = np.bincount(of_station + 1, degree)[1:] / np.bincount(of_station + 1)[1:]
        components, rows = [np.zeros(0, np.int64)], [np.zeros((0, len(MODES)))]
        for first in range(0, len(members), _ROWS_AT_ONCE):
            at = members[first : first + _ROWS_AT_ONCE]
            part = of_station[at]
            modes = Outline(self.frame, self.position[at], self.extents.centre[part]).modes(self.extents.radius_m[part])
            # A weakly tied station would be a poor anchor for the whole part.
            trust = np.where(degree[at] >= usual[part], 1.0, 0.01)[:, None] * self.selection.unknown[at]
            g = (modes @ free[part - first_part] * trust[:, :, None]).reshape(-1, len(MODES))
            chosen = independent(g, np.repeat(part, 3), _MOVED)[0]
            components.append(3 * at[chosen // 3] + chosen % 3)
            rows.append(g[chosen])
        held = np.concatenate(components)
        chosen, motions = independent(np.concatenate(rows), of_station[held // 3], _MOVED)
        return held[chosen], motions


def _fewest(ties: Ties) -> Ties:
    return ties.take(independent(ties.response, ties.part, _FELT)[0])
