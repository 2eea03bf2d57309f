"""The datum: the free motions of each connected part, and the S-transformation that settles them.

A free network is solved with a few coordinates held, and then moved to its inner constraints.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ooc.arrays import Floats, Ints, Mask
from ooc.datum.pivoting import side_by_side
from ooc.datum.ties import Extents, Ties
from ooc.models.frame import Frame
from ooc.models.outline import Outline
from ooc.network.selection import Selection

_CHUNK = 32_768
_SLIGHT = 0.003  # a share of a motion that is not worth a word


@dataclass
class Datum:
    """Only the parts with a defect are listed."""

    part: Ints  # of each station, or -1
    centre: Floats
    radius_m: Floats
    motions: Floats  # (parts, modes, largest defect): each free motion as a mix of modes; zero columns pad
    held: Ints  # (defect, 2): station and component
    constrained: Mask  # (stations, 3): the components in the inner constraints
    ties: Ties = field(default_factory=Ties.none)  # rows that resist all the other mixes, sorted by part

    @property
    def defect(self) -> int:
        return len(self.held)

    def in_pieces(self) -> Iterator[tuple[Ints, Ints]]:
        """The stations of these parts, so many at a time, and their parts."""
        for first in range(0, len(self.part), _CHUNK):
            if len(at := first + np.flatnonzero(self.part[first : first + _CHUNK] >= 0)):
                yield at, self.part[at]

    def moved(self, frame: Frame, position: Floats, unknown: Mask) -> Mask:
        """(stations, 3): the unknowns that the free motions move."""
        moved = np.zeros_like(unknown)
        for at, part in self.in_pieces():
            modes = Outline(frame, position[at], self.centre[part]).modes(self.radius_m[part])
            moved[at] = (abs(modes @ self.motions[part]) > 1e-8).any(axis=2)
        return moved & unknown

    def motions_at(self, frame: Frame, position: Floats, unknown: Mask) -> Floats:
        """The mixes that are free at these positions. A part's pivot, for one, need not stay where it started."""
        ties, extents, count = self.ties, Extents(self.centre, self.radius_m), len(self.motions)
        if not len(ties.part):
            return self.motions
        pieces = (ties.take(slice(first, first + _CHUNK // 4)) for first in range(0, len(ties.part), _CHUNK // 4))
        now = np.concatenate([each.responses(frame, position, unknown, extents, exactly=True) for each in pieces])
        size = np.linalg.norm(ties.response, axis=1, keepdims=True)
        now, before = (side_by_side(each / size, ties.part, count) for each in (now, ties.response))
        # Curvature would swamp a mix that the ties hardly resist.
        resisted = np.linalg.pinv(before, rcond=1e-6 if frame.curved else 1e-14)
        return self.motions - resisted @ np.linalg.pinv(now @ resisted) @ (now @ self.motions)

    def describe(self, part: int) -> str:
        """What is undetermined in one part."""
        motions = self.motions[part]
        _, sizes, mixes = np.linalg.svd(motions[3:])
        shifts = motions @ mixes[(sizes > _SLIGHT).sum() :].T
        free = {
            "position": shifts[:2],
            "height": shifts[2],
            "orientation": motions[3],
            "tilt": motions[4:6],
            "scale": motions[6:],
        }
        words = [word for word, amounts in free.items() if (abs(amounts) > _SLIGHT).any()]
        return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


class Transformation:
    """S = I - G Cᵀ at one set of positions, with G the free motions and C = W G (GᵀW G)⁻¹, part by part."""

    def __init__(self, datum: Datum, frame: Frame, position: Floats, selection: Selection) -> None:
        self._part = np.maximum(datum.part, 0)
        self._count = len(datum.motions)
        components = selection.components
        self.g = np.zeros((len(position), len(components), datum.motions.shape[2]))
        self._weight = datum.constrained[:, components, None]
        mixes = datum.motions_at(frame, position, selection.unknown)
        for at, part in datum.in_pieces():
            motions = frame.modes(position[at], datum.centre[part], datum.radius_m[part]) @ mixes[part]
            self.g[at] = (motions * selection.unknown[at, :, None])[:, components]
        self._inverse = np.linalg.pinv(self._sums(self.g, self._weight), rcond=1e-14, hermitian=True)

    def c(self) -> Floats:
        return self.spread(self._inverse) * self._weight

    def g_transposed(self, x: Floats) -> Floats:
        """Gᵀx for each part, as (parts, defect, k)."""
        return self._sums(x, np.ones((1, 1, 1), bool))

    def c_transposed(self, x: Floats) -> Floats:
        return self._inverse @ self._sums(x, self._weight)

    def spread(self, amounts: Floats) -> Floats:
        """G times each part's (defect, k) amounts."""
        return self.g @ (amounts if self._count == 1 else amounts[self._part])

    def apply(self, x: Floats) -> Floats:
        return x - self.spread(self.c_transposed(x))

    def apply_transposed(self, x: Floats) -> Floats:
        return x - self.spread(self._inverse @ self.g_transposed(x)) * self._weight

    def _sums(self, x: Floats, weight: Mask) -> Floats:
        sums = np.empty((self._count, self.g.shape[2], x.shape[2]))
        for motion in range(self.g.shape[2]):
            terms = np.einsum("nd,ndk->kn", self.g[:, :, motion] * weight[:, :, 0], x)
            sums[:, motion] = np.column_stack([np.bincount(self._part, each, self._count) for each in terms])
        return sums


def unsettled_parts(datum: Datum, frame: Frame, position: Floats, selection: Selection) -> Ints:
    """The parts whose constrained components are too few to settle all their free motions."""
    transformation = Transformation(datum, frame, position, selection)
    settled = np.trace(transformation.c_transposed(transformation.g), axis1=1, axis2=2)
    return np.flatnonzero(settled < datum.motions.any(axis=1).sum(axis=1) - 0.5)
