"""One stored file: contiguous HDF5 datasets, with their offsets and checksums in the user block.

libhdf5 lets one thread in at a time and copes badly with a full disk or damaged metadata. So it only lays a file
out, in memory, and the bytes travel by plain system calls.
"""

import ctypes
import errno
import io
import json
import math
import mmap
import os
import struct
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from xxhash import xxh3_64_intdigest

from ooc.arrays import Array
from ooc.errors import DamagedRunError, ResourceError
from ooc.store.atomic import publishing
from ooc.store.documents import FORMAT_VERSION

_PREAMBLE = struct.Struct("<8sQQ")  # magic, length of the index, checksum of the index
_HEAD_BYTES = 4096  # enough for most indexes
_MAGIC = b"ooc-data"
_MAP_FROM_BYTES = 1 << 20
_MADV_POPULATE_READ = 22
_LIBC = ctypes.CDLL(None)


class _Sketch(io.RawIOBase):
    """A file for libhdf5 that notes what is written where."""

    def __init__(self) -> None:
        self.pieces: list[tuple[int, Any]] = []
        self.at = self.size = 0

    def seek(self, offset: int, whence: int = 0) -> int:
        self.at = offset + (0, self.at, self.size)[whence]
        return self.at

    def tell(self) -> int:
        return self.at

    def write(self, data: Any) -> int:
        self.pieces.append((self.at, bytes(data)))
        self.at += len(data)
        self.size = max(self.size, self.at)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = size or 0
        return self.size

    def readinto(self, buffer: Any) -> int:
        buffer[:] = bytes(len(buffer))
        return len(buffer)


def checksum(data: Any) -> int:
    return xxh3_64_intdigest(data)


def raw(array: Array) -> Array:
    return array.reshape(-1).view(np.uint8)


@lru_cache(maxsize=1024)
def _lay_out(contents: tuple[tuple[str, np.dtype[Any], tuple[int, ...]], ...]) -> tuple[_Sketch, list[int]]:
    """HDF5's own bytes for datasets of these names, types and shapes, and where their data go."""
    sketch, offsets = _Sketch(), []
    layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    layout.set_obj_track_times(False)
    index_room = 512 + sum(64 + len(json.dumps([key, dtype.descr, shape])) for key, dtype, shape in contents)
    options = {"userblock_size": 1 << index_room.bit_length(), "alignment_threshold": 1, "alignment_interval": 64}
    with h5py.File(sketch, "w", **options) as file:
        for key, dtype, shape in contents:
            kind, space = h5py.h5t.py_create(dtype, logical=True), h5py.h5s.create_simple(shape)
            dataset = h5py.h5d.create(file.id, key.encode(), kind, space, layout)
            offsets.append(dataset.get_offset() if math.prod(shape) else 0)
    return sketch, offsets


def write(path: Path, name: str, run_id: str, arrays: Mapping[str, Array], durable: bool) -> None:
    arrays = {key: np.asarray(array, order="C") for key, array in arrays.items()}
    sketch, offsets = _lay_out(tuple((key, array.dtype, array.shape) for key, array in arrays.items()))
    datasets = {
        key: [np.lib.format.dtype_to_descr(array.dtype), array.shape, checksum(raw(array)), offset]
        for (key, array), offset in zip(arrays.items(), offsets, strict=True)
    }
    index = json.dumps({"format": FORMAT_VERSION, "name": name, "run": run_id, "datasets": datasets}).encode()
    pieces = [*sketch.pieces, (0, _PREAMBLE.pack(_MAGIC, len(index), checksum(index)) + index)]
    pieces += zip(offsets, map(raw, arrays.values()), strict=True)
    with publishing(path, durable) as partial, partial.open("wb", buffering=0) as out:
        for offset, data in pieces:
            view = memoryview(data)
            while view:
                done = os.pwrite(out.fileno(), view, offset)
                view, offset = view[done:], offset + done
        if os.fstat(out.fileno()).st_size < sketch.size:
            out.truncate(sketch.size)


