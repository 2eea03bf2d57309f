"""Files and folders as a caller of the Python functions may give them."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any, cast

from ooc.errors import InputError
from ooc.result_files import RESULT_FILES

Place = str | os.PathLike[str]
Inputs = Place | Sequence[Place] | Mapping[str, Any]  # or tables in memory, by name


def as_paths(inputs: Place | Sequence[Place]) -> list[Path]:
    several = isinstance(inputs, Iterable) and not isinstance(inputs, str | bytes | Mapping)
    paths = [as_path(each, "an input") for each in (cast(Iterable[Place], inputs) if several else [inputs])]
    if not paths:
        raise InputError("no input is given")
    return paths


def as_path(place: object, what: str) -> Path:
    if not isinstance(place, str | os.PathLike):
        raise InputError(f"{what} must be a path, not {type(place).__name__}")
    if place == "" or "\0" in str(place):  # Path("") is the current folder
        raise InputError(f"{what} must be a path, not {place!r}")
    return Path(os.path.expanduser(place))


def output_path(out: object, run: Path, *suffixes: str) -> Path:
    """Where to write the answer to a query, which must not replace a file of the run."""
    path = as_path(out, "out").absolute()
    if path.suffix.lower() not in suffixes:
        raise InputError(f"{out}: the name must end in {' or '.join(suffixes)}")
    folder, run = Path(os.path.realpath(path.parent)), run.resolve()  # `..` or a link may lead into the run
    if folder.is_relative_to(run / "store") or (folder == run and path.name in RESULT_FILES):
        raise InputError(f"{out} is one of the run's own files; choose another name")
    return path
