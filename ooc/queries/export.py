"""Chosen stations with their full covariance, as a constraints table or as SINEX."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ooc.arrays import Floats, Ints, Mask
from ooc.errors import InputError
from ooc.formats import sinex_writer
from ooc.models.geodesy import Spheroid
from ooc.models.spans import axes_of
from ooc.queries.control import Control
from ooc.queries.finished import FinishedRun
from ooc.report import csv_files

_HELD_SD_M = 1e-6  # neither format can say "exactly"
_ROWS_A_PIECE = 32


def export(run: FinishedRun, ids: list[str], path: Path) -> None:
    run.require_stations()
    ids = list(dict.fromkeys(ids))
    stations, settings, as_sinex = run.find(ids), run.network.settings, path.suffix.lower() == ".snx"
    known = run.known(stations) & ((settings.frame == "space") | np.isin(range(3), run.selection.components))
    geocentric = settings.frame == "space" and bool(known.all())
    if len(empty := stations[~known.any(axis=1)]):
        raise InputError(f"{run.path} has no adjusted or fixed coordinate of {run.network.names(empty)}")
    if as_sinex and not geocentric:
        raise InputError(f"{path}: SINEX needs stations in space, with all three components; write a .csv table")
    if as_sinex:
        sinex_writer.require_site_codes(path, ids)
    control = Control.of(run, stations, known, run.progress.warn)
    if len(held := np.flatnonzero(control.held)):
        control.covariance[held, held] = _HELD_SD_M**2
        names = run.network.names(stations[control.held.any(axis=1)])
        run.progress.warn(f"the held components of {names} are written with a deviation of {_HELD_SD_M:.6f} m")
    covariance = control.transformed(axes_of(run.sites(stations)).mT) if geocentric else control.covariance
    if as_sinex:
        spheroid, position = Spheroid(settings.semi_major_m, settings.flattening), run.solution.position[stations]
        labels = run.network.labels
        lacking = ["reference frame"] * (len(labels[0]) != 1) + ["epoch"] * (not sinex_writer.epoch_of(labels[1]))
        if lacking:
            run.progress.warn(f"{path} names no {' and no '.join(lacking)}, since the run has none, or several")
        sinex_writer.write(path, ids, position, run.network.position[stations], covariance, spheroid, labels)
        return
    names = pa.array(ids)
    if not csv_files.guarded(names).equals(names) or any(id != id.strip() for id in ids):
        run.progress.warn(f"{path}: to read these ids back, set exact_text = true in network.toml")
    pieces = _constraints(run, stations, known, covariance, "xyz" if geocentric else "enu")
    csv_files.write(path, (csv_files.encode(piece, header=not number) for number, piece in enumerate(pieces)))


def _constraints(run: FinishedRun, stations: Ints, known: Mask, covariance: Floats, letters: str) -> Iterator[pa.Table]:
    count, axes = len(stations), np.flatnonzero(known.any(axis=0))
    blocks = covariance.reshape(count, 3, count, 3).swapaxes(1, 2)[:, :, axes[:, None], axes]
    columns = _coordinates(run, stations, known)
    for i, j in zip(*np.triu_indices(len(axes)), strict=True):
        present = known[:, axes[i]] & known[:, axes[j]]
        columns[f"c{letters[axes[i]]}{letters[axes[j]]}"] = np.where(present, blocks[:, :, i, j].diagonal(), np.nan)
    table = pa.table(
        {"station": csv_files.guarded(run.network.id.take(stations))}
        | {name: csv_files.numbers(values) for name, values in columns.items()}
        | {"cluster": pa.repeat("connection", count)}
    )
    for first in range(0, count, _ROWS_A_PIECE):
        rows = range(first, min(first + _ROWS_A_PIECE, count))
        lists = pa.array([blocks[row, :row].ravel() for row in rows], pa.list_(pa.float64()))
        cells = pc.binary_join(lists.cast(pa.list_(pa.string())), " ")
        yield table.slice(first, len(rows)).append_column("covariance", cells)


def _coordinates(run: FinishedRun, stations: Ints, known: Mask) -> dict[str, Floats]:
    """Under the names that a table takes, which are not always those of the results."""
    position = run.solution.position[stations]
    if run.frame.curved:
        columns = run.frame.coordinate_columns(position, [0, 1, 2])
        return {name: columns[name] for name in "xyz"} if "x" in columns else columns
    placed = np.column_stack([*[known[:, :2].any(axis=1)] * 2, known[:, 2]])
    position = np.where(placed, position, np.nan)
    return {name: position[:, k] for k, name in enumerate(("east", "north", "height")) if placed[:, k].any()}
