"""Adds centering errors to the deviations, through each observation's own partials."""

import numpy as np

from ooc.models import frame_of
from ooc.network.faults import MOST_LISTED, Faults
from ooc.network.kinds import trait
from ooc.network.stored import Network, load_rows
from ooc.reductions.rewriting import add_covariance, fault_at
from ooc.store import Store

_UNPLACED = "the centering error of an angular observation needs approximate coordinates of its stations"


def add_centering(store: Store, network: Network, faults: Faults) -> None:
    frame = frame_of(network)
    for batch in network.batches:
        if (rows := load_rows(store, batch)).centering is None:
            continue
        at = np.flatnonzero(rows.centering.any(axis=1))
        kind, ends = rows.kind[at], rows.ends[at]
        stations, local = np.unique(np.where(ends < 0, ends[:, :1], ends), return_inverse=True)
        position = network.position[stations]
        position[:, 2] = np.nan_to_num(position[:, 2])
        with np.errstate(all="ignore"):
            partials = frame.evaluate(kind, local.reshape(ends.shape), frame.locate(position, None))[1]
        sensed = (partials[:, :, :2] ** 2).sum(axis=2)
        # A length feels it in full, or nearly, wherever its ends are.
        sensed = np.where(~np.isfinite(sensed) & ~trait("angular")[kind, None], 1, sensed)
        variance = (sensed * rows.centering[at][:, [0, 1, 1][: ends.shape[1]]] ** 2).sum(axis=1)
        for row in at[~np.isfinite(variance) & network.declared[ends[:, :2]].all(axis=1)][:MOST_LISTED]:
            faults.add(*fault_at(network, batch, rows, row, _UNPLACED))
        add_covariance(rows, at[:, None], np.nan_to_num(variance, posinf=0)[:, None, None])
        for row in np.flatnonzero(rows.sd <= 0)[:MOST_LISTED]:
            faults.add(*fault_at(network, batch, rows, row, "the standard deviation must be positive"))
        rows.centering = None
        rows.save(store, batch)
