"""What the two curved frames know of each station, how it moves, and the equations of its own coordinates."""

import numpy as np

from ooc.arrays import Floats
from ooc.models.geodesy import Spheroid, leaned
from ooc.models.sights import Linearized, Sights, along

# The columns of a site. The radii are those of curvature, at the station's height. Only `Space` has XYZ and AXES.
LON_DEG, LAT_DEG, SIN_LAT, COS_LAT, EAST_RADIUS, NORTH_RADIUS, HEIGHT, SEPARATION, XI, ETA = range(10)
XYZ, AXES = slice(10, 13), slice(13, 22)
AT_POLE = 1e-9  # of the cosine of the latitude: within 6 mm


def sites_at(spheroid: Spheroid, lon_deg: Floats, lat_deg: Floats, height_m: Floats, geoid: Floats | None) -> Floats:
    lat = np.radians(lat_deg)
    meridian, prime_vertical = spheroid.radii(lat)
    geoid = np.zeros((len(lat), 3)) if geoid is None else geoid
    radii = prime_vertical + height_m, meridian + height_m
    return np.column_stack([lon_deg, lat_deg, np.sin(lat), np.cos(lat), *radii, height_m, geoid])


def travelled(spheroid: Spheroid, lat: Floats, height_m: Floats | float, shift_m: Floats) -> tuple[Floats, Floats]:
    """The latitude, and the gain in longitude, after level shifts. Due east keeps to the parallel."""
    meridian, prime_vertical = spheroid.radii(lat)
    east, north = shift_m[:, 0] / (prime_vertical + height_m), shift_m[:, 1] / (meridian + height_m)
    new_lat, gain = leaned(lat, east, north)
    cosine = np.cos(lat)
    on_parallel = (north == 0) & ((cosine > AT_POLE) | (east == 0))
    return np.where(on_parallel, lat, new_lat), np.where(on_parallel, east / cosine, gain)


def on_surface(site: Floats, by_foot: Floats) -> Floats:
    """Partials by the shifts of stations, from those by the shifts of their foot points on the ellipsoid."""
    by_foot[:, :2] *= 1 - site[:, HEIGHT, None] / site[:, EAST_RADIUS : NORTH_RADIUS + 1]
    by_foot[:, 2] = 0
    return by_foot


def longitude_by_east(site: Floats) -> Floats:
    return 1 / (site[:, EAST_RADIUS] * site[:, COS_LAT])


def latitude(sights: Sights) -> Linearized:
    return np.radians(sights.start[:, LAT_DEG]), (along(1, 1 / sights.start[:, NORTH_RADIUS]),)


def longitude(sights: Sights) -> Linearized:
    return np.radians(sights.start[:, LON_DEG]), (along(0, longitude_by_east(sights.start)),)


def astronomic_latitude(sights: Sights) -> Linearized:
    """φ + ξ"""
    value, partials = latitude(sights)
    return value + sights.start[:, XI], partials


def astronomic_longitude(sights: Sights) -> Linearized:
    """λ + η / cos φ"""
    site = sights.start
    value, (by_start,) = longitude(sights)
    excess = site[:, ETA] / site[:, COS_LAT]
    by_start[:, 1] = excess * site[:, SIN_LAT] / (site[:, COS_LAT] * site[:, NORTH_RADIUS])
    return value + excess, (by_start,)


COORDINATE_EQUATIONS = {
    "latitude": latitude,
    "longitude": longitude,
    "astronomic_latitude": astronomic_latitude,
    "astronomic_longitude": astronomic_longitude,
}
