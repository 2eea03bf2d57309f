"""Vectors over all unknowns, k at a time: interior parts stay with their blocks, and only borders travel."""

import secrets
import weakref
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ooc.arrays import Array, Floats
from ooc.blocks.block import block_name
from ooc.blocks.layout import Layout, Sizes
from ooc.blocks.plan import Plan
from ooc.runtime.scheduler import Runtime
from ooc.store import Store
from ooc.store.arrays import PASSING
from ooc.store.records import unpack

FOLDER = PASSING


@dataclass(eq=False)
class Vector:
    """Never changed once it is filled. Its files go when it does."""

    name: str
    border: Floats  # (border stations, dimension, k)

    @property
    def width(self) -> int:
        return int(self.border.shape[2])


class Part(NamedTuple):
    """What a block's task needs to get its local vector from `local`."""

    vector: str
    border: Floats


def get_part(store: Store, name: str, block: int) -> Floats:
    return store.read(f"{name}/{block}")["interior"]


def put_part(store: Store, name: str, block: int, interior: Floats) -> None:
    store.hold(f"{name}/{block}", {"interior": interior if interior.base is None else interior.copy()})


class Space:
    """Makes vectors and does arithmetic on them. Sums run in block order, so they never depend on timing.

    Sums and multiples are done by the calling thread, since they are over before a worker could be reached.
    """

    def __init__(self, runtime: Runtime, layout: Layout, sizes: list[Sizes]) -> None:
        self.runtime, self.store, self.layout, self.sizes = runtime, runtime.store, layout, sizes
        self.blocks = range(len(sizes))
        self.border = [layout.border_of(block) for block in self.blocks]
        self._dropped: list[str] = []

    def place(self, block: int) -> float:
        """For its tasks."""
        return (block + 0.5) / len(self.blocks)

    def new(self, border: Floats) -> Vector:
        """A vector whose interior parts are still to be put."""
        while self._dropped:
            self.store.remove_folder(self._dropped.pop())
        vector = Vector(f"{FOLDER}/{secrets.token_hex(6)}", border)
        weakref.finalize(vector, self._dropped.append, vector.name)
        return vector

    def elementwise(self, function: Callable[..., Floats], vectors: Sequence[Vector], *args: Any) -> Vector:
        result = self.new(function(*(vector.border for vector in vectors), *args))
        for block in self.blocks:
            put_part(self.store, result.name, block, function(*self._interiors(block, vectors), *args))
        return result

    def add(self, x: Vector, factor: Floats | float, y: Vector) -> Vector:
        """x + factor y, with a factor for each of the k columns."""
        return self.elementwise(_add, [x, y], factor)

    def scaled(self, factor: Floats | float, x: Vector) -> Vector:
        return self.elementwise(np.multiply, [x], factor)

    def dot(self, x: Vector, y: Vector) -> Floats:
        return np.sum(self._each(_dot, [x, y]), axis=0)

    def largest(self, x: Vector) -> Floats:
        """The largest magnitude in each column."""
        return np.max(self._each(_largest, [x]), axis=0)

    def assemble(
        self, function: Callable[..., tuple[Floats, Any]], args: tuple[Any, ...], vectors: Sequence[Vector], memory: int
    ) -> tuple[Vector, list[Any]]:
        """Sum the blocks' contributions to a vector.

        `function(store, block, *args, *local vectors)` gives a local vector, and anything else that is small.
        A local vector is a block's interior followed by its border.
        """
        result = self.new(np.zeros(0))
        tasks = [(b, function, args, self.parts(b, vectors), result.name, self.sizes[b].interior) for b in self.blocks]
        outcomes = self.runtime.map(_assemble, tasks, memory)
        result.border = np.zeros((len(self.layout.partition.border_stations), *outcomes[0][0].shape[1:]))
        for places, (contribution, _) in zip(self.border, outcomes, strict=True):
            result.border[places] += contribution
        return result, [extra for _, extra in outcomes]

    def parts(self, block: int, vectors: Sequence[Vector]) -> list[Part]:
        return [Part(vector.name, vector.border[self.border[block]]) for vector in vectors]

    def _each(self, function: Callable[..., Floats], vectors: Sequence[Vector]) -> list[Floats]:
        inside = [function(*self._interiors(block, vectors)) for block in self.blocks]
        return [*inside, function(*(vector.border for vector in vectors))]

    def _interiors(self, block: int, vectors: Sequence[Vector]) -> list[Floats]:
        return [get_part(self.store, vector.name, block) for vector in vectors]


class StationSpace(Space):
    """The network's own unknowns."""

    def __init__(self, runtime: Runtime, plan: Plan) -> None:
        read, names = runtime.store.read_one, [block_name(block) for block in plan.blocks]
        super().__init__(runtime, plan.layout, [unpack(Sizes, {"json": read(name, "sizes.json")}) for name in names])
        self.plan = plan
        self.interior = [
            read(name, "station")[: size.interior].copy() for name, size in zip(names, self.sizes, strict=True)
        ]

    def scatter(self, values: Array) -> Vector:
        """From (stations, dimension, k) in the network's order."""
        vector = self.new(values[self.plan.partition.border_stations])
        for block in self.blocks:
            put_part(self.store, vector.name, block, values.take(self.interior[block], axis=0))
        return vector

    def gather(self, vector: Vector) -> Floats:
        values = np.zeros((len(self.plan.start), *vector.border.shape[1:]))
        values[self.plan.partition.border_stations] = vector.border
        for block in self.blocks:
            values[self.interior[block]] = get_part(self.store, vector.name, block)
        return values


def local(store: Store, block: int, part: Part) -> Floats:
    return np.concatenate([get_part(store, part.vector, block), part.border])


def _assemble(
    store: Store,
    block: int,
    function: Callable[..., tuple[Floats, Any]],
    args: tuple[Any, ...],
    parts: list[Part],
    name: str,
    interior: int,
) -> tuple[Floats, Any]:
    values, extra = function(store, block, *args, *(local(store, block, part) for part in parts))
    put_part(store, name, block, values[:interior])
    return values[interior:].copy(), extra


def _add(x: Floats, y: Floats, factor: Floats | float) -> Floats:
    return x + factor * y


def _dot(x: Floats, y: Floats) -> Floats:
    return np.einsum("ndk,ndk->k", x, y)


def _largest(x: Floats) -> Floats:
    return np.abs(x).max(axis=(0, 1), initial=0)
