"""Factors on the observations' given deviations, block by block. New ones reuse the partition and the symbolic work."""

import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from ooc.arrays import Floats
from ooc.blocks.block import Block
from ooc.blocks.vectors import Space
from ooc.store import Store

FOLDER = "weights"
# The factor of a row that is rejected. It adds nothing to N, to the last bit, and yet keeps its residual and its test.
OUT = 2.0**60


def load_factors(store: Store, tag: str, block: int, rows: int) -> Floats:
    """(rows, 2), in the block's order: the factor of the row's whole class, and its own. The tag "" means none."""
    return store.read_one(f"{FOLDER}/{tag}/{block}", "factors") if tag else np.ones((rows, 2))


def apply_factors(block: Block, factors: Floats) -> None:
    """A measurement with a factor of its own also leaves its cluster, whose other rows keep their own covariance."""
    block.sd = block.sd * factors.prod(axis=1)
    aside, sizes = factors[:, 1] > 1, np.diff(block.group_start)
    if block.component is None or not aside.any():
        return
    starts = block.measurement_starts()
    piece = np.where(aside, np.repeat(starts[:-1], np.diff(starts)), -1)
    touched = np.logical_or.reduceat(aside, block.group_start[:-1]) & (np.diff(block.matrix_start) > 0)
    block.weights = block.weights.copy()
    for size in np.unique(sizes[touched]):
        groups = np.flatnonzero(touched & (sizes == size))
        entries = block.matrix_start[groups, None] + np.arange(size * size)
        own = piece[block.group_start[groups, None] + np.arange(size)]
        covariance = np.linalg.inv(block.weights[entries].reshape(-1, size, size))
        covariance *= own[:, :, None] == own[:, None, :]
        inverse = np.linalg.inv(covariance)
        block.weights[entries] = ((inverse + inverse.mT) / 2).reshape(len(groups), -1)


def make_factors(
    space: Space, function: Callable[..., tuple[Floats, Any]], args: list[tuple[Any, ...]]
) -> tuple[str, list[Any]]:
    """`function(store, block, *args[block])` gives a block's factors, and anything else that is small.

    Returns the tag to give `GaussNewton.reweight`, and those small things.
    """
    tag, memory = secrets.token_hex(6), 300 * max(size.rows for size in space.sizes)
    return tag, space.runtime.map(_make, [(block, function, args[block], tag) for block in space.blocks], memory)


def _make(
    store: Store, block: int, function: Callable[..., tuple[Floats, Any]], args: tuple[Any, ...], tag: str
) -> Any:
    factors, extra = function(store, block, *args)
    store.write(f"{FOLDER}/{tag}/{block}", {"factors": factors})
    return extra


def make_given(space: Space, factors: list[Floats]) -> str:
    """The tag for these factors on each block's rows."""
    return make_factors(space, _given, [(each,) for each in factors])[0]


def _given(store: Store, block: int, factors: Floats) -> tuple[Floats, None]:
    return np.column_stack([factors, np.ones(len(factors))]), None
