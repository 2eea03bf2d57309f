"""Stations of a run as control for another network: positions, with a covariance that can be inverted."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from ooc.arrays import Floats, Ints, Mask
from ooc.errors import InputError
from ooc.network.correlations import MOST_CORRELATED_ROWS
from ooc.queries.finished import FinishedRun

_ROUND_OFF = 1e-12  # of the largest variance or eigenvalue
_LIFT = 1e-6  # of the smallest true eigenvalue: stiff enough to act as held, and mild enough for the solver


@dataclass
class Control:
    stations: Ints
    weighted: Mask  # (n, 3): components with a variance
    held: Mask  # (n, 3): those without any, being fixed or the whole of a free network's datum
    covariance: Floats  # (3n, 3n) over east, north and up; zero beyond the weighted components

    @classmethod
    def of(cls, run: FinishedRun, stations: Ints, wanted: Mask, warn: Callable[[str], None]) -> Self:
        """Of the (n, 3) `wanted` components, those that the run has."""
        weighted = wanted & run.selection.unknown[stations]
        if weighted.sum() > MOST_CORRELATED_ROWS:
            raise InputError(
                f"{run.path}: {len(stations):,} stations have {weighted.sum():,} correlated coordinates, and at most "
                f"{MOST_CORRELATED_ROWS:,} can be passed on; list only the stations that the other network observes"
            )
        if not run.facts["sd_scale"]:
            raise InputError(f"{run.path} has a σ₀ of 0, and so no a posteriori covariance; use a priori deviations")
        covariance = run.joint_covariance(stations)
        if run.facts["defect"]:
            variance = covariance.diagonal().reshape(-1, 3)
            cofactors = run.solution.cofactors
            largest = variance.max() if cofactors is None else cofactors.max() * run.facts["sd_scale"] ** 2
            weighted &= variance > max(_ROUND_OFF * largest, 1e-20)
        covariance *= np.outer(weighted, weighted)
        if run.facts["defect"] and weighted.any():
            block = np.ix_(*[weighted.ravel()] * 2)
            covariance[block], defect = _regularized(covariance[block])
            if defect:
                warn(
                    f"{run.path} is a free network, and the covariance of these stations has a rank defect of {defect}"
                    "; what its datum holds among them gets a thousandth of their smallest deviation"
                )
        return cls(stations, weighted, wanted & run.known(stations) & ~weighted, covariance)

    def transformed(self, jacobians: Floats) -> Floats:
        """The covariance of three functions of each station, given their (n, 3, 3) partials."""
        n = len(self.stations)
        half = (jacobians @ self.covariance.reshape(n, 3, 3 * n)).reshape(3 * n, 3 * n)
        return (jacobians @ half.T.reshape(n, 3, 3 * n)).reshape(3 * n, 3 * n)


def _regularized(covariance: Floats) -> tuple[Floats, int]:
    """Lifts the null space alone, and finds it among the correlations, so that no station's scale hides it."""
    sd = np.sqrt(covariance.diagonal())
    values, vectors = np.linalg.eigh(covariance / np.outer(sd, sd))
    null = values <= _ROUND_OFF * values[-1]
    lift = max(_LIFT * values[~null][0], 10 * _ROUND_OFF * values[-1])
    motions = vectors[:, null] * sd[:, None]
    return covariance + lift * motions @ motions.T, int(null.sum())
