"""The stereographic map of the ellipsoid's conformal sphere, on which the reductions of a line have closed forms."""

import numpy as np

from ooc.arrays import Array, Floats, Ints
from ooc.models.geodesy import Spheroid, local_axes


class Projection:
    """Points of the map are north + i east, in metres. It is centred on the given longitudes and latitudes."""

    def __init__(self, spheroid: Spheroid, lon: Floats, lat: Floats) -> None:
        self.spheroid, self.diameter_m = spheroid, 2 * spheroid.semi_major_m
        x, y, z = self._on_sphere(lon, lat).sum(axis=0) if len(lon) else (1.0, 0.0, 0.0)
        centre_lat = np.arctan2(z, np.hypot(x, y))
        self.axes = local_axes(np.array([centre_lat]), np.array([np.arctan2(y, x)]))[0]
        self.pole = np.tan(np.pi / 4 - centre_lat / 2)

    def forward(self, lon: Floats, lat: Floats) -> Array:
        east, north, up = self.axes @ self._on_sphere(lon, lat).T
        point: Array = self.diameter_m * (north + 1j * east) / (1 + up)
        return point

    def inverse(self, point: Array) -> tuple[Floats, Floats]:
        """Longitude and latitude."""
        w = point / self.diameter_m
        x, y, z = self.axes.T @ np.array([2 * w.imag, 2 * w.real, 1 - np.abs(w) ** 2])
        lat = conformal = np.arctan2(z, np.hypot(x, y))
        for _ in range(5):
            lat = lat + conformal - self.spheroid.conformal(lat)
        return np.arctan2(y, x), lat

    def arc_to_chord(self, point: Array, start: Ints, end: Ints) -> Floats:
        """What to add to a direction."""
        return np.angle(self.diameter_m**2 + point[start].conj() * point[end])

    def north(self, point: Array) -> Floats:
        """The bearing of the meridian on the map."""
        w = point / self.diameter_m
        return np.angle((self.pole - w) * (1 + w * self.pole))

    def chord(self, length_m: Floats, start: Array, end: Array) -> Floats:
        """The length on the map of a geodesic between about these points."""
        radius_m, stretch = np.zeros(len(start)), np.ones(len(start))
        for point in (start, end):
            lat = np.clip(self.inverse(point)[1], -1.57, 1.57)
            radius_m += self.spheroid.radii(lat)[1] * np.cos(lat) / np.cos(self.spheroid.conformal(lat)) / 2
            stretch *= 1 + np.abs(point / self.diameter_m) ** 2
        return self.diameter_m * np.sin(length_m / (2 * radius_m)) * np.sqrt(stretch)

    def _on_sphere(self, lon: Floats, lat: Floats) -> Floats:
        lat = self.spheroid.conformal(lat)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
