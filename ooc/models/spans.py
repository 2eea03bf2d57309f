"""Lengths and vectors between two sites in space."""

import numpy as np

from ooc.arrays import Floats
from ooc.models.geodesy import Spheroid
from ooc.models.lines import length_of
from ooc.models.sights import Equation, Linearized, Sights
from ooc.models.sites import AXES, EAST_RADIUS, HEIGHT, LAT_DEG, NORTH_RADIUS, SEPARATION, XYZ


def axes_of(site: Floats) -> Floats:
    return site[:, AXES].reshape(-1, 3, 3)


def line_between(sights: Sights) -> Floats:
    """From the instrument to the target, each above its mark along its own normal."""
    line = sights.end[:, XYZ] - sights.start[:, XYZ]
    for site, height in (sights.start, -sights.instrument_height), (sights.end, sights.target_height):
        if np.any(height):
            line += np.reshape(height, (-1, 1)) * axes_of(site)[:, 2]
    return line


def by_mark(site: Floats, height_m: Floats | float, gradient: Floats) -> Floats:
    """Partials by the shifts of marks, from the geocentric gradient at points that far above them."""
    return _levered(site, height_m, np.einsum("mij,mj->mi", axes_of(site), gradient))


def _levered(site: Floats, height_m: Floats | float, partials: Floats) -> Floats:
    """Normals diverge, so a point above a mark moves farther than the mark does."""
    if not np.any(height_m):
        return partials
    levered = partials.copy()
    levered[:, :2] *= 1 + np.reshape(height_m, (-1, 1)) / site[:, EAST_RADIUS : NORTH_RADIUS + 1]
    return levered


def vector_component(axis: int) -> Equation:
    def component(sights: Sights) -> Linearized:
        by_start = _levered(sights.start, sights.instrument_height, axes_of(sights.start)[:, :, axis])
        by_end = _levered(sights.end, sights.target_height, axes_of(sights.end)[:, :, axis])
        return line_between(sights)[:, axis], (-by_start, by_end)

    return component


def slope_distance(sights: Sights) -> Linearized:
    length, unit = length_of(line_between(sights))
    by_start = -by_mark(sights.start, sights.instrument_height, unit)
    return length, (by_start, by_mark(sights.end, sights.target_height, unit))


def chord(sights: Sights) -> Linearized:
    """Between the foot points on the ellipsoid."""
    start, end = sights.start, sights.end
    length, (by_start, by_end) = slope_distance(Sights(start, end, None, -start[:, HEIGHT], -end[:, HEIGHT]))
    by_start[:, 2] = by_end[:, 2] = 0
    return length, (by_start, by_end)


def sea_level_arc(spheroid: Spheroid, sights: Sights) -> Linearized:
    """The chord, raised to the geoid and bent to an arc, on the Gaussian sphere of the mean latitude."""
    start, end = sights.start, sights.end
    c, by_chord = chord(sights)
    lat = np.radians(start[:, LAT_DEG] + end[:, LAT_DEG]) / 2
    meridian, prime_vertical = spheroid.radii(lat)
    gaussian, n1, n2 = np.sqrt(meridian * prime_vertical), start[:, SEPARATION], end[:, SEPARATION]
    stretch, radius = (1 + n1 / gaussian) * (1 + n2 / gaussian), gaussian + (n1 + n2) / 2
    raised = np.sqrt(c * c * stretch + (n2 - n1) ** 2)
    half_angle = np.arcsin(raised / (2 * radius))

    by_raised = 1 / np.cos(half_angle)
    raised_by_gaussian = -c * c * stretch * (n1 / (gaussian + n1) + n2 / (gaussian + n2)) / (2 * raised * gaussian)
    by_gaussian = 2 * (half_angle - np.tan(half_angle)) + by_raised * raised_by_gaussian
    e2 = spheroid.eccentricity_squared
    by_latitude = by_gaussian * gaussian * e2 * np.sin(2 * lat) / (1 - e2 * np.sin(lat) ** 2)
    for site, partials in zip((start, end), by_chord, strict=True):
        partials *= (by_raised * c * stretch / raised)[:, None]
        partials[:, 1] += by_latitude / (2 * site[:, NORTH_RADIUS])
    return 2 * radius * half_angle, by_chord
