"""SINEX solutions: the estimated positions, as observed X, Y, Z with their covariance."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ooc.arrays import Floats, Ints, starts_of
from ooc.formats.dynadjust.context import Context
from ooc.formats.dynadjust.fields import Fields, equals
from ooc.formats.dynadjust.lines import Lines, joined, read_lines, refuse_tabs
from ooc.formats.dynadjust.stations import GEOCENTRIC_KINDS
from ooc.formats.source import FileFault, shown
from ooc.network.batches import ObservationBatch, Role, StationBatch
from ooc.network.correlations import MOST_CORRELATED_ROWS

_ESTIMATE, _MATRIX = "SOLUTION/ESTIMATE", "SOLUTION/MATRIX_ESTIMATE"
_POSITION_TYPES = ["STAX", "STAY", "STAZ"]
_MOST_PARAMETERS = 99_999  # an index has five digits
_MOST_ENTRIES = MOST_CORRELATED_ROWS * (MOST_CORRELATED_ROWS + 1) // 2

# Numbers are cut with the blank before them, so that one which is out of its columns is not read in part.
_INDEX, _TYPE, _SITE, _POINT, _SOLUTION = (1, 6), (8, 13), (15, 18), (20, 21), (23, 26)
_EPOCH, _UNIT, _VALUE, _SD = (28, 39), (41, 44), (47, 68), (69, 100)
_COLUMN, _ENTRIES = (7, 12), [(13, 34), (35, 56), (57, 100)]


@dataclass
class Estimates:
    name: pa.Array  # one a station
    # One entry for each X, Y and Z.
    line: Ints
    index: Ints
    value: Floats
    sd: Floats
    all_indices: Ints  # of the other parameters too


@dataclass
class Triangle:
    """The nonzero entries of a symmetric matrix, with row >= column."""

    form: str  # COVA, CORR or INFO
    row: Ints
    column: Ints
    value: Floats


def read_sinex(file: Path, context: Context) -> None:
    estimates = _estimates(file, context)
    if estimates is None:
        return
    new = ~context.positions.find(estimates.name)[1]
    if new.any():
        position = estimates.value.reshape(-1, 3)[new]
        role = np.full(position.shape, Role.FREE, np.int8)
        context.declare(StationBatch(file, estimates.line[::3][new], estimates.name.filter(new), position, role))
    count = len(estimates.line)
    station, axis = np.divmod(np.arange(count), 3)
    names, nobody = estimates.name.take(station), pa.nulls(count, pa.string())
    batch = ObservationBatch(file, estimates.line, GEOCENTRIC_KINDS[axis], names, nobody, estimates.value, estimates.sd)
    if matrix := _matrix(file, estimates, context):
        batch.sd, batch.links, batch.covariance = _skyline(matrix, count)
    else:
        context.sink.warn(f"{file} has no {_MATRIX} block, so its coordinates are taken as uncorrelated")
    context.sink.add_observations(batch)


def _block(file: Path, name: str) -> Iterator[tuple[list[str], Lines]]:
    """Pieces of a block, each with the words after the block's name."""
    title: list[str] = []
    opened = 0
    for lines in read_lines(file):
        marks = np.flatnonzero(np.isin(lines.column(1), list(b"+-%"))).tolist()
        for after, mark in zip([-1, *marks], [*marks, len(lines)], strict=True):
            if opened and mark > after + 1:
                refuse_tabs(piece := lines[after + 1 : mark], 80)
                yield title, piece
            if mark == len(lines):
                break
            word, *words = lines.text(mark).upper().split()
            if opened and word == f"-{name}":
                return
            if opened:
                raise FileFault(f"the {name} block of line {opened} is not closed", int(lines.number[mark]))
            if word == f"+{name}":
                title, opened = words, int(lines.number[mark])
            elif word.startswith("%ENDSNX"):
                return
    raise FileFault(f"the file is cut short: it ends {f'inside {name}' if opened else 'without %ENDSNX'}", opened)


