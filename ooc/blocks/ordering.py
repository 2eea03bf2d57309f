"""The order in which a block's stations are eliminated, and its rows assembled."""

from typing import NamedTuple

import numpy as np

from ooc.arrays import Floats, Ints, ranges, starts_of
from ooc.blocks.tree import Tree, lay_out
from ooc.network.connections import compact_pins
from partition import Incidence, dissect

_LEAF_UNKNOWNS = 32


class Ordering(NamedTuple):
    tree: Tree
    interior: Ints  # the old number of each interior station
    groups: Ints  # the old number of each group
    rows: Ints  # and of each row
    group_start: Ints

    def renumbering(self, stations: int) -> Ints:
        """Each station's new number, and -1 for -1."""
        numbers = np.append(np.arange(stations), -1).astype(np.int32)
        numbers[self.interior] = np.arange(len(self.interior))
        return numbers


def order_block(ends: Ints, group_start: Ints, on_map: Floats, interior: int, dimension: int) -> Ordering:
    """`on_map` has the positions of the interior and border stations. Ends that are neither are ignored."""
    movable = len(on_map)
    start, pins = group_start * ends.shape[1], np.where((ends < 0) | (ends > movable), np.int32(movable), ends).ravel()
    compact_pins(start, pins, np.arange(movable + 1) < movable, np.full(movable + 1, -1, np.int32))
    fronts = dissect(
        Incidence(start, pins[: start[-1]], movable), on_map, interior, max(_LEAF_UNKNOWNS // dimension, 8)
    )
    groups = np.argsort(fronts.front_of_group, kind="stable")
    sizes = np.diff(group_start)[groups]
    tree = lay_out(fronts, np.bincount(fronts.front_of_group, minlength=len(fronts.parent)), dimension)
    return Ordering(tree, fronts.order, groups, ranges(group_start[groups], sizes), starts_of(sizes))
