"""One block's share of the selected inverse, turned into its statistics."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ooc.arrays import Ints
from ooc.blocks.block import load_block
from ooc.blocks.system import load_design
from ooc.blocks.vectors import Part, local
from ooc.blocks.weights import load_factors
from ooc.factor.inversion import BlockInverse, Use
from ooc.models.frame import Frame
from ooc.quality.classes import class_sums, classes_of
from ooc.quality.lines import relative_deviations
from ooc.quality.residuals import row_statistics
from ooc.store import Store

FOLDER = "results"


def result_name(block: int) -> str:
    return f"{FOLDER}/block-{block}"


@dataclass
class Assessment:
    """What is the same for all blocks."""

    final: str  # the folder of the equations that give the residuals
    weights: str
    frame: Frame
    components: list[int]
    batch_start: Ints

    def use(self, number: int, parts: list[Part]) -> Use:
        """`parts` are the block's positions, and the datum's G and Y."""
        return Use(result_name(number), partial(self._store_block, number, parts))

    def _store_block(self, number: int, parts: list[Part], store: Store, inverse: BlockInverse) -> None:
        block, cofactors, between = load_block(store, number), inverse.cofactors, inverse.between
        cofactors *= block.solved[:, :, None] & block.solved[:, None, :]
        v = -load_design(store, self.final, number)[1]
        factors = load_factors(store, self.weights, number, len(block.row))
        rows, shares = row_statistics(block, inverse, v, factors)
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
