"""Finds stations that the iteration drives to where the observations do not determine them.

A mark on the line between its two distances obeys y² = c. With c < 0 Newton's method swings across the line for ever,
and with c = 0 it creeps towards it. Either way, a step would leave the observations no more than half as sensitive to
that same step as they are now. Near a regular solution it leaves them as they are.
"""

import numpy as np

from ooc.arrays import Floats, Ints
from ooc.solve import products
from ooc.solve.equations import Equations
from ooc.solve.system import load_design
from ooc.solve.vectors import Vector
from ooc.store import Store

_TRIAL_M = 0.01  # the largest shift of the trial step, along which A changes linearly
_NEAR = 0.2  # radians from the critical geometry, at most
_CREEPS, _SWINGS = 0.6, 0.45  # of the sensitivity, the share that is left
_A_SWING, _PROOF, _LONGEST_WAIT = 6, 12, 60  # points of evidence; creeping earns one a step


class Trial:
    """A short way along a step: how that changes A, as the right side AᵀP ΔA s."""

    def __init__(self, equations: Equations, step: Vector) -> None:
        self._equations, self._step, space = equations, step, equations.space
        self._s, position = space.gather(step)[:, :, 0], equations.position()
        self._share = _TRIAL_M / max(abs(self._s).max(), 1e-300)
        shift = np.zeros_like(position)
        shift[:, space.plan.selection.components] = self._share * self._s
        self._there = Equations(space, equations.frame, equations.frame.shifted(position, shift), equations.weights)
        self.right_side = space.assemble(_change, self._folders(), [step], 2 * equations.memory())[0]

    def evidence(self, response: Vector, so_far: Ints) -> Ints:
        """Each station's points after this step, given the solution for the right side."""
        space, s = self._equations.space, self._s
        size = np.linalg.norm(s, axis=1)
        judged = size > 1e-4 * size.max()
        change = np.einsum("nd,nd->n", space.gather(response)[:, :, 0], s) / np.where(judged, size**2, np.inf)
        left = 1 + change / self._share
        folding = left < _CREEPS
        # While anything else still moves, a station may only seem to have no solution.
        alone = size > 30 * size[~folding].max(initial=0, where=judged[~folding])
        limits = space.scatter(np.column_stack([size, abs(change)])[:, :, None] * _NEAR)
        far = space.assemble(_far_rows, self._folders(), [self._step, limits], 3 * self._equations.memory())[0]
        counts = folding & alone & (space.gather(far)[:, 0, 0] == 0)
        return np.where(folding | ~judged, so_far + counts * np.where(left < _SWINGS, _A_SWING, 1), 0)

    def _folders(self) -> tuple[str, str]:
        return self._equations.folder, self._there.folder


def proven(evidence: Ints, at_rest: bool) -> Ints:
    """The stations to leave out. It waits a while for the others, since each round starts the iteration again."""
    found = evidence >= (2 if at_rest else _PROOF)
    ripe = at_rest or found.sum() == np.count_nonzero(evidence) or evidence.max(initial=0) >= _LONGEST_WAIT
    return np.flatnonzero(found & ripe)


def _change(store: Store, block: int, here: str, there: str, s: Floats) -> tuple[Floats, None]:
    (design, _), (moved, _) = load_design(store, here, block), load_design(store, there, block)
    change = products.times(moved, s) - products.times(design, s)
    return products.transposed_times(design, products.weighted(design, change), len(s)), None


def _far_rows(store: Store, block: int, here: str, there: str, s: Floats, limits: Floats) -> tuple[Floats, None]:
    """At each station, the rows that do resist its step, or that would change much before the sensitivity is gone."""
    (design, _), (moved, _) = load_design(store, here, block), load_design(store, there, block)
    y, t = products.times(design, s)[:, 0], design.orientation
    group = np.repeat(np.arange(len(design.group_start) - 1), np.diff(design.group_start))
    y -= t * np.bincount(group, t * y)[group]
    length = np.maximum(np.linalg.norm(design.partials, axis=(1, 2)), 1e-300)
    amounts = np.column_stack([abs(y), np.linalg.norm(moved.partials - design.partials, axis=(1, 2))]) / length[:, None]
    row, end = np.nonzero(design.station >= 0)
    station = design.station[row, end]
    far = (amounts[row] > limits[station, :, 0]).any(axis=1)
    return np.bincount(station, far, len(s))[:, None, None], None
