"""Saves CG's vectors and scalars, and brings them back."""

from typing import Any

import numpy as np

from ooc.blocks.vectors import Space, Vector, get_part, put_part
from ooc.solve.cg import State
from ooc.store import Store

FOLDER = "work/checkpoints"


def save(space: Space, name: str, state: State) -> None:
    vectors = {key: value for key, value in vars(state).items() if isinstance(value, Vector)}
    sources = {key: vector.name for key, vector in vectors.items()}
    space.runtime.map_light(_save_block, [(block, name, sources) for block in space.blocks])
    rest = {key: vectors[key].border if key in vectors else np.asarray(value) for key, value in vars(state).items()}
    space.store.write(f"{name}/border", rest)


def load(space: Space, name: str) -> State:
    fields: dict[str, Any] = dict(space.store.read(f"{name}/border"))
    vectors = {key: space.new(value) for key, value in fields.items() if value.ndim == 3}
    targets = {key: vector.name for key, vector in vectors.items()}
    space.runtime.map_light(_load_block, [(block, name, targets) for block in space.blocks])
    fields |= vectors
    return State(**fields)


def _save_block(store: Store, block: int, name: str, sources: dict[str, str]) -> None:
    store.write(f"{name}/{block}", {key: get_part(store, source, block) for key, source in sources.items()})


def _load_block(store: Store, block: int, name: str, targets: dict[str, str]) -> None:
    for key, interior in store.read(f"{name}/{block}").items():
        put_part(store, targets[key], block, interior)
