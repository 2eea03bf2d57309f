#!/usr/bin/env python3
"""Compare ooc's verdicts and numbers with a dense SVD on seeded random networks. Exit status 1 if any is wrong."""

import argparse
import sys
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from random_networks.trial import Wrong, trial
from threadpoolctl import threadpool_limits


def outcome(seed: int) -> str:
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        try:
            return trial(seed, Path(folder))
        except Wrong as wrong:
            print(f"seed {seed}: {wrong}", flush=True)
        except Exception:
            print(f"seed {seed}: {traceback.format_exc(-3)}", flush=True)
    return "wrong"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", type=int)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--processes", type=int)
    asked = parser.parse_args()
    with ProcessPoolExecutor(asked.processes) as pool:
        counts = Counter(pool.map(outcome, range(asked.first, asked.first + asked.count), chunksize=10))
    for name, count in counts.most_common():
        print(f"{count:8,}  {name}")
    return int("wrong" in counts)


if __name__ == "__main__":
    sys.exit(main())
