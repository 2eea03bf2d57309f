"""Kinds of observation that a user adds."""

import re

from ooc.errors import InputError
from ooc.network.kind_names import kind_code
from ooc.network.kinds import CODE, KINDS, Kind
from ooc.network.own_functions import Function

_MOST_KINDS = 256  # a code is one byte


def register(name: str, function: Function, stations: int, angular: bool, components: str) -> None:
    if not isinstance(name, str) or not re.fullmatch(r"[a-z][a-z0-9_]*", name):
        raise InputError(f"the name of a kind has small letters, digits and underscores, unlike {name!r}")
    code = kind_code(name, "flat")
    if code is not None and KINDS[code].function is None:
        raise InputError(f"{name} is a built-in kind; choose another name")
    if not callable(function):
        raise InputError(f"kind {name} needs a function, not {function!r}")
    if stations not in (1, 2, 3):
        raise InputError(f"kind {name}: stations must be 1, 2 or 3, not {stations!r}")
    if components not in ("en", "u", "enu"):
        raise InputError(f"kind {name}: components must be 'en', 'u' or 'enu', not {components!r}")
    if code is None and len(KINDS) == _MOST_KINDS:
        raise InputError(f"kind {name}: there can be only {_MOST_KINDS} kinds")
    code = CODE.setdefault(name, len(KINDS))
    kind = Kind(name, int(stations), bool(angular), components=components, sighted=False, function=function)
    KINDS[code : code + 1] = [kind]
