"""Design a simulated network, and report its cost, CPU seconds and peak memory.

Every station's limit is the same share of the median sd_e² + sd_n² that single observations give.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv

import ooc


def variances(result: ooc.Result) -> np.ndarray:
    return np.asarray(result.stations["sd_e"].to_numpy() ** 2 + result.stations["sd_n"].to_numpy() ** 2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, epilog="Other options are passed on to `ooc design`.")
    parser.add_argument("--stations", type=int, default=2000)
    parser.add_argument("--share", type=float, default=0.4, help="of the median variance (default: 0.4)")
    parser.add_argument("--memory", default="2GB")
    given, passed_on = parser.parse_known_args()
    with tempfile.TemporaryDirectory(prefix="ooc-design-") as name:
        folder = Path(name)
        network = ooc.simulate(folder / "network", given.stations, fixed=0)
        once = ooc.plan(network, folder / "once", free=True, quiet=True)
        limit, table = given.share * np.median(variances(once)), pyarrow.csv.read_csv(network / "stations.csv")
        table = table.append_column("max_variance", pa.array(np.full(len(table), limit)))
        pyarrow.csv.write_csv(table, network / "stations.csv")

        run = folder / "run"
        command = [sys.executable, "-m", "ooc", "design", str(network), "--out", str(run), "--free"]
        if status := subprocess.call([*command, "--memory", given.memory, *passed_on]):
            sys.exit(status)
        usage, result = resource.getrusage(resource.RUSAGE_CHILDREN), ooc.open(run)
        facts = result.summary
        print(
            f"{facts['stations']:,} stations, {facts['observations']:,} observations, "
            f"{facts['design']['limits']:,} limits, {facts['design']['rounds']} rounds\n"
            f"cost {facts['cost']:,.1f}, lower bound {facts['cost_lower_bound']:,.1f}; "
            f"equal repetitions would cost {facts['observations'] * variances(once).max() / limit:,.0f}\n"
            f"largest variance over its limit {variances(result).max() / limit:.7f}\n"
            f"{sum(facts['seconds'].values()):.0f} s, {usage.ru_utime + usage.ru_stime:.0f} CPU seconds, "
            f"peak memory {facts['peak_memory_bytes'] / 1e6:,.0f} MB"
        )


if __name__ == "__main__":
    main()
