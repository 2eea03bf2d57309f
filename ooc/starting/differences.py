"""Values at the nodes of a graph from differences along its edges.

Heights, vectors, orientations, logarithms of lengths and plane positions are found so. A spanning tree gives a first
answer, least squares spreads its misclosures so that no seam is left, and reweighting takes the say from blunders.
"""

from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import breadth_first_order, connected_components, minimum_spanning_tree

from ooc.arrays import Array, Floats, Ints, Mask
from ooc.models.sights import wrapped
from ooc.runtime.signals import raise_if_signalled
from ooc.starting.multigrid import solve_laplacian

_REWEIGHTINGS = 8
_OTHER_TREES = 8


@dataclass
class Differences:
    """value[end] - value[start], real or complex."""

    start: Ints
    end: Ints
    value: Array
    weight: Floats
    tolerance: Floats | float  # a larger misfit is suspect
    angular: bool = False

    def misfit(self, values: Array) -> Array:
        misfit = self.value - (values[self.end] - values[self.start])
        return wrapped(misfit) if self.angular else misfit


def parts_of(count: int, start: Ints, end: Ints) -> Ints:
    part: Ints = connected_components(_graph(count, start, end), directed=False)[1]
    return part


def integrate(known: Array, edges: Differences) -> tuple[Array, Ints]:
    """Fill the NaNs of `known`. Also gives each node's part: -1 if that has a known node; else one node of it is 0."""
    part, held = parts_of(len(known), edges.start, edges.end), ~np.isnan(known)
    anchored = np.bincount(part, held) > 0
    leader = np.empty(len(anchored), np.int64)
    leader[part] = np.arange(len(known))
    held[leader[~anchored]] = True
    values = _along_tree(np.nan_to_num(known), held, edges, edges.start, edges.end)
    if edges.angular:
        values = _without_half_turns(values, held, edges)
    if len(edges.start) > (~held).sum() > 0:
        relax(values, held, edges)
    return values, np.where(anchored[part], -1, part)


def relax(values: Array, held: Mask, edges: Differences) -> None:
    """Move, in place, the values that are not held to where they fit best."""
    free = np.flatnonzero(~held)
    number = np.full(len(values), len(free), np.int32)  # all held nodes are one, the ground
    number[free] = np.arange(len(free))
    start, end = number[edges.start], number[edges.end]
    trust, misfit = np.ones(len(start)), edges.misfit(values)
    for _ in range(_REWEIGHTINGS if len(free) else 0):
        raise_if_signalled()
        weight = edges.weight * trust
        pulls = (weight * misfit).view(np.float64).reshape(len(start), -1).T
        b = [np.bincount(end, pull, len(free) + 1) - np.bincount(start, pull, len(free) + 1) for pull in pulls]
        shift = solve_laplacian(_laplacian(len(free), start, end, weight), np.column_stack(b)[:-1])
        values[free] += shift.view(values.dtype)[:, 0]
        misfit = edges.misfit(values)
        before, trust = trust, np.clip((edges.tolerance / (np.abs(misfit) + 1e-30)) ** 2, 1e-9, 1)
        if (np.abs(trust - before) < 0.5 * before).all():
            break


def _graph(count: int, start: Ints, end: Ints, weight: Floats | None = None) -> csr_array:
    ends = start.astype(np.int32, copy=False), end.astype(np.int32, copy=False)
    return csr_array((np.ones(len(start)) if weight is None else weight, ends), shape=(count, count))


def _laplacian(count: int, start: Ints, end: Ints, weight: Floats) -> csr_array:
    """Node `count` is the ground. The diagonal is raised a little, lest a distrusted tie be lost in rounding."""
    diagonal = (np.bincount(start, weight, count + 1) + np.bincount(end, weight, count + 1))[:-1]
    inner, nodes = (start < count) & (end < count), np.arange(count)
    half = _graph(count, start[inner], end[inner], -weight[inner])
    return half + half.T + _graph(count, nodes, nodes, diagonal * (1 + 1e-14))


def _along_tree(known: Array, held: Mask, edges: Differences, start: Ints, end: Ints) -> Array:
    """Sum the differences outwards from the held nodes, breadth first through the edges from `start` to `end`."""
    root, roots = len(known), np.flatnonzero(held)
    graph = _graph(root + 1, np.append(start, np.full(len(roots), root)), np.append(end, roots))
    parent = breadth_first_order(graph, root, directed=False)[1]
    parent[root] = root
    values = np.append(known, 0)
    forward, backward = parent[edges.end] == edges.start, parent[edges.start] == edges.end
    values[edges.end[forward]] = edges.value[forward]
    values[edges.start[backward]] = -edges.value[backward]
    while (parent != root).any():  # each round doubles the length of the paths summed
        values += values[parent]
        parent = parent[parent]
    return values[:-1]


def _without_half_turns(values: Floats, held: Mask, edges: Differences) -> Floats:
    """A tree through a reading that is off by 180° leaves misclosures of either sign, so look for another."""
    rng, fewest = np.random.default_rng(0), (np.abs(edges.misfit(values)) > 3).sum()
    for _ in range(_OTHER_TREES):
        if fewest <= 1:
            break
        tree = minimum_spanning_tree(_graph(len(values), edges.start, edges.end, 1 + rng.random(len(edges.start))))
        other = _along_tree(values, held, edges, *tree.nonzero())
        if (count := (np.abs(edges.misfit(other)) > 3).sum()) < fewest:
            values, fewest = other, count
    return values
