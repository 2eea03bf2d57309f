"""Observations that miss the starting coordinates by far more than their like do: enough to stop the iteration."""

from typing import NamedTuple

import numpy as np

from ooc.arrays import Floats, Ints
from ooc.network.faults import place
from ooc.network.kinds import trait
from ooc.network.selection import BATCH_BYTES, Selection
from ooc.network.stored import Network, describe, load_row, load_rows
from ooc.runtime.scheduler import Runtime
from ooc.starting.misfits import Comparison

_LEAST = 0.03  # radians, or a share of the length
_BEYOND_USUAL = 15.0


class GrossErrors(NamedTuple):
    row: Ints
    misfit: Floats
    in_sd: Floats

    def described(self, runtime: Runtime, network: Network, most: int = 5) -> list[str]:
        """The worst, each with its file and line."""
        said = []
        for at in np.argsort(-self.misfit, kind="stable")[:most]:
            file, rows, row = load_row(runtime.store, network, self.row[at])
            error = self.in_sd[at] * rows.sd[row]
            amount = f"{np.degrees(error):.3g}°" if trait("angular")[rows.kind[row]] else f"{error:.4g} m"
            said.append(
                f"{place(file, rows.line[row])}: "
                f"{describe(rows.kind[row], rows.ends[row], network.id)} misses the starting coordinates by {amount}"
            )
        return said


def gross_errors(runtime: Runtime, network: Network, selection: Selection, start: Floats) -> GrossErrors:
    compare = Comparison(network, selection, start)

    def search(batch: int) -> GrossErrors:
        rows = load_rows(runtime.store, batch)
        misfit, _, error = compare.misfits(rows)
        misfit[~trait("sighted")[rows.kind]] = np.nan  # the others are linear, and converge with any error
        usual = np.quantile(misfit[known], 0.5) if (known := ~np.isnan(misfit)).any() else 0.0
        at = np.flatnonzero(misfit > min(max(_LEAST, _BEYOND_USUAL * usual), 1.0))
        return GrossErrors(network.batch_start[batch] + at, misfit[at], error[at] / rows.sd[at])

    return GrossErrors(*map(np.concatenate, zip(*runtime.stream(search, network.batches, BATCH_BYTES), strict=True)))
