"""The table of what `--reject` has set aside: a row for each measurement."""

import numpy as np
import pyarrow as pa

from ooc.arrays import Array, Floats, starts_of
from ooc.network import measurements
from ooc.network.conventions import Conventions
from ooc.network.kinds import trait
from ooc.network.stored import Rows
from ooc.quality.bias_tests import FIRST_ROW, UP, scores
from ooc.quality.ledger import Standing
from ooc.report.csv_files import numbers
from ooc.report.final_positions import FinalPositions

_IDENTIFYING = ("from", "to", "back", "set", "file", "line")


class Rejections:
    def __init__(self, ledger: Array, conventions: Conventions, final: FinalPositions) -> None:
        self._ledger, self._conventions, self._final = ledger, conventions, final
        doubted = ledger["standing"] != Standing.GUILTY
        _, number, sizes = np.unique(ledger["set"][doubted], return_inverse=True, return_counts=True)
        self._number, self._status = np.zeros((2, len(ledger)), np.int64)
        self._number[doubted], self._status[doubted] = number + 1, np.where(sizes[number] > 1, 1, 2)

    def table(self, rows: Rows, first_row: int, listed: pa.Table, at: Array) -> tuple[pa.Table, Array]:
        """Of one batch, whose rows `at` are `listed` in the table of observations; and the stations of each."""
        chosen = slice(*np.searchsorted(self._ledger["row"], [first_row, first_row + len(rows.kind)]))
        entries, number, status = self._ledger[chosen], self._number[chosen], self._status[chosen]
        first, size = entries["row"] - first_row, entries["size"].astype(np.int64)
        kind, own, filled = rows.kind[first], listed.take(np.searchsorted(at, first)), np.arange(3) < size[:, None]
        each_row = (first[:, None] + np.arange(3))[filled]
        local = self._final.in_local_axes(rows, each_row, starts_of(size), entries["error"][filled])
        alone = entries["error"][:, 0] / self._conventions.sd_unit[kind]
        test, statistic, dof = self._tests(entries, rows, first)
        columns = {"kind": pa.array(measurements.names()).take(measurements.kind_names(kind, size))}
        columns |= {name: own[name] for name in _IDENTIFYING}
        columns |= {
            "round": entries["round"].astype(np.int64),
            "test": test,
            "statistic": statistic,
            "dof": dof,
            "error": np.where(size > 1, np.sqrt(np.nansum(local**2, axis=1)), alone),
            **{f"error_{letter}": numbers(local[:, axis]) for axis, letter in enumerate("enu")},
            "status": pa.array(["rejected", "inseparable", "indispensable"]).take(status),
            "together": pa.array(number, mask=number == 0),
            "sd_factor": numbers(np.where(status > 0, entries["factor"], np.nan)),
        }
        return pa.table(columns | {name: own[name] for name in ("group", "id") if name in own.column_names}), rows.ends[
            first
        ]

    def _tests(self, entries: Array, rows: Rows, first: Array) -> tuple[pa.Array, Floats, Array]:
        """The most significant of each: w for one number, and χ² for a whole vector or position."""
        several = entries["size"] > 1
        whole = several & (scores(entries["whole"], entries["dof"]) > scores(entries["single"] ** 2, 1))
        kind = rows.kind[first + np.maximum(entries["test"] - FIRST_ROW, 0)]
        names = pa.array(["whole", "up", *trait("name")])
        test = names.take(np.where(whole, 0, np.where(entries["test"] == UP, 1, kind.astype(int) + 2)))
        w = entries["single"] * np.where(several, 1, self._conventions.sign[kind])
        return test, np.where(whole, entries["whole"], w), np.where(whole, entries["dof"], 1).astype(np.int64)
