"""The Helmert preconditioner: forward up the tree and backward down it, with the stored factor."""

import numpy as np

from ooc.arrays import Floats, Ints
from ooc.options import Options
from ooc.runtime.tasks import Key, Task
from ooc.solve import dense, fronts
from ooc.solve.equations import Equations
from ooc.solve.factor import Arithmetic, Factor, get_tile, tile_memory
from ooc.solve.layout import load_tree
from ooc.solve.tiling import Front, tile_name
from ooc.solve.vectors import Vector, get_part, put_part
from ooc.solve.wide import rounded
from ooc.store import Store


class Substitution:
    """N⁻¹r from a factor. Tasks hand each other (unknowns, k) arrays: going up, a front's pivots and its update;
    going down, all of it."""

    def __init__(self, factor: Factor) -> None:
        self.factor, self.space = factor, factor.space

    def __call__(self, r: Vector) -> Vector:
        space, factor, k = self.space, self.factor, r.width
        halfway, z = space.new(r.border), space.new(np.empty_like(r.border))
        copies = 3 if factor.arithmetic.wide else 1
        graph: dict[Key, Task] = {}
        for node, front in enumerate(factor.fronts):
            above = [("down", front.parent)] if front.parent >= 0 else []
            if node in space.blocks:
                size, name = space.sizes[node], (factor.tree_name(node), factor.block_name(node))
                vectors = 4 * k * space.layout.dimension * (size.interior + size.border)
                memory = 8 * (copies * size.factor + vectors) + 20 * size.rows
                graph["up", node] = Task(_up_block, (node, name, r.name, halfway.name, size.border), memory)
                graph["down", node] = Task(
                    _down_block, (node, name, halfway.name, z.name, front.places), memory, [("up", node), *above]
                )
            else:
                memory = copies * tile_memory(space.layout.tile_size) // 2 + 24 * k * front.cuts[-1]
                places = [factor.fronts[child].places for child in front.children]
                args = factor.folder, node, front, r.border[front.pivots].reshape(-1, k), places
                graph["up", node] = Task(_up_node, args, memory, [("up", child) for child in front.children])
                graph["down", node] = Task(_down_node, (factor.folder, node, front), memory, [("up", node), *above])
        solved = space.runtime.compute(graph, [("down", node) for node in range(len(factor.fronts))])
        for front, x in list(zip(factor.fronts, solved, strict=True))[len(space.blocks) :]:
            z.border[front.pivots] = x[: front.pivot_count].reshape(-1, space.layout.dimension, k)
        return z


class Helmert(Substitution):
    direct = True

    def __init__(self, equations: Equations, _: Options | None = None, arithmetic: Arithmetic | None = None) -> None:
        arithmetic = arithmetic or Arithmetic()
        super().__init__(Factor(equations, factor_folder(equations.derived, arithmetic.wide), arithmetic))
        self.equations = equations


def factor_folder(derived: str, wide: bool) -> str:
    return f"{derived}/{'wide' if wide else 'helmert'}"


def _substitute(store: Store, factor: tuple[str, str], x: Floats, backward: bool) -> None:
    tree, k = load_tree(store, factor[0]), x.shape[2]
    panels = rounded(store.read(factor[1])["panels"])  # it is forming L that needs wide numbers, not applying it
    fronts.substitute(tree, panels, x.ravel(), k, backward, fronts.scratch(tree, k)[0])


def _up_block(
    store: Store, block: int, factor: tuple[str, str], source: str, target: str, border: int
) -> tuple[None, Floats]:
    r = get_part(store, source, block)
    x = np.concatenate([r, np.zeros((border, *r.shape[1:]))])
    if r.any():  # unit right sides touch few blocks
        _substitute(store, factor, x, backward=False)
    put_part(store, target, block, x[: len(r)])
    return None, x[len(r) :].reshape(-1, r.shape[2]).copy()


def _down_block(
    store: Store,
    block: int,
    factor: tuple[str, str],
    source: str,
    target: str,
    places: Ints,
    _: object,
    above: Floats | None = None,
) -> None:
    y = get_part(store, source, block)
    x = y.copy() if above is None else np.concatenate([y, above[places].reshape(-1, *y.shape[1:])])
    _substitute(store, factor, x, backward=True)
    put_part(store, target, block, x[: len(y)])


def _up_node(
    store: Store, folder: str, node: int, front: Front, r: Floats, places: list[Ints], *children: tuple[object, Floats]
) -> tuple[Floats, Floats]:
    x = np.zeros((front.cuts[-1], r.shape[1]))
    x[: len(r)] = r
    for rows, (_, update) in zip(places, children, strict=True):
        x[rows] += update
    for i, j in front.pivot_columns() if x.any() else ():
        tile = rounded(get_tile(store, tile_name(folder, "L", node, i, j)))
        if i == j:
            dense.divide(x[front.span(j)], tile, True)
        else:
            dense.subtract_product(x[front.span(i)], x[front.span(j)], False, tile, True)
    return x[: len(r)], x[len(r) :]


def _down_node(
    store: Store, folder: str, node: int, front: Front, up: tuple[Floats, Floats], above: Floats | None = None
) -> Floats:
    x = up[0].copy() if above is None else np.concatenate([up[0], above[front.places]])
    for i, j in reversed(front.pivot_columns()):
        tile = rounded(get_tile(store, tile_name(folder, "L", node, i, j)))
        if i == j:
            dense.divide(x[front.span(j)], tile, False)
        else:
            dense.subtract_product(x[front.span(j)], x[front.span(i)], False, tile, False)
    return x
