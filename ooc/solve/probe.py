"""Solves for a known, random answer. That shows whether a solver can be trusted on these equations, and how far.

Small pivots alone cannot tell: a weak continent's last ones are smaller than a singular one's round-off.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property

import numpy as np

from ooc.arrays import Floats
from ooc.blocks import products
from ooc.blocks.equations import Equations
from ooc.blocks.system import load_design
from ooc.blocks.vectors import Part, Vector, local
from ooc.solve import cg
from ooc.solve.protocols import Preconditioner
from ooc.solve.rank import random_vector
from ooc.store import Store

_SAMPLES = 2


class IllConditioned(Exception):
    def __init__(self, error: Floats, by_factor: bool) -> None:
        self.error = np.nan_to_num(abs(error), nan=np.inf).max(axis=(1, 2))  # that the probe leaves at each station
        self.by_factor = by_factor


class FactorProbe:
    """v - M⁻¹N v is about the relative error of the factor's inverse. The same pass draws errors of the coordinates."""

    def __init__(self, inverse: Preconditioner) -> None:
        self._inverse, self._equations, self._space = inverse, inverse.equations, inverse.equations.space
        self._mismatches: dict[str, float] = {}

    @cached_property
    def _solved(self) -> tuple[Vector, Vector]:
        space, v = self._space, random_vector(self._space, 1)
        memory = self._equations.memory(1 + _SAMPLES)
        x = self._inverse(space.assemble(_right_sides, (self._equations.folder,), [v], memory)[0])
        return space.elementwise(_error, [v, x]), space.elementwise(_samples, [x])

    @property
    def error(self) -> float:
        return float(self._space.largest(self._solved[0])[0])

    def is_exact(self) -> bool:
        """One probe is enough if it leaves next to nothing: a factor that is 1 % off does so once in 1,000 times."""
        if self.error < 1e-5 or not self.error < 1e-4:
            return self.error < 1e-5
        return bool(self._space.largest(self._left_of(random_vector(self._space, 4))).max() < 1e-4)

    def require_convergence(self) -> None:
        """For a wide factor, whose first error is that of the product N v in doubles. Further passes must remove it."""
        error = self._solved[0]
        for _ in range(4):
            if self._space.largest(error)[0] < 1e-9:
                return
            error = self._left_of(error)
        raise IllConditioned(self._space.gather(error), by_factor=True)

    def sample(self) -> Vector:
        return self._space.elementwise(_first, [self._solved[1]])

    def slack(self) -> float:
        """The most that the two ends of a row are uncertain against each other, in that row's own deviations."""
        return max(self._over_blocks(_largest_slack, self._equations.folder))

    def mismatch(self, later: Equations) -> float:
        """An estimate of |ΔA L⁻ᵀ|². If it is large, the factor takes some weak motion of `later` for a stiff one."""
        if later.tag not in self._mismatches:
            self._mismatches[later.tag] = sum(self._over_blocks(_mismatch, self._equations.folder, later.folder))
        return self._mismatches[later.tag]

    def _left_of(self, v: Vector) -> Vector:
        return self._space.add(v, -1.0, self._inverse(self._equations(v)))

    def _over_blocks(self, function: Callable[..., float], *folders: str) -> list[float]:
        space = self._space
        tasks = [(block, *folders, *space.parts(block, [self._solved[1]])) for block in space.blocks]
        return space.runtime.map(function, tasks, 2 * self._equations.memory(_SAMPLES))


def _right_sides(store: Store, block: int, folder: str, v: Floats) -> tuple[Floats, None]:
    design, _ = load_design(store, folder, block)
    y = np.random.default_rng(block).standard_normal((len(design.station), 1 + _SAMPLES))
    y[:, :1] = products.times(design, v)
    return products.transposed_times(design, products.weighted(design, y), len(v)), None


def _error(v: Floats, x: Floats) -> Floats:
    return v - x[:, :, :1]


def _first(x: Floats) -> Floats:
    return np.ascontiguousarray(x[:, :, :1])


def _samples(x: Floats) -> Floats:
    return np.ascontiguousarray(x[:, :, 1:])


def _largest_slack(store: Store, block: int, folder: str, part: Part) -> float:
    design, z = load_design(store, folder, block)[0], local(store, block, part)
    z = np.concatenate([z.reshape(len(z), z.shape[1] * _SAMPLES), np.zeros((1, z.shape[1] * _SAMPLES))])
    apart = z.take(design.station[:, 0], axis=0) - z.take(design.station[:, 1], axis=0)
    squares = np.einsum("mk,mk->m", apart, apart) * np.einsum("med,med->m", design.partials, design.partials)
    return float(np.sqrt(squares.max(initial=0) / (2 * _SAMPLES)))


def _mismatch(store: Store, block: int, folder: str, later: str, part: Part) -> float:
    z, (old, _), (new, _) = local(store, block, part), *(load_design(store, each, block) for each in (folder, later))
    change = products.times(new._replace(partials=new.partials - old.partials), z)
    return float(np.vdot(change, products.weighted(new, change))) / _SAMPLES


class IterativeProbe:
    """Without a factor, CG must recover v. By then its least Ritz value is sound, which a real solve's need not be.

    `judge` is called if what is left of v meets next to no resistance.
    """

    def __init__(self, preconditioner: Preconditioner, judge: Callable[[], None]) -> None:
        self._equations, self._space, self._judge = preconditioner.equations, preconditioner.equations.space, judge
        self._v, self._weights = random_vector(self._space, 1), self._equations.column_weights()
        self.problem = cg.Problem(self._equations, preconditioner, self._equations(self._v), 0.0)

    def iterate(self, state: cg.State) -> Iterator[cg.State]:
        space, reached = self._space, state
        # Any one mode has a share of about 1 / √n in v, so this leaves no room for one that CG has not met.
        target = np.array([1e-4 / np.sqrt(len(space.plan.start))])
        for reached in cg.iterate(self.problem, state):
            if reached.steps < 50 or reached.steps % 10 == 0:
                error = space.add(self._v, -1.0, reached.x)
                if (size := space.largest(error)) <= target:
                    yield replace(reached, error=size, target=target)
                    return
                stiffness = space.dot(error, space.elementwise(_weighted_by_station, [error, self._weights]))
                if space.dot(error, self._equations(error)) <= 1e-16 * stiffness:
                    self._judge()
            yield reached
        error = space.add(self._v, -1.0, reached.x)
        if not space.largest(error) <= 100 * target:
            self._judge()
            raise IllConditioned(space.gather(error), by_factor=False)


def _weighted_by_station(x: Floats, weights: Floats) -> Floats:
    return x * weights.sum(axis=1, keepdims=True)
