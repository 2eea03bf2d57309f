#!/usr/bin/env python3
"""Plant blunders in a network's observations.csv, and count how many `ooc check` lists among its first suspects."""

import argparse
import shutil
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.csv

import ooc

BLUNDERS, DEVIATIONS, LISTED, WELL_CHECKED = 20, 100, 40, 0.3
DEGREES = ("direction", "angle", "azimuth")


def plant(network: Path, redundancy: np.ndarray, out: Path, count: int = BLUNDERS, seed: int = 1) -> set[int]:
    """Copy a network whose angles are in decimal degrees, with blunders. Returns their lines."""
    as_text = pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(("from", "to", "back", "set"), pa.string()))
    table = pyarrow.csv.read_csv(network / "observations.csv", convert_options=as_text)
    if len(table) != len(redundancy):
        raise SystemExit(f"{network}: every observation must be in observations.csv, and take part")
    rng, values = np.random.default_rng(seed), table["value"].to_numpy().copy()
    rows = rng.choice(np.flatnonzero(redundancy >= WELL_CHECKED), count, replace=False)
    for row in rows:
        error = rng.choice([-DEVIATIONS, DEVIATIONS]) * table["sd"][row].as_py()
        values[row] = (
            (values[row] + error / 3600) % 360 if table["kind"][row].as_py() in DEGREES else values[row] + error
        )
    shutil.copytree(network, out, ignore=shutil.ignore_patterns("observations.csv"))
    table = table.set_column(table.column_names.index("value"), "value", pa.array(values))
    pyarrow.csv.write_csv(table, out / "observations.csv")
    return set((rows + 2).tolist())


def timed(name: str, work: Callable[[], Any]) -> Any:
    wall, cpu = time.perf_counter(), time.process_time()
    outcome = work()
    print(f"{name}: {time.perf_counter() - wall:.1f} s, {time.process_time() - cpu:.1f} s of CPU", flush=True)
    return outcome


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("network", type=Path, help="a folder of CSV tables, free of blunders")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--memory", help="as for ooc adjust")
    parser.add_argument("--workers", type=int, help="as for ooc adjust")
    arguments = parser.parse_args()
    options: dict[str, Any] = {"memory": arguments.memory, "workers": arguments.workers, "quiet": True}
    with TemporaryDirectory(prefix="ooc-study-") as work:
        run, spoiled = Path(work, "run"), Path(work, "network")
        redundancy = ooc.adjust(arguments.network, run, **options).observations["redundancy"].to_numpy()
        planted = plant(arguments.network, redundancy, spoiled, seed=arguments.seed)
        shutil.rmtree(run)
        suspects = timed("check", lambda: ooc.check(spoiled, suspects=LISTED, **options))["suspects"]
        timed("adjust", lambda: ooc.adjust(spoiled, run, **options))
    found = planted & {suspect["line"] for suspect in suspects}
    print(f"{len(found)} of {BLUNDERS} blunders of {DEVIATIONS} sigma are among the first {len(suspects)} suspects")


if __name__ == "__main__":
    main()
