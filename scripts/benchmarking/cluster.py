"""A dask.distributed cluster of processes on this machine, for as long as a measurement takes."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from unittest.mock import patch


@contextmanager
def local_cluster(processes: int) -> Iterator[str]:
    """Its scheduler's address. It listens on loopback only."""
    from distributed import LocalCluster

    with patch.dict(os.environ):  # it leaves its workers' settings there, which would slow every later measurement
        cluster = LocalCluster(
            n_workers=processes, threads_per_worker=1, host="127.0.0.1", dashboard_address=None, memory_limit=0
        )
    with cluster:
        yield cluster.scheduler_address