def _estimates(file: Path, context: Context) -> Estimates | None:
    pieces: list[Lines] = []
    for _, piece in _block(file, _ESTIMATE):
        pieces.append(joined([piece]))
        if sum(map(len, pieces)) > _MOST_PARAMETERS:
            raise FileFault(f"{_ESTIMATE} has more than {_MOST_PARAMETERS:,} parameters")
    if not pieces:
        raise FileFault(f"there is no {_ESTIMATE} block; normal equations alone are not read")
    lines = joined(pieces)
    site, type, unit, written_index = map(lines.field, (_SITE, _TYPE, _UNIT, _INDEX))
    axis = pc.index_in(pc.ascii_upper(type), pa.array(_POSITION_TYPES, type.type)).fill_null(-1).to_numpy()
    used = axis >= 0
    fields = Fields(file, context.sink, lines.number, lambda row: f"{type[row]} of site {site[row]}")
    index = fields.number(written_index, "the index")
    fields.reject((index < 1) | (index % 1 > 0) | (index > _MOST_PARAMETERS), "{} is not an index", written_index)
    repeated = ~np.isin(np.arange(len(index)), np.unique(index, return_index=True)[1])
    fields.reject(repeated, "the index {} is used twice", written_index)
    fields.reject(used & ~equals(pc.ascii_lower(unit), "m"), "the unit is {}, not m", unit)
    value = fields.number(lines.field(_VALUE), "the estimate", where=used)
    sd = fields.number(lines.field(_SD), "the standard deviation", np.nan, used)
    if not fields.sound.all():
        return None
    if not used.any():
        raise FileFault(f"{_ESTIMATE} has no STAX, STAY or STAZ")
    if not used.all():
        types = ", ".join(pc.unique(type.filter(~used)).to_pylist()[:12])
        context.note(f"SINEX parameters other than positions are skipped: {types}", file, lines.number, ~used)
    for epoch in pc.unique(lines[used].field(_EPOCH)).to_pylist():
        context.label(file, "", _date(epoch))
    names, rows = _stations(file, lines[used], axis[used], context)
    rows, index = np.flatnonzero(used)[rows], index.astype(np.int64)
    return Estimates(names, lines.number[rows], index[rows], value[rows], sd[rows], index)


