"""Slips of a new user, and unusual surroundings: each ends in a result or a plain message."""

import os
import subprocess

import pytest
from places import EXAMPLES
from runs import OOC, command

import ooc
from partition import compiled

VALLEY = EXAMPLES / "valley"


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (["--memroy", "2GB"], "did you mean --memory?"),
        (["--memory", "16"], "give it a unit"),
        (["--out", ""], "a path"),
    ],
)
def test_slips_on_the_command_line(tmp_path, capsys, more, said):
    assert command("adjust", VALLEY, "--out", tmp_path, *more) == 2
    assert said in capsys.readouterr().err


def test_the_bare_command_gives_help(capsys):
    assert command() == 0 and "adjust" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ({"memroy": "2GB"}, "did you mean memory"),
        ({"free": "no"}, "True or False"),
        ({"out": None}, "out must be a path"),
        ({"inputs": {"id": ["A"]}}, "there is no table"),
        ({"inputs": 7}, "an input must be a path"),
        ({"inputs": []}, "no input"),
    ],
)
def test_slips_in_python(tmp_path, arguments, said):
    with pytest.raises(ooc.InputError, match=said):
        ooc.adjust(**{"inputs": VALLEY, "out": tmp_path} | arguments)


def test_an_ascii_locale_and_a_closed_pipe(tmp_path):
    for table in VALLEY.glob("*.csv"):
        (tmp_path / table.name).write_text(table.read_text().replace("Old Kiln", "Škoda"), encoding="utf-8")
    run = ooc.adjust(list(tmp_path.glob("*.csv")), tmp_path / "run", quiet=True).path
    ascii_only = os.environ | {"LC_ALL": "C", "PYTHONCOERCECLOCALE": "0", "PYTHONUTF8": "0"}
    asked = subprocess.run(
        [*OOC, "precision", run, "--stations", "Škoda".encode()], env=ascii_only, capture_output=True
    )
    assert asked.returncode == 0 and b"koda" in asked.stdout
    reading, writing = os.pipe()
    os.close(reading)
    cut_off = subprocess.run([*OOC, "status", run], stdout=writing, stderr=subprocess.PIPE)
    os.close(writing)
    assert (cut_off.returncode, cut_off.stderr) == (141, b"")


def test_kernels_are_cached_only_where_nobody_else_can_write(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled.tempfile, "gettempdir", lambda: str(tmp_path))
    find, folder = compiled.private_folder.__wrapped__, tmp_path / f"ooc-kernels-{os.getuid()}"
    tmp_path.chmod(0o777)
    assert find() is None
    tmp_path.chmod(0o1777)
    assert find() == str(folder) and folder.stat().st_mode & 0o777 == 0o700
    folder.chmod(0o777)
    assert find() is None
    folder.rmdir()
    (tmp_path / "elsewhere").mkdir(0o700)
    folder.symlink_to(tmp_path / "elsewhere")
    assert find() is None
