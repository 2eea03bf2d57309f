"""Full disks and damaged files: the right answer, or exit 4 with the file's name."""

import errno
import os
import re
import resource
import shlex
import shutil
from contextlib import contextmanager
from itertools import product

import pytest
from runs import Case, Killed, command, raising, writes

import ooc
from ooc.store.atomic import PARTIAL


@pytest.fixture(scope="module")
def case(tmp_path_factory):
    return Case.make(tmp_path_factory.mktemp("case"))


@pytest.fixture(scope="module")
def other(case, tmp_path_factory):
    """A run of another network, whose files have the same names."""
    root = tmp_path_factory.mktemp("other")
    return Case(ooc.simulate(root / "network", 90, seed=6), root).adjust(root / "run").path


def flip(path, _):
    data = bytearray(path.read_bytes())
    # The last bytes of a stored file may be padding, so one byte goes in each stretch of its second half.
    for place in range(len(data) // 2, len(data), 61):
        data[place] ^= 0x10
    path.write_bytes(data)


def truncate(path, _):
    os.truncate(path, path.stat().st_size // 2)


def remove(path, _):
    path.unlink()


def swap(path, store):
    shutil.copy(next(each for each in sorted(store.rglob(f"*{path.suffix}")) if each != path), path)


def one_of_each_kind(run):
    files = (path.relative_to(run) for path in sorted(run.rglob("*")) if path.suffix in (".h5", ".json"))
    return {re.sub(r"[0-9a-f]{12,}|\d+", "", str(name)): name for name in files}.values()


@pytest.mark.parametrize(
    ("moment", "harm"), [*product(["checkpoint", "finished"], [flip, truncate, remove, swap]), ("inversion", flip)]
)
def test_every_kind_of_file_is_rebuilt_or_named(case, tmp_path, harm, moment, capsys):
    source, run = tmp_path / "source", tmp_path / "run"
    if moment == "checkpoint":
        case.kill(source, "positions", 1, checkpoint_every=0)
        assert ooc.status(source)["checkpoint_step"]
    elif moment == "inversion":
        case.kill(source, "results/", 1)
    else:
        case.adjust(source)
    names = one_of_each_kind(source)
    assert len(names) >= 12
    for name in names:
        shutil.rmtree(run, ignore_errors=True)
        shutil.copytree(source, run)
        harm(run / name, run / "store")
        status, log = command("resume", run, "--quiet"), capsys.readouterr().err
        if name.name == "run.json":
            assert status == 4 and str(run / name) in log and "--overwrite" in log
            assert command(*case.arguments(run, "--overwrite")) == 0
        else:
            assert status == 0, (name, log)
        case.assert_same(run)


def test_columns_survive_damage(case, tmp_path):
    expected = ooc.open(case.unbroken).columns("S7")
    for number, name in enumerate(name for name in one_of_each_kind(case.unbroken) if name.suffix == ".h5"):
        run = shutil.copytree(case.unbroken, tmp_path / str(number))
        for path in (run / name).parent.glob("*.h5"):
            flip(path, run)
        assert ooc.open(run).columns("S7", quiet=True).equals(expected), name


def test_a_file_of_another_run_is_noticed(case, other, tmp_path):
    run = shutil.copytree(case.unbroken, tmp_path / "run")
    shutil.copy(other / "store/results/solution.h5", run / "store/results")
    assert "another run" in ooc.resume(run).summary["warnings"][0]
    case.assert_same(run)


def test_damage_under_a_live_run(case, tmp_path):
    def harm():
        for path in (tmp_path / "store/work/factors").rglob("*.h5"):
            truncate(path, None)

    with writes("/L-", harm):
        assert case.adjust(tmp_path, workers=1).summary["warnings"]
    case.assert_same(tmp_path)


def test_what_only_the_lost_input_could_rebuild_is_named(case, tmp_path, capsys):
    own, run = Case(shutil.copytree(case.network, tmp_path / "network"), case.unbroken), tmp_path / "run"
    with pytest.raises(Killed), writes("/L-", raising(Killed)):
        own.adjust(run)
    shutil.rmtree(own.network)
    flip(run / "store/network/stations.h5", None)
    assert command("resume", run) == 4 and "network/stations.h5" in capsys.readouterr().err
    case.assert_same(case.adjust(run).path)


@pytest.mark.parametrize("share", [0, 0.02, 0.05, 0.15, 0.3, 0.45, 0.6, 0.75, 0.9, 0.95, 0.99])
def test_a_full_disk_is_exit_4_and_resumes(case, tmp_path, share, capsys):
    replace, published, room, run = os.replace, [], None, tmp_path / "run"

    def filling(source, target):
        if room is not None and len(published) >= room:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        if target.name != "progress.json":  # how often that is written depends on the clock
            published.append(target)
        replace(source, target)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "replace", filling)
        case.adjust(tmp_path / "counted")
        room, published = int(share * len(published)), []
        assert command(*case.arguments(run)) == 4
    log = capsys.readouterr().err
    assert "the disk is full" in log and not list(run.rglob(f"*{PARTIAL}"))
    assert command(*shlex.split(log.partition("mended: ooc ")[2])) == 0
    case.assert_same(run)


@contextmanager
def largest_file(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize(("name", "size"), [("c.h5", 2500), ("c.h5", 30_000), ("c.csv", 30_000), ("c.csv", 90_000)])
def test_columns_on_a_full_disk_leave_the_old_file(case, tmp_path, name, size, capsys):
    out = tmp_path / name
    out.write_text("old")
    arguments = ["columns", case.unbroken, *(f"S{number}" for number in range(2, 22)), "--out", out]
    with largest_file(size):
        status = command(*arguments)
    assert status == 4 and "the disk is full" in capsys.readouterr().err
    assert list(tmp_path.iterdir()) == [out] and out.read_text() == "old"
    assert command(*arguments) == 0 and out.stat().st_size > size


@pytest.mark.parametrize("lost", ["plan.h5", "positions/*.h5", "weights/*/*.h5"])
def test_queries_answer_under_the_final_weights_after_a_repair(tmp_path, lost):
    network = ooc.simulate(tmp_path / "network", 30, seed=2)
    result = ooc.adjust(network, tmp_path / "run", variance_components=True, quiet=True)
    ooc.prune(result.path)
    for file in (result.path / "store").glob(lost):
        file.unlink()
    variance = result.stations["sd_e"][4].as_py() ** 2
    assert result.columns(result.stations["id"][4].as_py(), quiet=True).column(2)[8].as_py() == pytest.approx(variance)
