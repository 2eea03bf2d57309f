"""What an observation equation takes and gives, and the equations that are made from others."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ooc.arrays import Floats


@dataclass
class Sights:
    """Observations of one kind. Their stations are rows of what the frame's `locate` gives."""

    start: Floats
    end: Floats
    back: Floats | None = None
    instrument_height: Floats | float = 0.0
    target_height: Floats | float = 0.0
    astronomic_longitude: Floats | float = 0.0


# The computed values (m,), and their partials by the east, north and up shifts of from, to and back: (m, 3) each.
Linearized = tuple[Floats, tuple[Floats, ...]]
Equation = Callable[[Sights], Linearized]


def angle_between(bearing: Equation) -> Equation:
    """The clockwise angle from `back` to `end`, given the equation of a bearing."""

    def angle(sights: Sights) -> Linearized:
        assert sights.back is not None
        fore, (start_by_fore, by_end) = bearing(sights)
        back, (start_by_back, by_back) = bearing(Sights(sights.start, sights.back))
        return fore - back, (start_by_fore - start_by_back, by_end, -by_back)

    return angle


def offset_of(distance: Equation, bearing: Equation) -> Equation:
    """How far `start` lies to the right of the line from `back` to `end`, by its distance and angle at `back`."""
    angle = angle_between(bearing)

    def offset(sights: Sights) -> Linearized:
        assert sights.back is not None
        length, (back_by_length, start_by_length) = distance(Sights(sights.back, sights.start))
        turn, (back_by_turn, start_by_turn, end_by_turn) = angle(Sights(sights.back, sights.start, sights.end))
        sine, arm = np.sin(turn)[:, None], (length * np.cos(turn))[:, None]
        by_start, by_back = sine * start_by_length + arm * start_by_turn, sine * back_by_length + arm * back_by_turn
        return length * sine[:, 0], (by_start, arm * end_by_turn, by_back)

    return offset


def complement_of(zenith: Equation) -> Equation:
    """The vertical angle, given the equation of the zenith angle."""

    def vertical_angle(sights: Sights) -> Linearized:
        value, partials = zenith(sights)
        return np.pi / 2 - value, tuple(-each for each in partials)

    return vertical_angle


def difference_of(coordinate: Equation) -> Equation:
    """The value at `end` less that at `start`, given the equation of one station's coordinate."""

    def difference(sights: Sights) -> Linearized:
        start, (by_start,) = coordinate(sights)
        end, (by_end,) = coordinate(Sights(sights.end, sights.end))
        return end - start, (-by_start, by_end)

    return difference


def along(component: int, values: Floats) -> Floats:
    """(m, 3) partials that are zero but for one component."""
    partials = np.zeros((len(values), 3))
    partials[:, component] = values
    return partials


def wrapped(radians: Floats) -> Floats:
    """Into [-π, π]."""
    return radians - 2 * np.pi * np.rint(radians / (2 * np.pi))
