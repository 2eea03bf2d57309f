"""The manual's examples run, its links lead somewhere, and its options exist.

A page's examples run in order, in one folder. A `csv` block under a line such as "`first/stations.csv`:" is that file,
and a `text` block under a shell block is part of its output. A command with placeholders is only parsed.
"""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from places import ROOT

from ooc.cli import main
from ooc.cli.parser import make_parser, parse
from ooc.network import kinds

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(r"(?:^`(?P<file>\S+)`:\n\n)?^```(?P<language>\w*)\n(?P<body>.*?)^```$", re.MULTILINE | re.DOTALL)
PLACEHOLDER = re.compile(r"\b(INPUT|RUN|FILE|FOLDER|NETWORK)\b|\[--")
MEASUREMENTS = "benchmarks.md"  # its commands take hours, and its options are those of scripts
every_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def commands():
    return next(action.choices for action in make_parser()._actions if isinstance(action.choices, dict))


def run_command(line, page):
    words = shlex.split(re.sub(r"[\[\]]", "", line), comments=True)
    if words[:1] != ["ooc"]:
        assert all((ROOT / word).exists() for word in words if word.startswith("scripts/")), line
    elif PLACEHOLDER.search(line) or page.name == MEASUREMENTS:
        parse(words[1:])
    else:
        assert main(words[1:]) == 0, line


@pytest.fixture
def own_kinds_forgotten():
    table, codes = list(kinds.KINDS), dict(kinds.CODE)
    yield
    kinds.KINDS[:] = table
    kinds.CODE.clear()
    kinds.CODE.update(codes)


@every_page
def test_examples_run(page, tmp_path, monkeypatch, capsys, own_kinds_forgotten):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)
    names, previous = {"ooc": __import__("ooc")}, ""
    for block in BLOCK.finditer(page.read_text(encoding="utf-8")):
        language, body = block["language"], block["body"]
        if block["file"]:
            Path(block["file"]).parent.mkdir(exist_ok=True)
            Path(block["file"]).write_text(body, encoding="utf-8")
        elif language == "sh":
            for line in body.replace("\\\n", " ").splitlines():
                run_command(line, page)
        elif language == "python":
            exec(compile(body, page.name, "exec"), names)
        elif language == "text" and previous == "sh" and page.name != MEASUREMENTS:
            assert body in capsys.readouterr().out
        previous = language


@every_page
def test_links_lead_somewhere(page):
    for target in re.findall(r"\]\((?!https?:)([^)\s]+)\)", BLOCK.sub("", page.read_text(encoding="utf-8"))):
        name, _, anchor = target.partition("#")
        linked = page.parent / name if name else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"(?m)^#+ (.*)", BLOCK.sub("", linked.read_text(encoding="utf-8")))
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], target


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text(encoding="utf-8")
    assert not [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in readme]


@every_page
def test_options_in_the_text_exist(page):
    known = {flag for command in commands().values() for action in command._actions for flag in action.option_strings}
    named = set(re.findall(r"`(--[a-z-]+)", page.read_text(encoding="utf-8")))
    assert page.name == MEASUREMENTS or named <= known | {"--mem", "--version"}  # --mem is SLURM's


@pytest.mark.parametrize("name", commands())
def test_every_option_has_help(name):
    command = commands()[name]
    assert command.description and command.format_help()
    assert not [action.dest for action in command._actions if not action.help]


def test_the_architecture_page_draws_the_contract():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"][0]["layers"]
    drawn = BLOCK.search((ROOT / "docs" / "architecture.md").read_text(encoding="utf-8"))["body"].splitlines()
    assert [line.split("    ")[0].split() for line in drawn] == [layer.split(" | ") for layer in layers[1:]]
