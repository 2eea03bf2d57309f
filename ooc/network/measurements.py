"""A measurement is one row, or the two or three consecutive rows of a vector or an observed position."""

import numpy as np

from ooc.arrays import Floats, Ints, any_in_row, ranges, starts_of
from ooc.network.kinds import CODE, GEOCENTRIC, KINDS

_COMPONENTS = [
    ("dx", "dy", "dz"),
    ("x", "y", "z"),
    ("east_difference", "north_difference", "height_difference"),
    ("east", "north", "height"),
    ("longitude", "latitude", "ellipsoidal_height"),
]
FIRST_COMPONENTS = [CODE[names[0]] for names in _COMPONENTS]


def components_of(kind: Ints, ends: Ints, line: Ints) -> Ints:
    """Each row's place in its measurement."""
    place = np.zeros(len(kind), np.uint8)
    for names in _COMPONENTS:
        at = np.flatnonzero(kind == CODE[names[0]])
        for k, name in enumerate(names[1:], 1):
            at = at[at + 1 < len(kind)]
            at = at[kind[at + 1] == CODE[name]]
            together = (line[at + 1] == line[at]) | (name in GEOCENTRIC)  # a DNA file gives those a line each
            at = at[together & ~any_in_row(ends[at + 1] != ends[at])] + 1
            place[at] = k
    return place


def measurement_starts(place: Ints, row: Ints) -> Ints:
    """Where each starts among these rows, whose numbers are `row`, and the total."""
    follows = (place > 0) & (np.diff(row, prepend=-2) == 1)
    return np.append(np.flatnonzero(~follows), len(place))


def kind_names(first_kind: Ints, size: Ints) -> Ints:
    """Places in `names()`: a measurement's kind is `vector` or `position` if it has several rows."""
    of_station = np.array([kind.stations == 1 for kind in KINDS])[first_kind]
    return np.where(size > 1, len(KINDS) + of_station, first_kind)


def names() -> list[str]:
    return [*(kind.name for kind in KINDS), "vector", "position"]


def linked(place: Ints, links: Ints | None, covariance: Floats | None) -> tuple[Ints, Floats]:
    """The skyline, with zeros that make each measurement part of one cluster."""
    if links is None or covariance is None:
        links, covariance = np.zeros(len(place), np.int64), np.zeros(0)
    wider = np.maximum(links, place).astype(np.int64)
    values = np.zeros(wider.sum())
    values[ranges(starts_of(wider)[1:] - links, links)] = covariance
    return wider, values
