"""GeoTIFF grids in latitude and longitude, with separations in the first band."""

import logging
import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from itertools import islice, product
from pathlib import Path
from typing import Any

import numpy as np

from ooc.arrays import Floats, Ints
from ooc.formats.grids.binary import MOST_SUBGRIDS
from ooc.formats.source import FileFault, shown
from ooc.models.geoid_grid import GeoidGrid, Lattice

MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
MOST_SEGMENT_NODES = 1 << 24
_CACHED_NODES = 1 << 22
_COMPRESSIONS = {1: "none", 5: "LZW", 8: "deflate", 32946: "deflate", 32773: "PackBits", 50000: "Zstandard"}
_SCALE, _TIEPOINT, _KEYS, _METADATA, _NO_DATA = 33550, 33922, 34735, 42112, 42113  # tags
_MODEL, _RASTER, _GEOGRAPHIC, _POINTS = 1024, 1025, 2, 2  # keys, and their values


def read(file: Path, stack: ExitStack) -> GeoidGrid:
    import tifffile

    logging.getLogger("tifffile").disabled = True
    with _damage_reported():
        pages: list[Any] = list(islice(stack.enter_context(tifffile.TiffFile(file)).pages, MOST_SUBGRIDS))
        if not (lattices := [_lattice(page) for page in pages if not (page.is_reduced or page.is_mask)]):
            raise FileFault("the TIFF has no image")
        return GeoidGrid(lattices)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except FileFault:
        raise
    except Exception as error:  # its decoders raise errors of every type
        raise FileFault(f"the TIFF is damaged or cut short ({str(error)[:100]})") from None


def _lattice(page: Any) -> Lattice:
    scale, tie, directory = (page.tags.valueof(tag) for tag in (_SCALE, _TIEPOINT, _KEYS))
    keys = dict(zip(directory[4::4], directory[7::4], strict=False)) if directory else {}
    if not (scale and tie) or keys.get(_MODEL) != _GEOGRAPHIC:
        raise FileFault("the TIFF is not a grid in latitude and longitude")
    if page.compression not in _COMPRESSIONS:
        raise FileFault(f"its compression is not one of {', '.join(dict.fromkeys(_COMPRESSIONS.values()))}")
    items = re.findall(r'<Item name="(\w+)"([^>]*)>([^<]*)<', page.tags.valueof(_METADATA) or "")
    about = {name.upper(): text.strip() for name, more, text in items if "sample" not in more or 'sample="0"' in more}
    if about.get("TYPE", "GEOGRAPHIC_TO_VERTICAL").removeprefix("VERTICAL_OFFSET_") != "GEOGRAPHIC_TO_VERTICAL":
        raise FileFault(f"this is a grid of the type {shown(about['TYPE'])}, not a geoid")
    if about.get("UNITTYPE", "m").lower() not in ("m", "metre", "meter", "metres", "meters"):
        raise FileFault(f"its unit is {shown(about['UNITTYPE'])}, not the metre")
    half = 0.5 * (keys.get(_RASTER) != _POINTS)  # else the tie point is a pixel's corner
    first = tie[4] - (half - tie[1]) * scale[1], tie[3] + (half - tie[0]) * scale[0]
    band = _Band(page, float(about.get("SCALE", 1)), float(about.get("OFFSET", 0)))
    return Lattice(*first, -scale[1], scale[0], int(page.imagelength), int(page.imagewidth), band.nodes)


class _Band:
    """Decodes only the tiles or strips that a window touches."""

    def __init__(self, page: Any, scale: float, offset: float) -> None:
        self._page, self._scale, self._offset = page, scale, offset
        self._no_data = float(page.tags.valueof(_NO_DATA) or "nan")
        self._height = int(page.tilelength if page.is_tiled else page.rowsperstrip)
        self._width = int(page.tilewidth if page.is_tiled else page.imagewidth)
        if not 0 < self._height * self._width * page.samplesperpixel <= MOST_SEGMENT_NODES:
            raise FileFault(f"a tile or strip has more than {MOST_SEGMENT_NODES:,} nodes; save the grid tiled")
        self._segment = lru_cache(max(_CACHED_NODES // (self._height * self._width), 1))(self._decoded)

    def nodes(self, rows: slice, columns: Ints) -> Floats:
        height, width = self._height, self._width
        values, across = np.empty((rows.stop - rows.start, len(columns))), -(-self._page.imagewidth // width)
        for i, j in product(range(rows.start // height, (rows.stop - 1) // height + 1), np.unique(columns // width)):
            first, end, own = max(rows.start, i * height), min(rows.stop, (i + 1) * height), columns // width == j
            with _damage_reported():
                part = self._segment(int(i * across + j))[first - i * height : end - i * height]
                values[first - rows.start : end - rows.start, own] = part[:, columns[own] % width]
        return values[..., None]

    def _decoded(self, index: int) -> Floats:
        page, handle = self._page, self._page.parent.filehandle
        if not (count := min(page.databytecounts[index], handle.size)):
            return np.full((self._height, self._width), np.nan)
        handle.seek(page.dataoffsets[index])
        raw = page.decode(handle.read(count), index)[0][0, :, :, 0]
        with np.errstate(all="ignore"):
            missing = raw == (raw.dtype.type(self._no_data) if raw.dtype.kind == "f" else self._no_data)
            return np.where(missing, np.nan, raw.astype(float) * self._scale + self._offset)
