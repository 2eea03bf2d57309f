"""The reference frame and epoch that each record is given in."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ooc.arrays import Ints, Mask


class Label(NamedTuple):
    """As written; "" where the input says nothing."""

    frame: str = ""
    epoch: str = ""
    observed: str = ""  # when the record was measured, if not at its epoch


@dataclass
class Origins:
    labels: list[Label]
    of_row: Ints

    @classmethod
    def alike(cls, label: Label, count: int) -> Self:
        return cls([label], np.zeros(count, np.int32))

    @classmethod
    def of(cls, columns: list[pa.Array], default: Label) -> Self:
        """From the text of a label's fields. Empty cells take the default's."""
        joined = pc.binary_join_element_wise(*columns, pa.scalar("\0", columns[0].type)).dictionary_encode()
        cells = (text.split("\0") for text in joined.dictionary.to_pylist())
        labels = [Label(*(own or other for own, other in zip(each, default, strict=False))) for each in cells]
        return cls(labels, joined.indices.to_numpy())

    def take(self, rows: Ints | Mask) -> "Origins":
        return Origins(self.labels, self.of_row[rows])


class Labels:
    """Numbers for the labels of a whole input. 0 is no label."""

    def __init__(self) -> None:
        self.numbers = {Label(): 0}

    def of(self, origins: Origins | None, count: int) -> Ints:
        if origins is None:
            return np.zeros(count, np.int32)
        own = [self.numbers.setdefault(Label(*label[:2]), len(self.numbers)) for label in origins.labels]
        return np.array(own, np.int32)[origins.of_row]
