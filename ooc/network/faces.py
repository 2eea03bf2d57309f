"""Vertical readings in the second face of the telescope."""

import numpy as np

from ooc.arrays import Ints
from ooc.network import correlations
from ooc.network.batches import ObservationBatch
from ooc.network.kinds import CODE


def fold_vertical(batch: ObservationBatch) -> Ints:
    """Reduce them to the first face, with their covariances. Returns their rows."""
    at = np.flatnonzero((batch.kind == CODE["zenith"]) | (batch.kind == CODE["vertical_angle"]))
    fold = np.where(batch.kind[at] == CODE["zenith"], np.pi, np.pi / 2)
    beyond = (batch.value[at] > fold + 1e-12) & (batch.value[at] < fold + np.pi + 1e-12)
    if len(at := at[beyond]):
        batch.value = batch.value.copy()
        batch.value[at] = 2 * fold[beyond] - batch.value[at]
        if batch.links is not None and batch.covariance is not None:
            row, column = (np.isin(each, at) for each in correlations.entries(batch.links))
            batch.covariance = np.where(row != column, -batch.covariance, batch.covariance)
    return at