def _stations(file: Path, lines: Lines, axis: Ints, context: Context) -> tuple[pa.Array, Ints]:
    """A name for each solution of each site, and the lines of their X, Y and Z."""
    site, point, solution = (lines.field(span).cast(pa.string()) for span in (_SITE, _POINT, _SOLUTION))
    coded = pc.dictionary_encode(pc.binary_join_element_wise(site, point, solution, "_"))
    station = coded.indices.to_numpy()
    slot = 3 * station + axis
    counts = np.bincount(slot, minlength=3 * len(coded.dictionary))
    for wrong in np.flatnonzero(counts != 1)[:1].tolist():
        row = int(np.argmax(station == wrong // 3))
        problem = (
            f"site {site[row]} has {counts[wrong]} {_POSITION_TYPES[wrong % 3]} in solution {solution[row]}, not one"
        )
        raise FileFault(problem, int(lines.number[row]))
    rows = np.argsort(slot)
    first = rows[::3]
    site = site.take(first)
    # The site's own code goes to its highest solution number; among equals, to the last.
    falling = pc.sort_indices(pc.utf8_lpad(solution.take(first), 4, "0")).to_numpy()[::-1]
    code = pc.dictionary_encode(site).indices.to_numpy()
    earlier = np.ones(len(first), bool)
    earlier[falling[np.unique(code[falling], return_index=True)[1]]] = False
    message = (
        "where a SINEX site has several solutions, the last keeps its code and the others become SITE_POINT_SOLUTION"
    )
    context.note(message, file, lines.number[first], earlier)
    return pc.if_else(earlier, coded.dictionary, site), rows


def _date(epoch: str) -> str:
    found = re.fullmatch(r"(\d\d):(\d{3}):\d{5}", epoch)
    if found is None:
        return epoch
    year, day = int(found[1]), int(found[2])
    return str(date(year + (2000 if year <= 50 else 1900), 1, 1) + timedelta(day - 1)) if year or day else ""


def _matrix(file: Path, estimates: Estimates, context: Context) -> Triangle | None:
    """Over the positions alone, and never INFO. L and U need no telling apart, since each entry has its indices."""
    form, parts, count = "", [], 0
    for title, lines in _block(file, _MATRIX):
        if len(title) != 2 or title[0] not in ("L", "U") or title[1] not in ("COVA", "CORR", "INFO"):
            raise FileFault(f"{_MATRIX} is marked {shown(' '.join(title))}, not L or U and COVA, CORR or INFO")
        form = title[1]
        # Other parameters drop out of a covariance matrix, but are needed to invert an information matrix.
        others = np.setdiff1d(estimates.all_indices, estimates.index)
        kept = np.concatenate([estimates.index, others]) if form == "INFO" else estimates.index
        parts.append(_entries(file, lines, kept, estimates.all_indices, context))
        if (count := count + len(parts[-1][0])) > _MOST_ENTRIES:
            raise _too_large()
    if not parts:
        return None
    matrix = Triangle(form, *map(np.concatenate, zip(*parts, strict=True)))
    parts.clear()
    return _inverted(matrix, len(estimates.all_indices), len(estimates.index)) if form == "INFO" else matrix


def _entries(file: Path, lines: Lines, kept: Ints, listed: Ints, context: Context) -> tuple[Ints, Ints, Floats]:
    """The nonzero entries between the `kept` parameters, numbered by their place there."""
    fields = Fields(file, context.sink, lines.number, lambda _: _MATRIX)
    row = fields.number(lines.field(_INDEX), "the row")
    column = fields.number(lines.field(_COLUMN), "the column")[:, None] + np.arange(3)
    value = np.column_stack([fields.number(lines.field(span), "an entry", 0) for span in _ENTRIES])
    unlisted = ~np.isin(row, listed) | ((value != 0) & ~np.isin(column, listed)).any(axis=1)
    fields.reject(unlisted, f"an entry belongs to no parameter of {_ESTIMATE}")
    line, entry = np.nonzero((value != 0) & fields.sound[:, None])
    place = np.full(_MOST_PARAMETERS + 1, -1, np.int32)
    place[kept] = np.arange(len(kept))
    i, j = place[row[line].astype(np.int64)], place[column[line, entry].astype(np.int64)]
    stays = (i >= 0) & (j >= 0)
    return np.maximum(i, j)[stays], np.minimum(i, j)[stays], value[line, entry][stays]


def _inverted(information: Triangle, size: int, positions: int) -> Triangle:
    from scipy.linalg import lapack

    if size > MOST_CORRELATED_ROWS:
        raise _too_large()
    dense = np.zeros((size, size), order="F")
    dense[information.row, information.column] = information.value
    diagonal = dense.diagonal().copy()
    factor, failed = lapack.dpotrf(dense, lower=True, overwrite_a=True)
    if failed or (factor.diagonal() ** 2 < 1e-13 * diagonal).any():
        raise FileFault(
            "the INFO matrix is singular or indefinite, so it gives no covariance; constrain the solution first"
        )
    covariance = lapack.dpotri(factor, lower=True, overwrite_c=True)[0][:positions, :positions]
    row, column = np.nonzero(covariance)
    return Triangle("COVA", row, column, covariance[row, column])


def _skyline(matrix: Triangle, size: int) -> tuple[Floats, Ints, Floats]:
    """Deviations, links and covariances. The diagonal of CORR holds the deviations."""
    on_diagonal = matrix.row == matrix.column
    sd = np.zeros(size)
    sd[matrix.row[on_diagonal]] = np.maximum(matrix.value[on_diagonal], 0)
    row, column, value = matrix.row[~on_diagonal], matrix.column[~on_diagonal], matrix.value[~on_diagonal]
    if matrix.form == "CORR":
        value *= sd[row] * sd[column]
    else:
        sd = np.sqrt(sd)
    links = np.zeros(size, row.dtype)
    np.maximum.at(links, row, row - column)
    starts = starts_of(links)
    if starts[-1] > _MOST_ENTRIES:
        raise _too_large()
    covariance = np.zeros(starts[-1])
    covariance[starts[1:][row] - (row - column)] = value
    return sd, links, covariance


def _too_large() -> FileFault:
    return FileFault(f"{_MATRIX} correlates more than {MOST_CORRELATED_ROWS:,} parameters")
