"""The Helmert-block Cholesky factor: each block's interior, then the borders up the tree."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ooc.arrays import Array, Floats
from ooc.runtime.tasks import Task
from ooc.solve import dense, fronts
from ooc.solve.layout import Sizes, load_tree
from ooc.solve.system import DESIGN_BYTES_A_ROW, System, load_design
from ooc.solve.tiling import Front, Overlap, tile_fronts, tile_name
from ooc.solve.vectors import Vector, get_part
from ooc.solve.wide import WIDE
from ooc.store import Store

Piece = tuple[str, Overlap, Overlap]  # a tile's name, and the rows and columns to take


@dataclass(frozen=True)
class Arithmetic:
    """How a factor is computed."""

    wide: bool = False  # in pairs of doubles
    shift: float = 0.0  # the share of its station's weight that is added to each diagonal entry
    strict: bool = False  # give up at a lost pivot, rather than hold its unknown

    @property
    def numbers(self) -> type:
        return WIDE if self.wide else float

    def bytes_for(self, bytes_in_doubles: int) -> int:
        return bytes_in_doubles * (2 if self.wide else 1)


class LostPivot(Exception):
    """N is singular, or too nearly so for this arithmetic."""


def get_tile(store: Store, name: str) -> Array:
    return store.read(name)["tile"]


def tile_memory(tile_size: int) -> int:
    return 5 * 8 * tile_size**2


def factor_memory(size: Sizes, tile_size: int) -> int:
    tiles = 2 * min(tile_size, 3 * size.border) ** 2
    return (
        8 * (size.factor + size.updates + size.panel + tiles + 2 * size.weights) + (DESIGN_BYTES_A_ROW + 30) * size.rows
    )


class Factor:
    """Builds whatever is not stored yet."""

    def __init__(self, system: System, folder: str, arithmetic: Arithmetic) -> None:
        self.system, self.space, self.folder, self.arithmetic = system, system.space, folder, arithmetic
        self.fronts = tile_fronts(self.space.layout)
        wanted = [self.block_name(block) for block in self.space.blocks]
        wanted += [
            self.tile("L", node, i, j) for node, front in enumerate(self.fronts) for i, j in front.pivot_columns()
        ]
        if not all(map(self.space.store.has, wanted)):
            with self.space.runtime.progress.stage("factor"):
                scale = self.space.elementwise(_pivot_scale, [system.column_weights()])
                self.space.runtime.build([*self._block_tasks(scale), *self._tile_tasks(scale)], wanted)

    def block_name(self, block: int) -> str:
        return f"{self.folder}/block-{block}"

    def tree_name(self, block: int) -> str:
        return f"{self.space.layout.trees}/{block}"

    def tile(self, letter: str, node: int, i: int, j: int) -> str:
        return tile_name(self.folder, letter, node, i, j)

    def _block_tasks(self, scale: Vector) -> Iterator[Task]:
        for block, size in enumerate(self.space.sizes):
            front = self.fronts[block]
            updates = {self.tile("U", block, i, j): (front.span(i), front.span(j)) for i, j in front.border_square()}
            args = block, self.tree_name(block), self.system.folder, scale.name, self.block_name(block), updates
            memory = self.arithmetic.bytes_for(factor_memory(size, self.space.layout.tile_size))
            yield Task(_factor_block, (self.arithmetic, *args), memory, makes=[self.block_name(block), *updates])

    def _tile_tasks(self, scale: Vector) -> Iterator[Task]:
        for node in range(len(self.space.blocks), len(self.fronts)):
            front = self.fronts[node]
            pieces = self._pieces_from_children(front)
            for i, j in front.pivot_columns() + front.border_square():
                pivotal = j < front.pivot_tiles
                products = [
                    (self.tile("L", node, i, k), self.tile("L", node, j, k)) for k in range(min(j, front.pivot_tiles))
                ]
                diagonal = self.tile("L", node, j, j) if pivotal and i > j else None
                own_scale = scale.border[front.pivots].ravel()[front.span(j)] if pivotal and i == j else None
                name = self.tile("L" if pivotal else "U", node, i, j)
                needs = {piece[0] for piece in pieces[i, j]}.union(*products, [diagonal] if diagonal else [])
                args = name, front.shape(i, j), pieces[i, j], products, diagonal, own_scale
                memory = self.arithmetic.bytes_for(tile_memory(self.space.layout.tile_size))
                yield Task(_factor_tile, (self.arithmetic, *args), memory, needs=sorted(needs), makes=[name])

    def _pieces_from_children(self, front: Front) -> dict[tuple[int, int], list[Piece]]:
        pieces = defaultdict(list)
        for child in front.children:
            for rows, columns in self.fronts[child].shared_with_parent():
                name = self.tile("U", child, rows.child_tile, columns.child_tile)
                pieces[rows.parent_tile, columns.parent_tile].append((name, rows, columns))
        return pieces


def _pivot_scale(column_weights: Floats) -> Floats:
    """The weight of each unknown's whole station, or -1 if no row touches that unknown."""
    return np.where(column_weights > 0, column_weights.sum(axis=1, keepdims=True), -1.0)


def _factor_block(
    store: Store,
    arithmetic: Arithmetic,
    block: int,
    symbolic: str,
    equations: str,
    scale: str,
    name: str,
    updates: dict[str, tuple[slice, slice]],
) -> None:
    tree, (design, _) = load_tree(store, symbolic), load_design(store, equations, block)
    factor, work = np.zeros(tree.panel_start[-1], arithmetic.numbers), np.empty(tree.update_at[-1], arithmetic.numbers)
    (spare, where), weights = fronts.scratch(tree, 0, arithmetic.numbers), get_part(store, scale, block).ravel()
    if not fronts.factorize(tree, design, weights, arithmetic.shift, factor, work, spare, where) and arithmetic.strict:
        raise LostPivot
    size = (len(where) - tree.pivot_start[-1]) * tree.dimension
    schur = work[tree.update_at[-2] :][: size * size].reshape(size, size)
    store.write(name, {"panels": factor})
    for tile, (rows, columns) in updates.items():
        store.write(tile, {"tile": np.triu(schur[columns, rows]) if rows == columns else schur[columns, rows]})


def _factor_tile(
    store: Store, arithmetic: Arithmetic, name: str, shape: tuple[int, int], pieces: list[Piece],
    products: list[tuple[str, str]], diagonal: str | None, scale: Floats | None,
) -> None:  # fmt: skip
    """F_ij - Σ L_ik L_jkᵀ; in a pivot column, that is then factored or divided by L_jjᵀ."""
    tile: Array = np.zeros(shape, arithmetic.numbers)
    for child, rows, columns in pieces:
        dense.exchange(get_tile(store, child), tile, rows.places, columns.places, rows.first, columns.first, True)
    for left, right in products:
        if left == right:
            dense.subtract_square(tile, get_tile(store, left))
        else:
            dense.subtract_product(tile, get_tile(store, left), False, get_tile(store, right), True)
    if scale is not None:
        sound = fronts.cholesky(
            tile.ravel(), len(tile), len(tile), scale, arithmetic.shift, np.empty_like(tile.ravel())
        )
        if arithmetic.strict and not sound:
            raise LostPivot
    elif diagonal:
        dense.divide(tile, get_tile(store, diagonal), True)
    store.write(name, {"tile": tile})
