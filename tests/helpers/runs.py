"""A small network with its unbroken run, and ways to stop, watch and compare other runs of it."""

import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest

import ooc
from ooc.cli import main
from ooc.store import Store

OOC = [sys.executable, "-m", "ooc"]
OPTIONS = {"block_size": 30, "quiet": True}


class Killed(BaseException):
    """Like SIGKILL, nothing in the product catches it."""


@dataclass
class Case:
    network: Path
    unbroken: Path

    @classmethod
    def make(cls, root):
        network = ooc.simulate(root / "network", 90, seed=5)
        return cls(network, ooc.adjust(network, root / "unbroken", **OPTIONS).path)

    def adjust(self, run, **options):
        return ooc.adjust(self.network, run, **OPTIONS | options)

    def arguments(self, run, *more):
        return ["adjust", str(self.network), "--out", str(run), "--block-size", "30", *map(str, more)]

    def kill(self, run, before, skip=0, **options):
        with pytest.raises(Killed), writes(before, raising(Killed), skip):
            self.adjust(run, workers=1, **options)
        return run

    def assert_same(self, run):
        for name in ("stations.csv", "observations.csv"):
            assert (run / name).read_bytes() == (self.unbroken / name).read_bytes(), name
        assert ooc.open(run).summary["cg_iterations"] == ooc.open(self.unbroken).summary["cg_iterations"]


def command(*arguments):
    return main([str(argument) for argument in arguments])


def raising(error):
    def act():
        raise error

    return act


@contextmanager
def writes(part="", act=lambda: None, skip=0):
    """Lists the files written. Acts once, before the first whose name has `part` in it, not counting `skip` such."""
    names, matches, write = [], [], Store.write

    def watched(store, name, *args, **more):
        if part in name:
            matches.append(name)
            if len(matches) == skip + 1:
                act()
        write(store, name, *args, **more)
        names.append(name)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Store, "write", watched)
        yield names


@contextmanager
def process(arguments, **more):
    with subprocess.Popen([str(each) for each in arguments], text=True, **more) as started:
        try:
            yield started
        finally:
            started.kill()


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)
