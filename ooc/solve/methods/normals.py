"""Gründig's G-NORM: each block's share of the reduced normal equations, stored."""

import numpy as np
import scipy  # loads its sparse matrices when they are first used

from ooc.arrays import Floats, ranges
from ooc.blocks.design import Design
from ooc.blocks.layout import Sizes
from ooc.blocks.system import System, load_design, station_count
from ooc.blocks.vectors import Vector
from ooc.runtime.tasks import Task
from ooc.solve.methods.sparse import Matrix, multiply
from ooc.store import Store


def normals_memory(size: Sizes) -> int:
    """For building a block's normals or patches. Using them takes a third of it."""
    return 900 * size.rows + 60 * size.weights + 24 * size.panel


def load_matrix(store: Store, name: str) -> Matrix:
    return Matrix(**store.read(name, keep=True))


def as_matrix(matrix: "scipy.sparse.sparray", dimension: int) -> Matrix:
    blocked = scipy.sparse.bsr_array(scipy.sparse.csr_array(matrix), blocksize=(dimension, dimension))
    return Matrix(blocked.indptr.astype(np.int64), blocked.indices.astype(np.int32), blocked.data)


class Normals:
    def __init__(self, system: System) -> None:
        self.space, self.folder = system.space, f"{system.folder}/normals"
        tasks = [
            Task(_build, (block, system.folder, self.name(block)), normals_memory(size), makes=[self.name(block)])
            for block, size in enumerate(self.space.sizes)
        ]
        with self.space.runtime.progress.stage("normals", announce=False):
            self.space.runtime.build(tasks, map(self.name, self.space.blocks))

    def name(self, block: int) -> str:
        return f"{self.folder}/{block}"

    def memory(self, width: int) -> int:
        vector = 32 * self.space.layout.dimension * width
        return max(normals_memory(size) // 3 + vector * (size.interior + size.border) for size in self.space.sizes)

    def __call__(self, x: Vector) -> Vector:
        return self.space.assemble(_product, (self.folder,), [x], self.memory(x.width))[0]


def _build(store: Store, block: int, equations: str, name: str) -> None:
    design, _ = load_design(store, equations, block)
    count, _, d = design.partials.shape
    row, end = np.nonzero(design.station >= 0)
    columns = (d * design.station[row, end, None] + np.arange(d)).ravel()
    a = scipy.sparse.csr_array(
        (design.partials[row, end].ravel(), (np.repeat(row, d), columns)),
        (count, d * station_count(store, equations, block)),
    )
    g = (
        scipy.sparse.csr_array(
            (design.orientation, np.arange(count), design.group_start), (len(design.group_start) - 1, count)
        )
        @ a
    )
    weighted = _inverse_correlations(design) @ a if len(design.weights) else a
    store.write(name, as_matrix(a.T.tocsr() @ weighted - g.T.tocsr() @ g, d)._asdict())


def _inverse_correlations(design: Design) -> "scipy.sparse.csr_array":
    sizes = np.diff(design.group_start)
    correlated = np.repeat(np.diff(design.matrix_start) > 0, sizes)
    counts = np.where(correlated, np.repeat(sizes, sizes), 1)
    columns = ranges(np.where(correlated, np.repeat(design.group_start[:-1], sizes), np.arange(len(counts))), counts)
    values = np.ones(len(columns))
    values[np.repeat(correlated, counts)] = design.weights
    return scipy.sparse.csr_array((values, columns, np.append(0, np.cumsum(counts))), (len(counts),) * 2)


def _product(store: Store, block: int, folder: str, x: Floats) -> tuple[Floats, None]:
    y = np.zeros_like(x)
    multiply(load_matrix(store, f"{folder}/{block}"), x, 0, y)
    return y, None
