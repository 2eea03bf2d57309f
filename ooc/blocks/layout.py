"""The shape of a blocked system of equations: the network's own, or the coarse one of the two-level method."""

from dataclasses import dataclass

import numpy as np

from ooc.arrays import Ints
from ooc.blocks.tree import Tree
from ooc.store import Store
from partition import Partition


@dataclass
class Layout:
    partition: Partition
    dimension: int  # unknowns a station
    tile_size: int  # unknowns along a side of a tile, above the blocks
    trees: str  # the folder of the blocks' symbolic factors

    def border_of(self, node: int) -> Ints:
        """Places in a border vector of the stations that are eliminated above this block or node."""
        return self.partition.border[self.partition.border_start[node] : self.partition.border_start[node + 1]]


@dataclass
class Sizes:
    """What a block's tasks will hold."""

    rows: int
    interior: int
    border: int
    weights: int  # entries of its groups' weight matrices
    factor: int  # entries
    updates: int
    inverses: int
    panel: int  # the largest

    @classmethod
    def of(cls, tree: Tree, rows: int, weights: int) -> "Sizes":
        m, p = np.diff(tree.row_start) * float(tree.dimension), np.diff(tree.pivot_start) * float(tree.dimension)
        return cls(
            rows=rows,
            interior=int(tree.pivot_start[-1]),
            border=int(tree.row_start[-1] - tree.row_start[-2]),
            weights=weights,
            factor=int(tree.panel_start[-1]),
            updates=int(tree.update_at[-1]),
            inverses=int(tree.inverse_at[-1]),
            panel=int(max((m * p).max(), m.max())),
        )


def save_tree(store: Store, name: str, tree: Tree) -> None:
    store.write(name, {field: np.asarray(value) for field, value in tree._asdict().items()})


def load_tree(store: Store, name: str) -> Tree:
    arrays = store.read(name, keep=True)
    return Tree(int(arrays["dimension"]), *(arrays[field] for field in Tree._fields[1:]))
