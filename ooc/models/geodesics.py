"""Equations along the geodesic between two sites. Notation follows Karney's Algorithms for geodesics."""

import numpy as np

from ooc.arrays import Floats
from ooc.models.geodesy import Spheroid
from ooc.models.sights import Linearized, Sights, wrapped
from ooc.models.sites import (
    COS_LAT,
    EAST_RADIUS,
    ETA,
    LAT_DEG,
    LON_DEG,
    NORTH_RADIUS,
    SIN_LAT,
    longitude_by_east,
    on_surface,
)

_SHORT_M = 100_000.0  # up to which a mean curvature gives the partials to 1e-9
_NODES = 16


class Geodesics:
    """Azimuths are for stations on the ellipsoid; the distance is also right for stations above it."""

    def __init__(self, spheroid: Spheroid) -> None:
        from pyproj import Geod  # slow to load, and most networks do without

        self._spheroid = spheroid
        self._geod = Geod(a=spheroid.semi_major_m, f=spheroid.flattening)

    def distance(self, sights: Sights) -> Linearized:
        outward, backward, length = self._inverse(sights)
        by_start, by_end = (
            np.column_stack([-np.sin(azimuth), -np.cos(azimuth), np.zeros_like(length)])
            for azimuth in (outward, backward)
        )
        return length, (on_surface(sights.start, by_start), on_surface(sights.end, by_end))

    def chord(self, sights: Sights) -> Linearized:
        """The straight line between two stations on the ellipsoid, with X in the first one's meridian."""
        start, end, polar = sights.start.T, sights.end.T, 1 - self._spheroid.eccentricity_squared
        turn = np.radians(end[LON_DEG] - start[LON_DEG])
        sine, cosine, parallel = np.sin(turn), np.cos(turn), end[EAST_RADIUS] * end[COS_LAT]
        x, y = parallel * cosine - start[EAST_RADIUS] * start[COS_LAT], parallel * sine
        z = polar * (end[EAST_RADIUS] * end[SIN_LAT] - start[EAST_RADIUS] * start[SIN_LAT])
        length = np.sqrt(x * x + y * y + z * z)
        by_start = -y, start[SIN_LAT] * x - start[COS_LAT] * z, 0 * x
        by_end = cosine * y - sine * x, end[COS_LAT] * z - end[SIN_LAT] * (cosine * x + sine * y), 0 * x
        return length, tuple(np.column_stack(each) / length[:, None] for each in (by_start, by_end))

    def direction(self, sights: Sights) -> Linearized:
        """The azimuth, with partials that leave out the turning of the meridian: it is the same for all targets."""
        outward, backward, length = self._inverse(sights)
        reduced_length, scale = self._spreading(sights, outward, length)
        by_start, by_end = (
            np.column_stack([-np.cos(azimuth) * size, np.sin(azimuth) * size, np.zeros_like(length)])
            for azimuth, size in ((outward, scale / reduced_length), (backward, 1 / reduced_length))
        )
        return outward, (by_start, by_end)

    def azimuth(self, sights: Sights) -> Linearized:
        value, (by_start, by_end) = self.direction(sights)
        by_start[:, 0] += sights.start[:, SIN_LAT] * longitude_by_east(sights.start)
        return value, (by_start, by_end)

    def laplace_azimuth(self, sights: Sights) -> Linearized:
        """A + (Λ - λ) sin φ, in which the turning of the meridian cancels."""
        site = sights.start
        value, (by_start, by_end) = self.direction(sights)
        excess = wrapped(sights.astronomic_longitude - np.radians(site[:, LON_DEG]))
        by_start[:, 1] += excess * site[:, COS_LAT] / site[:, NORTH_RADIUS]
        return value + excess * site[:, SIN_LAT], (by_start, by_end)

    def astronomic_azimuth(self, sights: Sights) -> Linearized:
        """A + η tan φ"""
        site = sights.start
        value, (by_start, by_end) = self.azimuth(sights)
        excess = site[:, ETA] / site[:, COS_LAT]
        by_start[:, 1] += excess / (site[:, COS_LAT] * site[:, NORTH_RADIUS])
        return value + excess * site[:, SIN_LAT], (by_start, by_end)

    def _inverse(self, sights: Sights) -> tuple[Floats, Floats, Floats]:
        """The azimuth at each end towards the other, and the length."""
        start, end = sights.start[:, [LON_DEG, LAT_DEG]].T, sights.end[:, [LON_DEG, LAT_DEG]].T
        # This is the largest cost on the ellipsoid, and most lines are observed from both ends: solve each once.
        turned = start[0] > end[0]
        lines = np.concatenate([np.where(turned, end, start), np.where(turned, start, end)])
        order = np.argsort(lines[0] + np.pi * lines[3])
        lines, line = lines.take(order, axis=1), np.empty(len(order), int)
        new = np.append(True, (lines[:, 1:] != lines[:, :-1]).any(axis=0))[: len(order)]
        line[order] = np.cumsum(new) - 1
        there, back, length = (each.take(line) for each in self._geod.inv(*lines.compress(new, axis=1)))
        outward, backward = np.where(turned, back, there), np.where(turned, there, back)
        # A line without a length has no direction, as in the other frames.
        return np.where(length > 0, np.radians(outward), np.nan), np.radians(backward), length

    def _spreading(self, sights: Sights, azimuth: Floats, length: Floats) -> tuple[Floats, Floats]:
        """How far neighbouring geodesics are at the end: the reduced length m₁₂ and the geodesic scale M₁₂."""
        near, far = (length**2 / (site[:, EAST_RADIUS] * site[:, NORTH_RADIUS]) for site in (sights.start, sights.end))
        mean = (near + far) / 2  # of the squared arc, by the Gaussian curvature at each end
        reduced_length = length * (1 - mean / 6 * (1 - mean / 20))
        scale = 1 - (2 * near + far) / 6 * (1 - mean / 12)
        if (long := np.flatnonzero(length > _SHORT_M)).size:
            reduced_length[long], scale[long] = self._exact_spreading(sights.start[long], azimuth[long], length[long])
        return reduced_length, scale

    def _exact_spreading(self, site: Floats, azimuth: Floats, length: Floats) -> tuple[Floats, Floats]:
        """By quadrature over the arc σ of the auxiliary sphere."""
        ratio = 1 - self._spheroid.flattening
        semi_minor = self._spheroid.semi_major_m * ratio
        beta = np.arctan2(ratio * site[:, SIN_LAT], site[:, COS_LAT])
        rise, run = np.sin(beta), np.cos(azimuth) * np.cos(beta)
        first, k_squared = np.arctan2(rise, run), (1 / ratio**2 - 1) * (rise**2 + run**2)
        nodes, weights = np.polynomial.legendre.leggauss(_NODES)

        def speed(sigma: Floats) -> Floats:
            return np.sqrt(1 + k_squared * np.sin(sigma) ** 2)

        def speeds_along(arc: Floats) -> Floats:
            return speed(first + arc * (nodes[:, None] + 1) / 2)

        arc = length / semi_minor
        for _ in range(3):  # Newton's method on s = b ∫ speed dσ
            arc -= (arc * (weights @ speeds_along(arc)) / 2 - length / semi_minor) / speed(first + arc)
        speeds, last = speeds_along(arc), first + arc
        j = arc * (weights @ (speeds - 1 / speeds)) / 2
        sin1, cos1, sin2, cos2 = np.sin(first), np.cos(first), np.sin(last), np.cos(last)
        reduced_length = semi_minor * (speed(last) * cos1 * sin2 - speed(first) * sin1 * cos2 - cos1 * cos2 * j)
        return reduced_length, cos1 * cos2 + sin1 * (speed(last) * sin2 - cos2 * j) / speed(first)
