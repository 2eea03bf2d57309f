"""What earlier inputs said about stations, for the readers that come after them."""

from typing import Any

import numpy as np
import pyarrow as pa

from ooc.arrays import Floats, Ints, Mask
from ooc.formats.dynadjust.names import Renaming
from ooc.network.batches import Sink, StationBatch
from ooc.network.interning import Interner, grown


class ByName:
    """Three numbers for each name; the first that are given stay. Nothing is hashed before the first question."""

    def __init__(self, renaming: Renaming | None = None) -> None:
        self._renaming = renaming
        self._waiting: list[tuple[pa.Array, Floats]] = []
        self._names = Interner()
        self._values, self._given = np.zeros((0, 3)), np.zeros(0, bool)

    def add(self, names: pa.Array, values: Floats) -> None:
        self._waiting.append((names, values))

    def find(self, names: pa.Array) -> tuple[Floats, Mask]:
        """The numbers, and which names have any. The others get zeros."""
        while self._waiting:
            added, values = self._waiting.pop(0)
            slots, first = np.unique(self._slots(added), return_index=True)
            new = ~self._given[slots]
            self._values[slots[new]], self._given[slots] = values[first[new]], True
        slots = self._slots(names)
        return self._values[slots], self._given[slots]

    def _slots(self, names: pa.Array) -> Ints:
        slots = (
            self._names.codes(self._renaming.preferred(names) if self._renaming else names) + 1
        )  # the empty name is -1
        count = self._names.count + 1
        self._values, self._given = grown(self._values, count), grown(self._given, count)
        return slots


class RememberingSink:
    """Passes everything on to a sink, and keeps the stations' positions. `epoch` is that of the adjustment."""

    def __init__(self, sink: Sink, renaming: Renaming | None = None, epoch: str | None = None) -> None:
        self._sink, self.renaming, self.epoch = sink, renaming, epoch
        self.positions = ByName(renaming)

    def add_stations(self, batch: StationBatch) -> None:
        self.positions.add(batch.id, batch.position)
        self._sink.add_stations(batch)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._sink, name)
