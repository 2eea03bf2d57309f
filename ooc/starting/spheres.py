"""Stations in space from slope distances alone."""

import numpy as np

from ooc.arrays import Array, Floats, Ints
from ooc.runtime.signals import raise_if_signalled
from ooc.starting.measurements import Measurements
from ooc.starting.projection import Projection

_FLATTEST = 1e-3  # known stations closer to one plane than this part of their spread leave a mirror image


def place_by_spheres(
    slopes: Measurements, point: Array, height: Floats, projection: Projection | None, earth_m: float
) -> None:
    """Fill in `point` and `height`, layer by layer, where slope distances to whole stations fix them."""
    station, other = np.append(slopes.start, slopes.end), np.append(slopes.end, slopes.start)
    radius_m, lift = np.tile(slopes.value, 2), np.append(slopes.lift, -slopes.lift)
    while len(station):
        raise_if_signalled()
        whole = ~np.isnan(point) & ~np.isnan(height)
        station, other, radius_m, lift = (each[~whole[station]] for each in (station, other, radius_m, lift))
        if not (used := whole[other]).any():
            return
        new, row = np.unique(station[used], return_inverse=True)
        # Each station works in a frame that touches the ellipsoid under one of its neighbours.
        origin = np.empty(len(new), complex)
        origin[row] = point[other[used]]
        scale = projection.chord(np.ones(len(new)), origin, origin) if projection else np.ones(len(new))
        arm, own = (point[other[used]] - origin[row]) / scale[row], (point[new] - origin) / scale
        centres = _tangent(earth_m, arm, height[other[used]] - lift[used])
        own_position = _tangent(earth_m, own, height[new])
        own_position[np.isnan(own), :2] = np.nan
        fixed, found = _intersect(row, centres, radius_m[used], own_position)
        if not len(fixed):
            return
        new, level = new[fixed], (found[:, 0] + 1j * found[:, 1]) / (1 + found[:, 2] / earth_m)
        at, rise = origin[fixed] + level * scale[fixed], found[:, 2] + np.abs(level) ** 2 / (2 * earth_m)
        point[new] = np.where(np.isnan(point[new]), at, point[new])
        height[new] = np.where(np.isnan(height[new]), rise, height[new])


def _tangent(earth_m: float, arm: Array, height: Floats) -> Floats:
    level = arm * (1 + np.nan_to_num(height) / earth_m)
    return np.column_stack([level.real, level.imag, height - np.nan_to_num(np.abs(arm)) ** 2 / (2 * earth_m)])


def _intersect(station: Ints, centre: Floats, radius_m: Floats, own: Floats) -> tuple[Ints, Floats]:
    """The stations that their spheres fix without ambiguity, and where. `own` (n, 3) has what is known of them.

    Differences between the equations of spheres are linear, so k unknown components take k + 1 spheres.
    """
    stations, row, counts = np.unique(station, return_inverse=True, return_counts=True)

    def summed(values: Floats) -> Floats:
        sums = np.zeros((len(stations), *values.shape[1:]))
        np.add.at(sums, row, values)
        return sums

    middle = summed(centre) / counts[:, None]
    arm, own = centre - middle[row], own[stations] - middle
    unknown, own = np.isnan(own), np.nan_to_num(own)
    right = ((arm * arm).sum(axis=1) - radius_m**2) / 2 - (arm * own[row]).sum(axis=1)
    spread = np.maximum(summed((arm * arm).sum(axis=1)), 1e-6)
    design = arm * unknown[row]
    normal = summed(design[:, :, None] * design[:, None, :]) + np.eye(3) * (~unknown * spread[:, None])[:, None, :]
    firm = np.linalg.eigvalsh(normal)[:, 0] > _FLATTEST**2 * spread
    normal[~firm] = np.eye(3)
    found = own + np.linalg.solve(normal, summed(design * right[:, None])[:, :, None])[:, :, 0]
    # The linear solution is weak across the plane of the centres, and Gauss-Newton makes up for that.
    for _ in range(4):
        line = found[row] - arm
        length = np.linalg.norm(line, axis=1) + 1e-12
        design = line / length[:, None] * unknown[row]
        normal = summed(design[:, :, None] * design[:, None, :]) + 1e-9 * np.eye(3)
        found += np.linalg.solve(normal, summed(design * (radius_m - length)[:, None])[:, :, None])[:, :, 0]
    return stations[firm], (middle + found)[firm]
