"""What a cut is and costs, and the best cut at a threshold of a sort key.

A cut puts each group on the left or the right. A station's side is the union of its groups' sides, so the stations
on both sides are the separator.
"""

from typing import NamedTuple

import numpy as np

from partition.compiled import kernel
from partition.pieces import Graph

LEFT, RIGHT, BOTH = 1, 2, 3
MOST_BINS = 256
MOST_SAMPLES = 63


class Balance(NamedTuple):
    share: float  # of the stations that should be on the left
    strictness: float  # a side that is 10 % off costs as much as a separator that is longer by this many percent


def cut_cost(left: np.ndarray, right: np.ndarray, both: np.ndarray, share: float, strictness: float) -> np.ndarray:
    """The separator's size for each station that it sets apart, raised for missing the left side's wanted share."""
    a, b = left / share, right / (1 - share)
    imbalance = (a - b) * (a - b) / (4 * a * b)
    return (both + 1) / (left + right) * (1 + strictness * imbalance)


_cut_cost = kernel(cut_cost)


def station_sides(graph: Graph, side_of_group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The side of each station, and for each piece the number of stations by side."""
    sides, counts = np.empty(graph.links.length, np.uint8), np.zeros((len(graph.sizes), BOTH + 1), np.int64)
    _station_sides(graph.station_start, *graph.links, side_of_group, sides, counts)
    return sides, counts


def costs(counts: np.ndarray, balance: Balance) -> np.ndarray:
    """The cost of each piece's cut; infinite if it leaves a side without a station of its own."""
    with np.errstate(divide="ignore", invalid="ignore"):
        cost = cut_cost(counts[:, LEFT], counts[:, RIGHT], counts[:, BOTH], *balance)
    return np.where(np.isnan(cost), np.inf, cost)


def try_key(
    graph: Graph, key: np.ndarray, wanted: np.ndarray, balance: Balance, cost: np.ndarray, side_of_group: np.ndarray
) -> None:
    """In each wanted piece, replace the cut and its cost if some threshold of this key is cheaper."""
    bins, samples, tally = np.empty(len(key), np.uint8), np.empty(MOST_SAMPLES), np.empty((2, MOST_BINS), np.int64)
    _sweep(
        graph.group_start,
        graph.station_start,
        *graph.links,
        key,
        wanted,
        *balance,
        samples,
        bins,
        tally,
        cost,
        side_of_group,
    )


@kernel
def _station_sides(
    station_start: np.ndarray,
    link_start: np.ndarray,
    links: np.ndarray,
    side_of_group: np.ndarray,
    sides: np.ndarray,
    counts: np.ndarray,
) -> None:
    for piece in range(len(counts)):
        for station in range(station_start[piece], station_start[piece + 1]):
            side = 0
            for link in range(link_start[station], link_start[station + 1]):
                side |= side_of_group[links[link]]
            sides[station] = side
            counts[piece, side] += 1


@kernel
def _sweep(
    group_start: np.ndarray,
    station_start: np.ndarray,
    link_start: np.ndarray,
    links: np.ndarray,
    key: np.ndarray,
    wanted: np.ndarray,
    share: float,
    strictness: float,
    samples: np.ndarray,
    bins: np.ndarray,
    tally: np.ndarray,
    cost: np.ndarray,
    side_of_group: np.ndarray,
) -> None:
    for piece in range(len(wanted)):
        if not wanted[piece]:
            continue
        first, size = station_start[piece], station_start[piece + 1] - station_start[piece]

        # The bins span the middle of a sorted sample, so that outliers cannot crowd everything into one.
        sample_count = MOST_SAMPLES if size > 8 * MOST_SAMPLES else 7 + size // 9
        for taken in range(sample_count):
            value = key[links[link_start[first + (2 * taken + 1) * size // (2 * sample_count)]]]
            place = taken
            while place > 0 and samples[place - 1] > value:
                samples[place] = samples[place - 1]
                place -= 1
            samples[place] = value
        low, high = samples[sample_count // 8], samples[sample_count - 1 - sample_count // 8]
        last_bin = MOST_BINS - 1 if size > 3 * MOST_BINS else 7 + size // 4
        scale = (last_bin - 2) / (high - low + 1e-30)
        for group in range(group_start[piece], group_start[piece + 1]):
            scaled = 1 + (key[group] - low) * scale
            scaled = scaled if scaled > 0 else 0.0
            bins[group] = scaled if scaled < last_bin else last_bin

        # A station is cut by every threshold between the lowest and the highest bin of its groups.
        for threshold in range(last_bin + 1):
            tally[0, threshold] = tally[1, threshold] = 0
        for station in range(first, first + size):
            lowest = highest = bins[links[link_start[station]]]
            for link in range(link_start[station], link_start[station + 1]):
                found = bins[links[link]]
                lowest = found if found < lowest else lowest
                highest = found if found > highest else highest
            tally[0, lowest] += 1
            tally[1, highest] += 1

        best, reached, left = -1, 0, 0
        for threshold in range(last_bin):
            reached += tally[0, threshold]
            left += tally[1, threshold]
            if left > 0 and reached < size:
                trial = _cut_cost(left, size - reached, reached - left, share, strictness)
                if trial < cost[piece]:
                    cost[piece], best = trial, threshold
        if best >= 0:
            for group in range(group_start[piece], group_start[piece + 1]):
                side_of_group[group] = LEFT if bins[group] <= best else RIGHT
