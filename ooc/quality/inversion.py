"""Selected inversion: N⁻¹ on every front, from the root down, and each block's statistics from it."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from ooc.arrays import Array, Floats
from ooc.quality.block_results import Assessment, result_name
from ooc.runtime.tasks import Task
from ooc.solve import dense
from ooc.solve.factor import Factor, Piece, factor_memory, get_tile, tile_memory
from ooc.solve.layout import Sizes, load_tree
from ooc.solve.tiling import Front
from ooc.solve.vectors import Vector
from ooc.store import Store


def inversion_memory(size: Sizes, tile_size: int) -> int:
    return factor_memory(size, tile_size) + 8 * (size.inverses - size.updates) + 300 * size.rows + 48 * size.weights


def invert(factor: Factor, assessment: Assessment, vectors: list[Vector]) -> None:
    """Store every block's results. `vectors` are those that the assessment needs."""
    space = factor.space
    tasks = [task for node in range(len(space.blocks), len(factor.fronts)) for task in _tile_tasks(factor, node)]
    for block, size in enumerate(space.sizes):
        front, pieces = factor.fronts[block], _pieces_from_parent(factor, block)
        names = factor.tree_name(block), factor.block_name(block)
        args = factor.arithmetic.numbers, block, *names, front, pieces, assessment, space.parts(block, vectors)
        needs = sorted({piece[0] for each in pieces.values() for piece in each})
        memory = factor.arithmetic.bytes_for(inversion_memory(size, space.layout.tile_size))
        tasks.append(Task(_invert_block, args, memory, needs=needs, makes=[result_name(block)]))
    space.runtime.build(tasks, map(result_name, space.blocks))


def _pieces_from_parent(factor: Factor, node: int) -> dict[tuple[int, int], list[Piece]]:
    front, pieces = factor.fronts[node], defaultdict(list)
    for rows, columns in front.shared_with_parent():
        name = factor.tile("Z", front.parent, rows.parent_tile, columns.parent_tile)
        pieces[rows.child_tile, columns.child_tile].append((name, rows, columns))
    return pieces


def _tile_tasks(factor: Factor, node: int) -> Iterator[Task]:
    front, memory = factor.fronts[node], factor.arithmetic.bytes_for(tile_memory(factor.space.layout.tile_size))
    for (i, j), pieces in _pieces_from_parent(factor, node).items():
        name = factor.tile("Z", node, i, j)
        yield Task(
            _copy_tile,
            (factor.arithmetic.numbers, name, front.shape(i, j), pieces),
            memory,
            needs=sorted({p[0] for p in pieces}),
            makes=[name],
        )
    for i, j in front.pivot_columns():
        name = factor.tile("Z", node, i, j)
        terms = [
            (factor.tile("Z", node, max(i, k), min(i, k)), k - i, factor.tile("L", node, k, j))
            for k in front.tiles[j + 1 :]
        ]
        args = name, front.shape(i, j), terms, factor.tile("L", node, j, j), i == j
        yield Task(_invert_tile, args, memory, needs=[term[0] for term in terms], makes=[name])


def _gathered(store: Store, numbers: type, shape: tuple[int, int], pieces: list[Piece]) -> Array:
    tile: Array = np.zeros(shape, numbers)
    for parent, rows, columns in pieces:
        dense.exchange(tile, get_tile(store, parent), rows.places, columns.places, rows.first, columns.first, False)
    return tile


def _copy_tile(store: Store, numbers: type, name: str, shape: tuple[int, int], pieces: list[Piece]) -> None:
    store.write(name, {"tile": _gathered(store, numbers, shape, pieces)})


def _invert_tile(
    store: Store, name: str, shape: tuple[int, int], terms: list[tuple[str, int, str]], diagonal: str, on_diagonal: bool
) -> None:
    """Z_ij = (δ_ij L_jj⁻ᵀ - Σ Z_ik L_kj) L_jj⁻¹, summed over k > j. Each term carries k - i."""
    lower = get_tile(store, diagonal)
    tile = np.eye(len(lower), dtype=lower.dtype) if on_diagonal else np.zeros(shape, lower.dtype)
    if on_diagonal:
        dense.divide(tile, lower, True)
    for inverse, beyond, below in terms:
        if beyond == 0:
            dense.subtract_symmetric_product(tile, get_tile(store, inverse), get_tile(store, below))
        else:
            dense.subtract_product(tile, get_tile(store, inverse), beyond > 0, get_tile(store, below), False)
    dense.divide(tile, lower, False)
    store.write(name, {"tile": tile})


def _invert_block(
    store: Store, numbers: type, block: int, symbolic: str, factor: str, front: Front,
    pieces: dict[tuple[int, int], list[Piece]], assessment: Assessment, parts: list[tuple[str, Floats]],
) -> None:  # fmt: skip
    tree, size = load_tree(store, symbolic), front.cuts[-1]
    work = np.empty(tree.inverse_at[-1], numbers)
    border = work[: size * size].reshape(size, size)
    for (i, j), each in pieces.items():
        border[front.span(j), front.span(i)] = _gathered(store, numbers, front.shape(i, j), each)
    assessment.store_block(store, block, tree, factor, work, parts)
