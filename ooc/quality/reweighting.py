"""The next weights, from the last adjustment's statistics: iterated variance components, and robust reweighting."""

import numpy as np

from ooc.arrays import Array, Floats, Ints
from ooc.blocks.block import load_block
from ooc.blocks.vectors import Space
from ooc.blocks.weights import load_factors, make_factors
from ooc.models.frame import Frame
from ooc.quality.block_results import result_name
from ooc.quality.classes import classes_of, estimates
from ooc.store import Store

_LEAST_REDUNDANCY = 1.0  # of a class whose weight is changed
_FACTOR_RANGE = 1e-4, 1e4
_CLASS_SETTLED, _ROW_SETTLED = 1e-3, 2e-2  # relative changes of a deviation


def next_weights(space: Space, frame: Frame, weights: str, sums: Array | None, limit: float | None) -> str | None:
    """None once they have settled. `sums` are the classes to rescale; rows beyond `limit` are weighted down."""
    classes, factors = np.zeros(0, int), np.zeros(0)
    if sums is not None:
        estimate = estimates(sums)
        usable = (sums["redundancy"] >= _LEAST_REDUNDANCY) & (estimate > 0)
        classes = sums["class"]
        factors = np.clip(sums["factor"] * np.sqrt(np.where(usable, estimate, 1)), *_FACTOR_RANGE)
    tag, settled = make_factors(space, _block_factors, [(frame, weights, classes, factors, limit)] * len(space.blocks))
    return None if all(settled) else tag


def _block_factors(
    store: Store, number: int, frame: Frame, weights: str, classes: Ints, by_class: Floats, limit: float | None
) -> tuple[Floats, bool]:
    block = load_block(store, number)
    old = load_factors(store, weights, number, len(block.row))
    new = old.copy()
    if len(classes):
        new[:, 0] = by_class[np.searchsorted(classes, classes_of(block, frame.table))]
    if limit is not None:
        rows = store.read_one(result_name(number), "rows")
        rows = rows[np.searchsorted(rows["row"], block.row)]
        # The w that each row would show at its full weight; its deviation grows until that is the limit.
        r, own = np.clip(rows["redundancy"], 1e-12, 1), old[:, 1]
        w = np.nan_to_num(rows["standardized"]) * own / np.sqrt(r + own * own * (1 - r)) * old[:, 0] / new[:, 0]
        new[:, 1] = np.clip(abs(w) / limit, 1, _FACTOR_RANGE[1])
    return new, bool((abs(np.log(new / old)) <= [_CLASS_SETTLED, _ROW_SETTLED]).all())
