"""Writes geoid grids in each format, from a function of latitude and longitude in degrees. Imports nothing of ooc."""

import struct

import numpy as np
import tifffile

AREA = {"south": -39.0, "west": 143.0, "step": 0.05, "rows": 61, "columns": 81}


def _nodes(surface, south, west, step, rows, columns):
    return surface(*np.meshgrid(south + step * np.arange(rows), west + step * np.arange(columns), indexing="ij"))


def gtx(path, surface, **area):
    area = AREA | area
    header = struct.pack(
        ">4d2i", area["south"], area["west"], area["step"], area["step"], area["rows"], area["columns"]
    )
    path.write_bytes(header + np.nan_to_num(_nodes(surface, **area), nan=-88.8888).astype(">f4").tobytes())
    return path


def geotiff(path, surface, corner=False, scaled=False, kind="VERTICAL_OFFSET_GEOGRAPHIC_TO_VERTICAL", **area):
    """Tiled, with the floating-point predictor; or `scaled` to integers in strips. `corner` ties a pixel's corner."""
    area = AREA | area
    values, step, shift = _nodes(surface, **area)[::-1], area["step"], corner * area["step"] / 2
    about = f'<Item name="TYPE">{kind}</Item>'
    options = {"tile": (16, 32), "compression": "deflate", "predictor": 3}
    if scaled:
        about += '<Item name="SCALE" sample="0" role="scale">1e-6</Item>'
        values, options = np.rint(values * 1e6), {"rowsperstrip": 7, "compression": "lzw"}
    north = area["south"] + step * (area["rows"] - 1)
    tags = [
        (33550, "d", 3, (step, step, 0)),
        (33922, "d", 6, (0, 0, 0, area["west"] - shift, north + shift, 0)),
        (34735, "H", 16, (1, 1, 1, 3, 1024, 0, 1, 2, 1025, 0, 1, 1 if corner else 2, 2048, 0, 1, 7844)),
        (42112, "s", 0, f"<GDALMetadata>{about}</GDALMetadata>"),
        (42113, "s", 0, "-32768"),
    ]
    values = np.nan_to_num(values, nan=-32768).astype("i4" if scaled else "f4")
    tifffile.imwrite(path, values, extratags=tags, metadata=None, **options)
    return path


def ntv2(path, *subgrids, fourth=0.0):
    """Each subgrid is a surface with its area. Its deflections are 2″ and -3″ throughout."""

    def records(**values):
        packed = {int: lambda v: struct.pack("<i4x", v), float: lambda v: struct.pack("<d", v)}
        fields = (packed.get(type(v), lambda v: v.ljust(8).encode())(v) for v in values.values())
        return b"".join(key.ljust(8).encode() + field for key, field in zip(values, fields, strict=True))

    data = records(NUM_OREC=11, NUM_SREC=11, NUM_FILE=len(subgrids), GS_TYPE="SECONDS", VERSION="1")
    data += records(SYSTEM_F="GDA2020", SYSTEM_T="AHD_1971", MAJOR_F=0.0, MINOR_F=0.0, MAJOR_T=0.0, MINOR_T=0.0)
    for surface, area in subgrids:
        south, west, step, rows, columns = (AREA | area).values()
        data += records(SUB_NAME="A", PARENT="NONE", CREATED="", UPDATED="")
        data += records(S_LAT=3600.0 * south, N_LAT=3600.0 * (south + step * (rows - 1)))
        data += records(E_LONG=-3600.0 * (west + step * (columns - 1)), W_LONG=-3600.0 * west)
        data += records(LAT_INC=3600.0 * step, LONG_INC=3600.0 * step, GS_COUNT=rows * columns)
        values = _nodes(surface, **AREA | area)[:, ::-1]
        data += np.stack(np.broadcast_arrays(values, 2, -3, fourth), axis=-1).astype("<f4").tobytes()
    path.write_bytes(data + records(END=0))
    return path
