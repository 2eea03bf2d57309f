"""Factors on the observations' given deviations, block by block. New ones reuse the partition and the symbolic work."""

import secrets
from collections.abc import Callable
from typing import Any

import numpy as np

from ooc.arrays import Floats
from ooc.blocks.vectors import Space
from ooc.store import Store

FOLDER = "weights"


def load_factors(store: Store, tag: str, block: int, rows: int) -> Floats:
    """(rows, 2), in the block's order: the factor of the row's whole class, and its own. The tag "" means none."""
    return store.read_one(f"{FOLDER}/{tag}/{block}", "factors") if tag else np.ones((rows, 2))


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