class Reader:
    """An open stored file. All that it returns has passed its checksum."""

    def __init__(self, path: str, name: str, run_id: str, descriptor: int) -> None:
        self.path, self.name, self.descriptor = path, name, descriptor
        self.size = os.fstat(descriptor).st_size
        head = os.pread(descriptor, _HEAD_BYTES, 0).ljust(_PREAMBLE.size)
        magic, length, expected = _PREAMBLE.unpack_from(head)
        if magic != _MAGIC:
            raise self._damage("does not start as a stored file does")
        text = head[_PREAMBLE.size : _PREAMBLE.size + length]
        if len(text) < length or checksum(text) != expected:
            text = self._checked(_PREAMBLE.size, length, expected).tobytes()
        index = _parsed(text)
        if index["name"] != name or index["format"] > FORMAT_VERSION:
            raise self._damage(f"holds {index['name']} in format {index['format']}")
        if index.get("run") != run_id:
            raise self._damage("belongs to another run")
        self.datasets: dict[str, list[Any]] = index["datasets"]

    def dataset(self, key: str, copy: bool = False) -> Array:
        """Large datasets are mapped, not read, unless a `copy` is asked for."""
        dtype, shape, expected, offset = self.datasets[key]
        size = dtype.itemsize * math.prod(shape)
        return self._checked(offset, size, expected, not copy and size >= _MAP_FROM_BYTES).view(dtype).reshape(shape)

    def part(self, key: str, first: int, end: int, expected: int) -> Array:
        dtype, _, _, offset = self.datasets[key]
        return self._checked(offset + first * dtype.itemsize, (end - first) * dtype.itemsize, expected).view(dtype)

    def _checked(self, offset: int, size: int, expected: int, mapped: bool = False) -> Array:
        data = self._bytes(offset, size, mapped)
        if checksum(data) != expected:
            raise self._damage("fails its checksum")
        return data

    def _bytes(self, offset: int, size: int, mapped: bool = False) -> Array:
        if offset + size > self.size:
            raise self._damage("is cut short")
        if mapped:
            lead = offset % mmap.ALLOCATIONGRANULARITY
            pages = mmap.mmap(self.descriptor, lead + size, access=mmap.ACCESS_COPY, offset=offset - lead)
            whole = np.frombuffer(pages, np.uint8)
            if sys.platform == "linux":  # mmap's own madvise holds the GIL; if this fails, pages come as they are read
                _LIBC.madvise(ctypes.c_void_p(whole.ctypes.data), ctypes.c_size_t(len(whole)), _MADV_POPULATE_READ)
            return whole[lead:]
        data = np.empty(size, np.uint8)
        done = 0
        while done < size:
            count = os.preadv(self.descriptor, [data[done:].data], offset + done)
            if not count:
                raise self._damage("is cut short")
            done += count
        return data

    def _damage(self, what: str) -> DamagedRunError:
        return DamagedRunError(f"{self.path} {what}", self.name)


@lru_cache(maxsize=2048)
def _parsed(text: bytes) -> dict[str, Any]:
    index: dict[str, Any] = json.loads(text)
    for dataset in index["datasets"].values():
        dataset[0] = np.dtype(dataset[0] if isinstance(dataset[0], str) else [tuple(field) for field in dataset[0]])
    return index


@contextmanager
def reading(path: str, name: str, run_id: str) -> Iterator[Reader]:
    try:
        with open(path, "rb", buffering=0) as file:
            yield Reader(path, name, run_id, file.fileno())
    except FileNotFoundError:
        raise DamagedRunError(f"{path} is missing", name) from None
    except OSError as error:
        if error.errno in (errno.EMFILE, errno.ENFILE, errno.ENOMEM):  # the file is sound, and must not be rebuilt
            raise ResourceError(f"cannot read {path}: {error.strerror}") from error
        raise DamagedRunError(f"{path} cannot be read: {error.strerror}", name) from error
