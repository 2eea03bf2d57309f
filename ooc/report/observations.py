"""The table of observations, and that of the rows that robust reweighting has weighted down."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ooc.arrays import Floats, Ints, Mask
from ooc.blocks.plan import Plan
from ooc.network.conventions import Conventions
from ooc.network.kinds import trait
from ooc.network.stored import Network, load_rows
from ooc.quality.block_results import result_name
from ooc.report.csv_files import numbers
from ooc.report.digest import Digest
from ooc.report.table_files import Piece, TableFiles
from ooc.runtime.scheduler import Runtime
from ooc.store import Store

_BYTES_A_ROW = 530


class ObservationTables:
    """The table of each input batch, with its rows' stations. `facts` is the summary so far."""

    def __init__(
        self,
        store: Store,
        files: TableFiles,
        network: Network,
        plan: Plan,
        facts: dict[str, Any],
        repetitions: Floats | None = None,
    ) -> None:
        self.files, self.network, self.facts = files, network, facts
        self._store, self._blocks, self._repetitions = store, plan.blocks, repetitions
        self._ids, self._conventions = files.text(network.id), Conventions(network.settings)
        self._sources = files.text(pa.array([Path(file).name for file in network.files]))

    def __call__(self, batch: int) -> tuple[pa.Table, Ints]:
        network, facts, conventions = self.network, self.facts, self._conventions
        rows = load_rows(self._store, batch)
        found = np.concatenate([self._store.read_segment(result_name(block), "rows", batch) for block in self._blocks])
        found = found.take(np.argsort(found["row"], kind="stable"))
        at = found["row"] - network.batch_start[batch]
        kind, scale = rows.kind[at], facts["sd_scale"]
        unit, angular = conventions.sd_unit[kind], trait("angular")[kind]
        ends = rows.ends.take(at, axis=0)[:, :3]
        start, end, back = [
            *(self._ids.take(pa.array(each, mask=each < 0)) for each in ends.T),
            pa.nulls(len(at)),
        ][:3]
        labels = pc.dictionary_encode(rows.set.take(at))
        sets = pc.if_else(pc.equal(labels.dictionary, ""), None, self.files.text(labels.dictionary))
        observed = np.nan if facts["planned"] else 1.0
        with np.errstate(all="ignore"):
            standardized = found["standardized"] * conventions.sign[kind] * observed / scale
            accuracy = np.rint(1 / (found["line_ratio"] * scale))
        columns = {
            "kind": pa.array(trait("name")).take(kind), "from": start, "to": end, "back": back,
            "set": sets.take(labels.indices),
            "value": numbers(_as_given(conventions.to_table(kind, rows.value[at]), angular)),
            "sd": _as_given(rows.sd[at] / abs(unit), angular),
            "residual": numbers(found["residual"] / unit * observed),
            "redundancy": found["redundancy"],
            "standardized": numbers(standardized),
            "outlier": (abs(standardized) > facts["outlier_limit"]) | (found["own_factor"] > 1),
            "mdb": numbers(found["bias_sd"] * facts["mdb_factor"] * scale / abs(unit)),
            "relative_accuracy": numbers(np.where(accuracy < 1e15, accuracy, np.nan)).cast(pa.int64()),
            "file": self._sources.take(np.full(len(at), network.batch_file[batch])),
            "line": rows.line[at],
        }  # fmt: skip
        if facts["reweighting"]:
            columns |= {
                "sd_factor": found["class_factor"] * found["own_factor"],
                "weighted_down": found["own_factor"] > 1,
            }
        if self._repetitions is not None:
            made = columns["repetitions"] = self._repetitions[found["row"]]
            columns["redundancy"] = numbers(np.where(made > 0, found["redundancy"], np.nan))
            columns["mdb"] = pc.if_else(made > 0, columns["mdb"], None)
        return pa.table(columns), ends


def write(runtime: Runtime, tables: ObservationTables, digest: Digest, shown: Mask | None) -> dict[str, Any]:
    """Returns what the summary says of them. Adds them to the digest, if a map has stations that are `shown`."""
    files, network, counts = tables.files, tables.network, {"outliers": 0}
    robust = tables.facts["options"]["robust"]

    def piece(batch: int) -> tuple[Piece, int, pa.Table | None, Digest]:
        table, ends = tables(batch)
        lessened = table.filter(table["weighted_down"]) if robust else None
        part = Digest() if shown is None else Digest.of(table, ends, shown, tables.facts["planned"])
        return files.encode(table, not batch), pc.sum(table["outlier"]).as_py() or 0, lessened, part

    with ExitStack() as stack:
        append_lessened = stack.enter_context(files.appending("reweighted")) if robust else None
        append = stack.enter_context(files.appending("observations"))
        pieces = runtime.stream(piece, network.batches, _BYTES_A_ROW * int(np.diff(network.batch_start).max()))
        for batch, (encoded, outliers, lessened, part) in enumerate(pieces):
            runtime.progress.advance(int(network.batch_start[batch + 1]), int(network.batch_start[-1]), "observations")
            counts["outliers"] += outliers
            digest.add(part)
            if append_lessened and lessened is not None:
                append_lessened(files.encode(lessened, not batch))
                counts["weighted_down"] = counts.get("weighted_down", 0) + len(lessened)
            append(encoded)
    digest.worst = [files.as_given(rows) for rows in digest.worst]
    return counts


def _as_given(values: Floats, angular: Mask) -> Floats:
    """Less the last bit that the way through radians may have changed."""
    return np.where(angular, np.round(values, 12), values)
