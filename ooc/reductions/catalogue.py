"""Reference frames, the operations between them, and plate models, from PROJ's own files."""

import functools
import re
import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
from pyproj.exceptions import ProjError
from pyproj.transformer import TransformerGroup

from ooc.arrays import Floats
from ooc.errors import InputError
from ooc.models.geodesy import Spheroid
from ooc.models.map_grid import outside

WORST_ACCURACY_M = 1.0
PROBE_M = 1e5
_PLATE_MODELS = ("ITRF2014", "ITRF2020", "ITRF2008")
_EARTH = Spheroid(6_378_137.0, 1 / 298.257222101)


@dataclass(frozen=True)
class ReferenceFrame:
    name: str
    code: str
    dynamic: bool  # coordinates in it change with the plates
    shape: tuple[float, float]


@dataclass
class Operation:
    name: str
    accuracy_m: float | None
    bounds: tuple[float, ...]
    transformer: Any

    @property
    def needs_epoch(self) -> bool:
        return "t_epoch" in self.transformer.definition

    def __call__(self, xyz: Floats, year: Floats | float) -> Floats:
        """Of any shape (..., 3). pyproj takes an array of one number for a scalar, so the first point goes twice."""
        points = np.column_stack([xyz.reshape(-1, 3), np.broadcast_to(year, xyz.shape[:-1]).ravel()])
        moved = self.transformer.transform(*np.concatenate([points[:1], points]).T.copy())
        return np.column_stack(moved[:3])[1:].reshape(xyz.shape)


def frame_named(name: str) -> ReferenceFrame | None:
    """By its name or an EPSG code. IGS's realizations count as the ITRFs that they are aligned to."""
    pyproj.network.set_network_enabled(False)
    key = _key(name)
    if numbered := re.fullmatch(r"(?:EPSG)?([0-9]{4,5})", key):
        try:
            key = _key(getattr(pyproj.CRS(int(numbered[1])).geodetic_crs, "name", ""))
        except ProjError:
            return None
    if itrf := re.fullmatch(r"(?:ITRF|IGS|IGB)(?:19|20)?([0-9]{2})", key):
        key = f"ITRF{'20' * (int(itrf[1]) < 80)}{itrf[1]}"
    if key not in _geocentric_codes():
        return None
    crs: Any = pyproj.CRS(int(code := _geocentric_codes()[key]))
    inverse = crs.ellipsoid.inverse_flattening
    shape = crs.ellipsoid.semi_major_metre, inverse and 1 / inverse
    return ReferenceFrame(crs.name, code, crs.datum.type_name.startswith("Dynamic"), shape)


def operation(source: ReferenceFrame, target: ReferenceFrame, centre: Floats) -> Operation:
    """PROJ's best that is a rigid motion and a scale, preferring those whose area holds the geocentric `centre`."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of grids that are not installed
        try:
            offered = TransformerGroup(int(source.code), int(target.code), allow_ballpark=False).transformers
        except (ProjError, IndexError):
            offered = []
    found = [
        Operation(_named(each.description), each.accuracy, each.area_of_use.bounds, each)
        for each in offered
        if 0 <= each.accuracy <= WORST_ACCURACY_M and each.area_of_use
    ]
    lat, lon = np.degrees(_EARTH.geodetic(centre[None])[:2])
    for each in sorted(found, key=lambda each: bool(outside(each.bounds, lat, lon)[0])):
        moved = each(centre + PROBE_M * np.array([[0, 0, 0], [1, 1, 1], [-1, -1, -1], [1, -1, 0], [-1, 1, 0]]), 2020.0)
        with np.errstate(invalid="ignore"):
            if abs(moved[1::2] + moved[2::2] - 2 * moved[0]).max() < 1e-5:
                return each
    hint = "; name its realization, such as WGS84(G2139)" * ("WGS 84" in (source.name, target.name))
    raise InputError(
        f"PROJ has no three-dimensional route from {source.name} to {target.name} that is good to "
        f"{WORST_ACCURACY_M:g} m{hint}"
    )


def plate_model(name: str) -> tuple[ReferenceFrame, Operation]:
    """The model's frame, and the plate's motion since the year 2000. A name such as ITRF2020:AUST picks the model."""
    model, _, plate = name.upper().rpartition(":")
    for each in _PLATE_MODELS if re.fullmatch("[A-Z]{4}", plate) else ():
        if model in ("", each) and (frame := frame_named(each)):
            try:
                motion = pyproj.Transformer.from_pipeline(f"+init={each}:{plate} +t_epoch=2000")
            except ProjError:
                continue
            return frame, Operation(f"{each} plate motion model, {plate}", None, (-180, -90, 180, 90), motion)
    raise InputError(
        f"--plate {name} is unknown; PROJ has ANTA, ARAB, AUST, EURA, INDI, NOAM, NUBI, PCFC, SOAM and more"
    )


@functools.cache
def _geocentric_codes() -> dict[str, str]:
    listed = pyproj.database.query_crs_info("EPSG", pyproj.enums.PJType.GEOCENTRIC_CRS)
    return {_key(each.name): each.code for each in listed}


def _key(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper())


def _named(description: str) -> str:
    return " + ".join(step for step in description.split(" + ") if not step.startswith("Conversion from"))
