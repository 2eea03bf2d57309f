"""Writes a network from lists of rows, and adjusts it."""

import networks
import numpy as np

import ooc


def written(tmp_path, toml="", **tables):
    folder = tmp_path / "in"
    folder.mkdir(exist_ok=True)
    for name, rows in tables.items():
        networks.write_rows(folder / f"{name}.csv", rows)
    if toml:
        (folder / "network.toml").write_text(toml)
    return folder


def adjust(inputs, **options):
    home = (inputs[0] if isinstance(inputs, list) else inputs).parent
    return ooc.adjust(inputs, home / "run", **{"overwrite": True, "quiet": True, "workers": 1} | options)


def numbers(table, *names):
    return np.column_stack([table[name].to_numpy() for name in names])


def warned(result):
    return "\n".join(result.summary["warnings"])


def named(names, values):
    return dict(zip(names.split(), np.asarray(values).tolist(), strict=True))
