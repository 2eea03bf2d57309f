"""An HDF5 file of whole columns of N⁻¹, which any HDF5 library can read."""

import io
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pyarrow as pa

from ooc.arrays import Array, Floats
from ooc.store.records import pack_text


class _Forgiving(io.FileIO):
    """Keeps a failed write from libhdf5, which could not close the file after one."""

    error: OSError | None = None

    def write(self, data: Any) -> int:
        rest = memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self.error = error
        return size

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.error = error
            return 0


def write(path: Path, ids: pa.Array, axes: Array, names: list[str], columns: Iterable[Floats]) -> None:
    """`id` and `axis` label the rows of `cofactors`, and `column` its columns, which arrive one by one."""
    labels = {"id": _fixed_width(ids), "axis": axes, "column": _fixed_width(pa.array(names))}
    with _Forgiving(path, "w+") as file, h5py.File(file, "w") as out:
        out.attrs["format"], out.attrs["unit"] = 1, "m^2, a priori"
        for key, text in labels.items():
            out[key] = text.view(h5py.string_dtype("utf-8", text.itemsize))
        cofactors = out.create_dataset(
            "cofactors", (len(ids), len(names)), float, chunks=(len(ids), 1), fill_time="never", rdcc_nbytes=0
        )
        for number, column in enumerate(columns):
            cofactors.id.write_direct_chunk((0, number), np.ascontiguousarray(column).data)
            if file.error:
                break
    if file.error:
        raise file.error


def read_rows(path: Path, rows_a_piece: int) -> Iterator[Floats]:
    with h5py.File(path, "r", locking=False, rdcc_nbytes=0) as file:
        cofactors = file["cofactors"]
        for first in range(0, len(cofactors), rows_a_piece):
            yield np.array([cofactors[first : first + rows_a_piece, column] for column in range(cofactors.shape[1])]).T


def _fixed_width(text: pa.Array) -> Array:
    starts, data = pack_text("", text).values()
    lengths = np.diff(starts)
    padded = np.zeros((len(text), lengths.max(initial=1)), np.uint8)
    padded[np.arange(padded.shape[1]) < lengths[:, None]] = data[starts[0] :]
    return padded.view(f"S{padded.shape[1]}")[:, 0]
