"""One block's share of the selected inverse, turned into its statistics."""

from dataclasses import dataclass

import numpy as np

from ooc.arrays import Array, Floats, Ints
from ooc.models.frame import Frame
from ooc.quality.classes import class_sums, classes_of
from ooc.quality.lines import relative_deviations
from ooc.quality.residuals import Propagated, row_statistics
from ooc.solve import fronts
from ooc.solve.blocks import load_block
from ooc.solve.fronts import Tree
from ooc.solve.system import load_design
from ooc.solve.vectors import local
from ooc.solve.weights import load_factors
from ooc.store import Store

FOLDER = "results"


def result_name(block: int) -> str:
    return f"{FOLDER}/block-{block}"


@dataclass
class Assessment:
    """What is the same for all blocks."""

    factored: str  # the folder of the equations that were factored
    final: str  # and of those that give the residuals
    weights: str
    frame: Frame
    components: list[int]
    batch_start: Ints

    def store_block(
        self, store: Store, number: int, tree: Tree, factor: str, work: Array, parts: list[tuple[str, Floats]]
    ) -> None:
        """`work` starts with the inverse on the block's border. `parts` are the positions, and the datum's G and Y."""
        block, (design, _) = load_block(store, number), load_design(store, self.factored, number)
        count, square = len(block.row), (tree.dimension, tree.dimension)
        cofactors, between = np.empty((len(block.solved), *square)), np.zeros((count, *square))
        own, full = np.zeros(count, work.dtype), np.zeros(len(block.weights))
        scratch = fronts.scratch(tree, 0, work.dtype.type)
        fronts.invert(tree, design, store.read(factor)["panels"], work, *scratch, cofactors, between, own, full)
        spread = Propagated(own.real, full)
        cofactors *= block.solved[:, :, None] & block.solved[:, None, :]
        v, factors = -load_design(store, self.final, number)[1], load_factors(store, self.weights, number, count)
        rows, shares = row_statistics(block, design, v, spread, factors)
        position, *datum = (local(store, number, part) for part in parts)
        rows["line_ratio"] = relative_deviations(
            block, self.frame, self.components, position[:, :, 0], cofactors, between, datum
        )
        sums = class_sums(classes_of(block, self.frame.table), rows["redundancy"], shares, factors[:, 0])
        rows = rows.take(np.argsort(block.row))
        segments = {"rows": (rows, np.searchsorted(rows["row"], self.batch_start))}
        store.write_segments(
            result_name(number), segments, station=block.station[: len(cofactors)], cofactors=cofactors, classes=sums
        )
