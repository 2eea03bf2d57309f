"""What the result files are written from, beside the blocks' observation statistics."""

from dataclasses import dataclass
from typing import Any, Self

from ooc.arrays import Array, Floats
from ooc.store import Store
from ooc.store.records import pack, unpack


@dataclass
class Solution:
    NAME = "results/solution"

    position: Floats
    vtpv: float
    converged: bool
    cofactors: Floats | None = None  # (stations, dimension, dimension), in m²
    classes: Array | None = None  # the sums for variance components
    sum_checks: dict[str, Any] | None = None
    last_shift_m: Floats | None = None  # of each station, if not converged
    aside: Array | None = None  # like `classes`, of the rows that cleaning has set aside; `vtpv` leaves those out
    ledger: Array | None = None  # their entries, with their last tests

    @classmethod
    def load(cls, store: Store) -> Self:
        return unpack(cls, store.read(cls.NAME))

    def save(self, store: Store) -> None:
        store.write(self.NAME, pack(self), durable=True)
