"""A real dask.distributed cluster of two worker processes, on loopback."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from runs import Case, command

import ooc
from ooc.runtime.cluster import Cluster

distributed = pytest.importorskip("distributed")


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Case.make(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            local_directory=str(tmp_path_factory.mktemp("dask")),
        ) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


def test_the_local_default_opens_no_port(case, tmp_path):
    watched = (
        "import sys, ooc\n"
        "sys.addaudithook(lambda event, _: event in ('socket.bind', 'socket.connect') and print(event))\n"
        "ooc.adjust(sys.argv[1], sys.argv[2], block_size=30, workers=2)"
    )
    assert subprocess.check_output([sys.executable, "-c", watched, case.network, tmp_path]) == b""


def test_a_run_begun_locally_ends_on_a_scheduler(case, client, tmp_path):
    case.kill(tmp_path, "results/", 1)
    for path in (tmp_path / "store/work/factors").rglob("block-*.h5"):
        path.write_bytes(b"damage that a worker will find")
    assert command("resume", tmp_path, "--scheduler", client.scheduler.address) == 0
    assert "rebuilding" in ooc.open(tmp_path).summary["warnings"][0]
    case.assert_same(tmp_path)


def test_a_worker_that_cannot_see_the_folder_is_named(case, client, tmp_path):
    def hide(folder):
        exists = Path.exists
        Path.exists = lambda path, **more: not path.is_relative_to(folder) and exists(path, **more)

    worker = next(iter(client.nthreads()))
    client.run(hide, tmp_path, workers=[worker])
    with pytest.raises(ooc.ResourceError, match=f"{worker}.* cannot see .*shared file system"):
        case.adjust(tmp_path, client=client)


def test_losing_a_worker_does_not_lose_the_job(case, client, tmp_path, monkeypatch):
    pids, submit, submitted = set(client.run(os.getpid).values()), Cluster.submit, []
    assert len(pids - {os.getpid()}) == 2

    def killing(cluster, *task):
        submitted.append(submit(cluster, *task))
        if len(submitted) == 32:
            os.kill(min(pids), signal.SIGKILL)
        return submitted[-1]

    monkeypatch.setattr(Cluster, "submit", killing)
    case.adjust(tmp_path / "run", client=client, scratch=tmp_path / "scratch")
    assert len(submitted) > 64 and min(pids) not in client.run(os.getpid).values()
    case.assert_same(tmp_path / "run")
