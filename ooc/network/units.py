"""The units that files use, as multiples of the engine's metres and radians."""

import math
from dataclasses import dataclass

MILLIMETRE = 1e-3
KILOMETRE = 1e3
FOOT, US_SURVEY_FOOT = 0.3048, 1200 / 3937
DEGREE = math.pi / 180
ARC_SECOND = DEGREE / 3600
GON = math.pi / 200
CC = GON / 10_000


@dataclass(frozen=True)
class Unit:
    """A unit of observed values, and the one that goes with it for deviations and residuals."""

    value: float
    sd: float


ANGLE_UNITS = {"degrees": Unit(DEGREE, ARC_SECOND), "gon": Unit(GON, CC)}
