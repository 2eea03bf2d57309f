"""What the map of a large network opens on: accuracy and blunders, cell by cell, from all of its stations."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from ooc.arrays import Floats, Ints

_STATIONS_A_CELL, _MOST_ACROSS = 12, 90


def cell_data(outline: Floats, count: int, pieces: Iterable[tuple[Floats, Floats, Ints]]) -> dict[str, Any]:
    """`outline` is a sample of the `count` stations' map points. Each piece has points, their accuracy in metres, and
    the number of outliers observed from them."""
    low, extent = outline.min(axis=0), np.maximum(np.ptp(outline, axis=0), 1.0)
    side = float(max(np.sqrt(extent.prod() * _STATIONS_A_CELL / count), extent.max() / _MOST_ACROSS))
    across, down = (extent // side + 1).astype(int).tolist()
    stations, assessed, logs, outliers = np.zeros((4, across * down))
    for points, accuracy_m, found in pieces:
        column, row = np.clip((points - low) // side, 0, [across - 1, down - 1]).astype(int).T
        cell, known = row * across + column, accuracy_m > 0
        stations += np.bincount(cell, minlength=len(logs))
        outliers += np.bincount(cell, found, len(logs))
        assessed += np.bincount(cell[known], minlength=len(logs))
        logs += np.bincount(cell[known], np.log(accuracy_m[known]), len(logs))
    at = np.flatnonzero(stations)
    accuracy_mm = 1000 * np.exp(logs[at] / np.maximum(assessed[at], 1)) * (assessed[at] > 0)
    return {
        "origin": low.tolist(),
        "side": side,
        "across": across,
        "at": at.tolist(),
        "stations": stations[at].astype(int).tolist(),
        "accuracy": np.round(accuracy_mm, 3).tolist(),
        "outliers": outliers[at].astype(int).tolist(),
    }
