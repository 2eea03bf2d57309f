"""Direction sets that were read in both faces, and those that two files give on different circles."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ooc.arrays import Floats, Ints, Mask, run_starts
from ooc.models import frame_of
from ooc.models.sights import wrapped
from ooc.network.faults import place
from ooc.network.kinds import CODE, trait
from ooc.network.stored import Network, load_row, load_rows
from ooc.store import Store

_DIRECTIONS_AT_ONCE = 250_000
_OPPOSITE_WITHIN = np.radians(0.5)  # collimation errors are far smaller
_APART_SD = 6.0


class _Readings(NamedTuple):
    """Of whole sets."""

    row: Ints
    batch: Ints
    set: Ints
    start: Ints
    end: Ints
    value: Floats
    sd: Floats

    def take(self, at: Ints | Mask) -> "_Readings":
        return _Readings(*(column[at] for column in self))


def reduce_faces(store: Store, network: Network, sets_by_batch: Sequence[tuple[int, int, int]]) -> list[str]:
    """Returns warnings. `sets_by_batch` has each batch's lowest and highest set, and its count of directions."""
    turned, guessed, clashing = [], [], []
    for readings in _whole_sets(store, network, sets_by_batch):
        readings = readings.take(np.argsort(readings.set.astype(np.int64) << 32 | readings.end, kind="stable"))
        right, unsure = _face_right(network, readings)
        turned.append(readings.row[right])
        guessed.append(readings.row[unsure])
        readings.value[right] += np.pi
        clashing.append(_on_another_circle(network, readings))
    rows = [np.sort(np.concatenate([np.zeros(0, np.int64), *each])) for each in (turned, guessed, clashing)]
    _turn(store, network, rows[0])
    messages = (
        "face-right directions are reduced by half a circle, in sets that read a target in both faces",
        "where a target has no coordinates, its first reading is taken as face left; a column `face` would tell",
        "a direction set goes on in another file, on a circle that disagrees; give each setup its own `set` label",
    )
    return [f"{what} ({_first(store, network, at)})" for what, at in zip(messages, rows, strict=True) if len(at)]


def _whole_sets(store: Store, network: Network, spans: Sequence[tuple[int, int, int]]) -> Iterator[_Readings]:
    step = max(_DIRECTIONS_AT_ONCE * network.set_count // max(sum(count for *_, count in spans), 1), 1)
    for first in range(0, network.set_count, step):
        parts = []
        for batch in (k for k, (low, high, _) in enumerate(spans) if low < first + step and high >= first):
            rows = load_rows(store, batch)
            at = np.flatnonzero((rows.group >= first) & (rows.group < first + step) & trait("oriented")[rows.kind])
            at = at if rows.excluded is None else at[~rows.excluded[at]]
            places = network.batch_start[batch] + at, np.full(len(at), batch, np.int32)
            parts.append((*places, rows.group[at], rows.ends[at, 0], rows.ends[at, 1], rows.value[at], rows.sd[at]))
        yield _Readings(*map(np.concatenate, zip(*parts, strict=True)))


def _leaders(*keys: Ints) -> Ints:
    """The first of each one's run of equal keys."""
    new = np.logical_or.reduce([np.diff(key, prepend=-1) != 0 for key in keys])
    return np.flatnonzero(new)[np.cumsum(new) - 1]


def _orientations(network: Network, readings: _Readings) -> Floats:
    frame, count = frame_of(network), len(readings.row)
    position = network.position[np.concatenate([readings.start, readings.end])]
    with np.errstate(all="ignore"):
        points = frame.locate(position, None)
        ends = np.arange(2 * count).reshape(2, -1).T
        return frame.evaluate(np.full(count, CODE["direction"]), ends, points)[0] - readings.value


def _face_right(network: Network, readings: _Readings) -> tuple[Ints, Ints]:
    """Sorted by set and target. A lone reading that is half a circle off is a blunder, and stays."""
    first = _leaders(readings.set, readings.end)
    again = np.flatnonzero(first != np.arange(len(first)))
    opposite = again[abs(wrapped(readings.value[again] - readings.value[first[again]] - np.pi)) < _OPPOSITE_WITHIN]
    if not len(at := np.flatnonzero(np.isin(readings.set, readings.set[opposite]))):
        return at, at
    own, right = readings.take(at), np.isin(at, opposite)
    # Which face each target was first read in: the coordinates tell, against the set's first placed reading.
    turn = _orientations(network, own)[_leaders(own.set, own.end)]
    order = np.lexsort((own.row, np.isnan(turn), own.set))
    reference = order[_leaders(own.set)]
    right ^= abs(wrapped(turn - turn[reference])) > np.pi / 2
    return at[right], at[np.isnan(turn) & (at == first[at])]


def _on_another_circle(network: Network, readings: _Readings) -> Ints:
    """A row of each set whose files disagree: on a common target if they have one, and else by the coordinates."""
    file = network.batch_file[readings.batch]
    spanning = np.isin(readings.set, readings.set[file != file[_leaders(readings.set)]])
    if not spanning.any():
        return readings.row[:0]
    readings, file = readings.take(spanning), file[spanning]
    first = _leaders(readings.set, readings.end)
    common = file != file[first]
    apart = abs(wrapped(readings.value - readings.value[first])) > _APART_SD * np.hypot(readings.sd, readings.sd[first])
    clashes = [np.flatnonzero(common & apart)]
    turn = _orientations(network, readings)
    at = np.flatnonzero(~np.isin(readings.set, readings.set[common]) & ~np.isnan(turn))
    if len(at := at[np.lexsort((file[at], readings.set[at]))]):
        own, whole = _leaders(readings.set[at], file[at]), _leaders(readings.set[at])
        starts = run_starts(whole)
        scatter = np.repeat(np.maximum.reduceat(abs(wrapped(turn[at] - turn[at[own]])), starts[:-1]), np.diff(starts))
        clashes.append(
            at[abs(wrapped(turn[at[own]] - turn[at[whole]])) > 3 * scatter + 2 * _APART_SD * readings.sd[at]]
        )
    found = np.concatenate(clashes)
    return readings.row[found[np.unique(readings.set[found], return_index=True)[1]]]


def _turn(store: Store, network: Network, turned: Ints) -> None:
    for batch, at in enumerate(np.split(turned, np.searchsorted(turned, network.batch_start[1:-1]))):
        if len(at):
            rows, at = load_rows(store, batch), at - network.batch_start[batch]
            rows.value = rows.value.copy()
            rows.value[at] = (rows.value[at] + np.pi) % (2 * np.pi)
            rows.save(store, batch)


def _first(store: Store, network: Network, at: Ints) -> str:
    file, rows, row = load_row(store, network, at[0])
    where = place(file, rows.line[row])
    label = f"set {rows.set[row]} " * bool(rows.set[row].as_py())
    return f"{f'{len(at):,} in all, the first in ' * (len(at) > 1)}{label}at {network.id[rows.ends[row, 0]]}, {where}"
