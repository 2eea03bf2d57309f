"""Gründig's screening: gross errors act locally, so a few dozen cheap steps show them, whatever the network's size."""

from itertools import islice
from typing import Any

import numpy as np

from ooc.arrays import Floats, Ints, starts_of
from ooc.blocks import products
from ooc.blocks.block import load_block
from ooc.blocks.equations import Equations
from ooc.blocks.system import load_design
from ooc.blocks.vectors import Part, local
from ooc.network.stored import Network, describe, load_row
from ooc.options import Options
from ooc.solve import cg
from ooc.solve.methods.relaxation import Ssor
from ooc.store import Store

_STEPS = 24
_SUSPECT_FROM = 5.0  # standard deviations
_MOST_A_BLOCK = 2000


def suspects(equations: Equations, network: Network, most: int) -> list[dict[str, Any]]:
    """Worst first. A blunder strains its neighbours too, so only the worst at each station is listed."""
    space, ssor = equations.space, Ssor(equations, Options())
    problem = cg.Problem(ssor.sweeps.normals, ssor, equations.right_side()[0], absolute=0.0)
    state = cg.begin(problem)
    for state in islice(cg.iterate(problem, state), _STEPS):  # noqa: B020
        space.runtime.progress.advance(state.steps, _STEPS, "steps")
    tasks = [(block, equations.folder, *space.parts(block, [state.x])) for block in space.blocks]
    found = space.runtime.map(_largest_residuals, tasks, 2 * equations.memory())
    row, size = (np.concatenate([each[k] for each in found]) for k in (0, 1))
    firsts = starts_of(np.array([len(each[0]) for each in found]))[:-1]
    owner = np.concatenate([first + each[2] for first, each in zip(firsts, found, strict=True)])
    station = np.concatenate([each[3] for each in found])
    order = np.argsort(-abs(size), kind="stable")
    rank = np.argsort(order)
    worst = np.full(len(network.id), len(rank))
    np.minimum.at(worst, station, rank[owner])
    outdone = np.bincount(owner, worst[station] < rank[owner], len(rank)) > 0
    return [_described(space.store, network, int(row[k]), float(size[k])) for k in order[~outdone[order]][:most]]


def _largest_residuals(store: Store, number: int, folder: str, part: Part) -> tuple[Ints, Floats, Ints, Ints]:
    """Rows and their residuals in deviations; and pairs of such a row and one of its stations that can move."""
    block, (design, misclosure) = load_block(store, number), load_design(store, folder, number)
    v = products.weighted(design, products.times(design, local(store, number, part)) - misclosure[:, None])[:, 0]
    v /= np.sqrt(np.maximum(products.row_weights(design) - design.orientation**2, 1e-3))
    chosen = np.argsort(-abs(v), kind="stable")[: min((abs(v) > _SUSPECT_FROM).sum(), _MOST_A_BLOCK)]
    owner, end = np.nonzero(design.station[chosen] >= 0)
    return block.row[chosen], v[chosen], owner, block.station[design.station[chosen][owner, end]]


def _described(store: Store, network: Network, row: int, size: float) -> dict[str, Any]:
    file, rows, at = load_row(store, network, row)
    return {
        "file": file,
        "line": int(rows.line[at]),
        "observation": describe(rows.kind[at], rows.ends[at], network.id),
        "deviations": size,
    }
