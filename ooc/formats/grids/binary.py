"""NTv2 geoid grids as DynAdjust writes them, and GTX."""

import math
import struct
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ooc.arrays import Floats, Ints
from ooc.formats.source import FileFault, shown
from ooc.models.geoid_grid import GeoidGrid, Lattice
from ooc.network.units import ARC_SECOND

MOST_SUBGRIDS = 1000
_RECORD, _RECORDS = 16, 11
_GTX_HEADER, _GTX_NO_DATA = struct.Struct(">4d2i"), np.float32(-88.8888)
_UNITS = {"SECONDS": ARC_SECOND, "RADIANS": 1.0}


def read_gtx(file: Path) -> GeoidGrid:
    with file.open("rb") as stream:
        *limits, rows, columns = _GTX_HEADER.unpack(stream.read(_GTX_HEADER.size).ljust(_GTX_HEADER.size, b"\0"))
    if min(rows, columns) < 1 or file.stat().st_size != _GTX_HEADER.size + 4 * rows * columns:
        raise FileFault("not a geoid grid in NTv2, GTX or GeoTIFF, or one that is cut short")

    def nodes(*window: slice | Ints) -> Floats:
        values = _window(file, ">f4", _GTX_HEADER.size, (rows, columns, 1), *window)
        return np.where(values == _GTX_NO_DATA, np.nan, values)

    return GeoidGrid([Lattice(limits[0], limits[1], limits[2], limits[3], rows, columns, nodes)])


def read_ntv2(file: Path) -> GeoidGrid:
    with file.open("rb") as stream:
        about = _records(stream, "NUM_OREC NUM_FILE GS_TYPE SYSTEM_F")
        order = "<" if about["NUM_OREC"][0] else ">"
        (count,), unit = struct.unpack_from(f"{order}i", about["NUM_FILE"]), _text(about["GS_TYPE"]).upper()
        if not 0 < count <= MOST_SUBGRIDS:
            raise FileFault(f"it has {count:,} subgrids, not 1 to {MOST_SUBGRIDS:,}")
        if unit not in _UNITS:
            raise FileFault(f"its GS_TYPE is {shown(unit)}, not {' or '.join(_UNITS)}")
        lattices = [_subgrid(file, stream, order, _UNITS[unit]) for _ in range(count)]
    return GeoidGrid(lattices, _text(about["SYSTEM_F"]))


def _subgrid(file: Path, stream: BinaryIO, order: str, unit: float) -> Lattice:
    """Its limits are in arc seconds, with longitudes positive west. Nodes begin in the south-east."""
    keys = "S_LAT N_LAT E_LONG W_LONG LAT_INC LONG_INC"
    about = _records(stream, f"{keys} GS_COUNT")
    south, north, east, west, up, left = (struct.unpack(f"{order}d", about[key])[0] / 3600 for key in keys.split())
    (count,) = struct.unpack_from(f"{order}i", about["GS_COUNT"])
    spans = [(north - south) / up, (west - east) / left] if up > 0 and left > 0 else [math.nan]
    if not all(0 <= span < 1e9 for span in spans) or math.prod(round(span) + 1 for span in spans) != count:
        raise FileFault("a subgrid's limits and steps do not agree with its count of nodes")
    rows, columns, first = round(spans[0]) + 1, round(spans[1]) + 1, stream.tell()
    if stream.seek(first + _RECORD * count) > file.stat().st_size:
        raise FileFault("the grid is cut short")
    read = partial(_window, file, f"{order}f4", first, (rows, columns, 4))

    def nodes(*window: slice | Ints) -> Floats:
        values = read(*window)
        if ((values[..., 3] != 0) & (abs(values[..., 0]) < 999)).any():
            raise FileFault("its nodes have four values, so this is a grid of datum shifts and not a geoid")
        return values[..., :3] * np.array([1, unit, unit])

    return Lattice(south, -east, up, -left, rows, columns, nodes)


def _records(stream: BinaryIO, needed: str) -> dict[str, bytes]:
    data = stream.read(_RECORD * _RECORDS)
    found = {_text(data[at : at + 8]): data[at + 8 : at + 16] for at in range(0, len(data) - 15, _RECORD)}
    for key in set(needed.split()) - found.keys():
        raise FileFault(f"the NTv2 header is damaged or cut short: it has no {key}")
    return found


def _text(field: bytes) -> str:
    return field.partition(b"\0")[0].decode("latin-1").strip()


def _window(file: Path, kind: str, offset: int, shape: tuple[int, int, int], *window: slice | Ints) -> Floats:
    """Mapped anew each time, so that the pages that were read do not stay in the resident memory."""
    return np.array(np.memmap(file, kind, "r", offset, shape)[window[0]][:, window[1]], np.float32)
