"""Products with one block's A, P and Aᵀ. Vectors are (stations, dimension, k)."""

import numpy as np

from ooc.arrays import Floats
from ooc.blocks.design import Design
from partition.compiled import kernel


def times(design: Design, x: Floats) -> Floats:
    """A x, as (rows, k)."""
    y = np.empty((len(design.station), x.shape[2]))
    _times(design, x, y)
    return y


def weighted(design: Design, y: Floats) -> Floats:
    """P y."""
    w = np.empty_like(y)
    _weighted(design, y, w)
    return w


def transposed_times(design: Design, w: Floats, stations: int) -> Floats:
    """Aᵀ w."""
    q = np.zeros((stations, design.partials.shape[2], w.shape[1]))
    _transposed_times(design, w, q)
    return q


def column_weights(design: Design, stations: int) -> Floats:
    """(stations, dimension, 1): the diagonal of N, were P no more than the diagonal of C⁻¹."""
    return transposed_times(design._replace(partials=design.partials**2), row_weights(design)[:, None], stations)


def row_weights(design: Design) -> Floats:
    """The diagonal of C⁻¹."""
    diagonal = np.ones(len(design.station))
    if len(design.weights):
        sizes = np.diff(design.group_start)
        group = np.repeat(np.arange(len(sizes)), sizes)
        rows = np.flatnonzero(np.diff(design.matrix_start)[group])
        own = group[rows]
        diagonal[rows] = design.weights[design.matrix_start[own] + (rows - design.group_start[own]) * (sizes[own] + 1)]
    return diagonal


@kernel
def drift(new: Floats, old: Floats) -> float:
    """The largest relative change in a row of partials."""
    largest = 0.0
    for row in range(len(new)):
        change = size = 0.0
        for end in range(new.shape[1]):
            for c in range(new.shape[2]):
                change += (new[row, end, c] - old[row, end, c]) ** 2
                size += new[row, end, c] ** 2
        if not change <= largest * size:
            largest = change / max(size, 1e-300) if change == change else np.inf
    return float(np.sqrt(largest))


@kernel
def _times(design: Design, x: Floats, y: Floats) -> None:
    station, partials = design.station, design.partials
    for row in range(len(station)):
        for k in range(y.shape[1]):
            total = 0.0
            for end in range(station.shape[1]):
                if station[row, end] >= 0:
                    for c in range(partials.shape[2]):
                        total += partials[row, end, c] * x[station[row, end], c, k]
            y[row, k] = total


@kernel
def _weighted(design: Design, y: Floats, w: Floats) -> None:
    t = design.orientation
    for group in range(len(design.group_start) - 1):
        first, size = design.group_start[group], design.group_start[group + 1] - design.group_start[group]
        matrix = design.matrix_start[group]
        for k in range(y.shape[1]):
            along = 0.0
            for i in range(first, first + size):
                along += t[i] * y[i, k]
            for i in range(size):
                total = y[first + i, k]
                if design.matrix_start[group + 1] > matrix:
                    total = 0.0
                    for j in range(size):
                        total += design.weights[matrix + i * size + j] * y[first + j, k]
                w[first + i, k] = total - t[first + i] * along


@kernel
def _transposed_times(design: Design, w: Floats, q: Floats) -> None:
    station, partials = design.station, design.partials
    for row in range(len(station)):
        for k in range(w.shape[1]):
            for end in range(station.shape[1]):
                if station[row, end] >= 0:
                    for c in range(partials.shape[2]):
                        q[station[row, end], c, k] += partials[row, end, c] * w[row, k]
