"""Picks independent rows, part by part. It works on the rows themselves, so their condition is never squared."""

import numpy as np

from ooc.arrays import Floats, Ints, run_starts
from partition.compiled import kernel


def independent(rows: Floats, part: Ints, least: float) -> tuple[Ints, Floats]:
    """For each part in turn, rows that span all of its own to within `least`; and an orthonormal direction for each."""
    order = np.flatnonzero(np.einsum("ij,ij->i", rows, rows) > least**2)
    order = order[np.argsort(part[order], kind="stable")]
    left, place = rows[order], np.arange(len(order))
    chosen = np.zeros(len(order), bool)
    _pivot(left, run_starts(part[order]), least, place, chosen)
    return order[place[chosen]], left[chosen]


def side_by_side(rows: Floats, part: Ints, count: int) -> Floats:
    """(count, the most that a part has, ...) from rows that are sorted by part. Zeros pad."""
    slot = np.arange(len(part)) - np.searchsorted(part, part)
    stacked = np.zeros((count, slot.max(initial=-1) + 1, *rows.shape[1:]))
    stacked[part, slot] = rows
    return stacked


@kernel
def _pivot(left: Floats, starts: Ints, least: float, place: Ints, chosen: Ints) -> None:
    """Gram-Schmidt that takes the longest row left each time, and moves it to the front of its run."""
    width = left.shape[1]
    for run in range(len(starts) - 1):
        for k in range(starts[run], min(starts[run] + width, starts[run + 1])):
            best, longest = -1, least * least
            for i in range(k, starts[run + 1]):
                square = 0.0
                for c in range(width):
                    square += left[i, c] * left[i, c]
                if square > longest:
                    best, longest = i, square
            if best < 0:
                break
            place[k], place[best], chosen[k] = place[best], place[k], True
            for c in range(width):
                left[k, c], left[best, c] = left[best, c], left[k, c]
            for earlier in range(starts[run], k):  # what is left of a row may be little more than their round-off
                _take_out(left[k], left[earlier])
            size = 0.0
            for c in range(width):
                size += left[k, c] * left[k, c]
            for c in range(width):
                left[k, c] /= np.sqrt(size)
            for i in range(k + 1, starts[run + 1]):
                _take_out(left[i], left[k])


@kernel
def _take_out(row: Floats, direction: Floats) -> None:
    along = 0.0
    for c in range(len(row)):
        along += row[c] * direction[c]
    for c in range(len(row)):
        row[c] -= along * direction[c]
