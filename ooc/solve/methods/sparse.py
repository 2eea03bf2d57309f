"""Loops over a sparse symmetric matrix whose entries are the d x d blocks between stations."""

from typing import NamedTuple

import numpy as np

from ooc.arrays import Floats, Ints
from partition.compiled import kernel


class Matrix(NamedTuple):
    start: Ints
    column: Ints
    entries: Floats  # (nonzero blocks, d, d)

    def row_of_entries(self) -> Ints:
        return np.repeat(np.arange(len(self.start) - 1, dtype=np.int32), np.diff(self.start))


class Patches(NamedTuple):
    """Small sets of stations that are solved for together."""

    members: Ints  # (patches, most stations); -1 pads
    inverses: Floats  # of the matrix on each


@kernel
def multiply(matrix: Matrix, x: Floats, first: int, y: Floats) -> None:
    """y += the rows of N x from station `first` on."""
    d = x.shape[1]
    for row in range(len(y)):
        for k in range(x.shape[2]):
            for i in range(d):
                total = 0.0
                for at in range(matrix.start[first + row], matrix.start[first + row + 1]):
                    for j in range(d):
                        total += matrix.entries[at, i, j] * x[matrix.column[at], j, k]
                y[row, i, k] += total


@kernel
def sweep(matrix: Matrix, patches: Patches, r: Floats, x: Floats, factor: float, backward: bool) -> None:
    """Patch by patch, x += factor times what would make that patch's rows of N x = r hold."""
    count, d = len(patches.members), x.shape[1]
    left = np.empty(patches.inverses.shape[1])
    for step in range(count):
        patch = count - 1 - step if backward else step
        for k in range(x.shape[2]):
            size = 0
            for member in range(patches.members.shape[1]):
                row = patches.members[patch, member]
                for i in range(d if row >= 0 else 0):
                    total = r[row, i, k]
                    for at in range(matrix.start[row], matrix.start[row + 1]):
                        for j in range(d):
                            total -= matrix.entries[at, i, j] * x[matrix.column[at], j, k]
                    left[size] = total
                    size += 1
            for i in range(size):
                total = 0.0
                for j in range(size):
                    total += patches.inverses[patch, i, j] * left[j]
                x[patches.members[patch, i // d], i % d, k] += factor * total


@kernel
def join_strongest(first: Ints, second: Ints, most: int, leader: Ints, size: Ints) -> None:
    """Take the pairs in order, and join their sets wherever that makes no more than `most` stations."""
    for pair in range(len(first)):
        a, b = first[pair], second[pair]
        while leader[a] != a:
            a = leader[a]
        while leader[b] != b:
            b = leader[b]
        if a != b and size[a] + size[b] <= most:
            leader[max(a, b)] = min(a, b)
            size[min(a, b)] = size[a] + size[b]
    for station in range(len(leader)):
        leader[station] = leader[leader[station]]
