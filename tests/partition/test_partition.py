"""Partitions and fronts against their definitions, worked out with sets and dense matrices."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import astuple
from itertools import pairwise

import numpy as np
import pytest
from scipy.spatial import Delaunay

from partition import Incidence, banded, dissect, neighborhood


def incidence_of(groups, station_count):
    start = np.cumsum([0] + [len(group) for group in groups])
    return Incidence(start, np.array([station for group in groups for station in group], np.int32), station_count)


def flat(points):
    return np.column_stack([points, np.zeros(len(points))])


def triangulation(count=500, seed=0):
    """A direction set at every station."""
    points = np.random.default_rng(seed).random((count, 2)) * 1e5
    start, neighbors = Delaunay(points).vertex_neighbor_vertices
    return [[station, *neighbors[start[station] : start[station + 1]]] for station in range(count)], flat(points)


def grid(width=30, height=12):
    number = np.random.default_rng(1).permutation(width * height).reshape(width, height)
    lines = [*zip(number[1:].flat, number[:-1].flat, strict=True)]
    lines += zip(number[:, 1:].flat, number[:, :-1].flat, strict=True)
    return lines, flat(np.column_stack(np.divmod(np.argsort(number, axis=None), height)))


def hubs(count=400, hub_count=3):
    """Every rover is tied to every hub, and to the next rover along a road."""
    lines = [(hub, rover) for hub in range(hub_count) for rover in range(hub_count, count)]
    points = np.random.default_rng(2).random((count, 2))
    points[hub_count:, 0].sort()
    return lines + list(pairwise(range(hub_count, count))), flat(points * [10, 1])


def cluster():
    groups, positions = triangulation(300)
    return [*groups, range(0, 300, 2)], positions


def scraps(seed):
    """Random groups, some empty, that leave stations untouched and the graph in parts."""
    rng = np.random.default_rng(seed)
    count = rng.integers(6, 150)
    groups = [rng.choice(count, rng.integers(5), replace=False) for _ in range(rng.integers(2 * count))]
    return groups, rng.random((count, 3))


NETWORKS = {
    "triangulation": triangulation(),
    "grid": grid(),
    "hubs": hubs(),
    "cluster": cluster(),
    "one group": ([range(90)], flat(np.random.default_rng(3).random((90, 2)))),
    "no lines": ([[station] for station in range(90)], flat(np.random.default_rng(3).random((90, 2)))),
    "empty groups": ([[], [], []], np.ones((70, 3))),
    "no groups": ([], np.ones((70, 3))),
    "nothing": ([], np.ones((0, 3))),
    **{f"scraps {seed}": scraps(seed) for seed in range(8)},
}


def on_globe(positions):
    lon, lat = 1 + positions[:, :2].T / max(np.abs(positions).max(initial=0), 1) / 10
    return 6.4e6 * np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


MAPS = {
    "flat": lambda positions: positions,
    "geocentric": on_globe,
    "zero": np.zeros_like,
    "unknown": lambda positions: positions * np.nan,
    "partly unknown": lambda positions: np.where(np.arange(len(positions))[:, None] % 3, np.nan, positions),
    "shuffled": lambda positions: np.random.default_rng(4).permutation(positions),
}
every_network = pytest.mark.parametrize("network", NETWORKS)
every_map = pytest.mark.parametrize("mapping", MAPS)
every_method = pytest.mark.parametrize("method", [neighborhood, banded])


def blocks_of_stations(groups, count, partition):
    blocks = [set() for _ in range(count)]
    for group, block in zip(groups, partition.block_of_group, strict=True):
        for station in group:
            blocks[station].add(block)
    return blocks


def interior_sizes(partition):
    return np.bincount(partition.node_of_station + 1, minlength=partition.block_count + 1)[1:][: partition.block_count]


def check_partition(groups, count, partition):
    block_count, parent = partition.block_count, partition.parent
    assert len(parent) == 2 * block_count - 1 and parent[-1] == -1
    assert sorted(parent[:-1]) == sorted(2 * list(range(block_count, len(parent))))
    assert set(partition.block_of_group) == set(range(block_count)) or (block_count == 1 and not groups)
    covered = [{node} if node < block_count else set() for node in range(len(parent))]
    for node, above in enumerate(parent[:-1]):
        assert above > node
        covered[above] |= covered[node]

    blocks = blocks_of_stations(groups, count, partition)
    homes = [next(node for node, cover in enumerate(covered) if own <= cover) if own else -1 for own in blocks]
    assert partition.node_of_station.tolist() == homes
    border = partition.border_stations
    assert sorted(border) == [station for station in range(count) if len(blocks[station]) > 1]
    assert [homes[station] for station in border] == list(np.repeat(range(len(parent)), np.diff(partition.pivot_start)))
    for node, cover in enumerate(covered):
        passed = [index for index, station in enumerate(border) if blocks[station] & cover and blocks[station] - cover]
        assert partition.border[partition.border_start[node] : partition.border_start[node + 1]].tolist() == passed
    assert [field.dtype for field in astuple(partition)[1:]] == ["i4", "i4", "i4", "i4", "i8", "i8", "i4"]


def check_fronts(groups, count, interior_count, fronts):
    assert sorted(fronts.order) == list(range(interior_count))
    new_number = np.argsort([*fronts.order, *range(interior_count, count)])
    rows = [fronts.rows[first:end].tolist() for first, end in pairwise(fronts.row_start)]
    pivots = [list(range(first, end)) for first, end in pairwise(fronts.pivot_start)]
    root = len(rows) - 1
    assert fronts.parent[root] == -1 and not pivots[root] and rows[root] == list(range(interior_count, count))
    assert sum(pivots, []) == list(range(interior_count))
    front_of_station = [front for front, own in enumerate(pivots) for _ in own] + [root] * (count - interior_count)

    needed, pattern = [set(own) for own in pivots], np.eye(count, dtype=bool)
    for group, front in zip(groups, fronts.front_of_group, strict=True):
        stations = new_number[list(group)]
        assert front == min((front_of_station[station] for station in stations), default=root)
        needed[front] |= set(stations)
        pattern[np.ix_(stations, stations)] = True
    subtrees = [{front} for front in range(root + 1)]
    for front, above in enumerate(fronts.parent[:-1]):
        assert above > front and subtrees[front] == set(range(min(subtrees[front]), front + 1))
        assert pivots[front] and rows[front] == sorted(needed[front]) and rows[front][0] == pivots[front][0]
        subtrees[above] |= subtrees[front]
        needed[above] |= needed[front] - set(pivots[front])
    for station in range(interior_count):
        filled = station + np.flatnonzero(pattern[station, station:])
        pattern[np.ix_(filled, filled)] = True
        assert set(filled) <= set(rows[front_of_station[station]])
    assert [field.dtype for field in astuple(fronts)] == ["i4", "i4", "i4", "i8", "i4", "i4"]


@every_method
@every_network
@every_map
def test_partition_meets_its_definition(method, network, mapping):
    groups, positions = NETWORKS[network]
    for block_size in (3, 40):
        partition = method(incidence_of(groups, len(positions)), MAPS[mapping](positions), block_size)
        check_partition(groups, len(positions), partition)
        if method is banded:
            assert all(max(own) - min(own) <= 1 for own in blocks_of_stations(groups, len(positions), partition) if own)


@every_network
@every_map
def test_fronts_meet_their_definition(network, mapping):
    groups, positions = NETWORKS[network]
    count = len(positions)
    for interior_count, leaf_size in ((count, 16), (count * 4 // 5, 1), (0, 16)):
        fronts = dissect(incidence_of(groups, count), MAPS[mapping](positions), interior_count, leaf_size)
        check_fronts(groups, count, interior_count, fronts)


@every_method
def test_a_network_that_fits_is_one_block(method):
    groups, positions = NETWORKS["triangulation"]
    partition = method(incidence_of(groups, 500), positions, 500)
    assert partition.parent.tolist() == [-1] and len(partition.border_stations) == 0


@every_method
@every_map
def test_blocks_keep_to_their_size(method, mapping):
    groups, positions = triangulation(4000)
    sizes = interior_sizes(method(incidence_of(groups, 4000), MAPS[mapping](positions), 600))
    assert sizes.max() <= 660 and len(sizes) <= 9


@every_method
def test_empty_groups_are_spread_evenly(method):
    groups, positions = NETWORKS["grid"]
    partition = method(incidence_of([[]] * 100 + groups, 360), positions, 60)
    assert np.ptp(np.bincount(partition.block_of_group[:100], minlength=partition.block_count)) <= 1


@every_map
def test_a_grid_is_cut_across_its_short_side(mapping):
    groups, positions = grid(60, 12)
    partition = neighborhood(incidence_of(groups, 720), MAPS[mapping](positions), 500)
    assert partition.block_count == 2 and len(partition.border_stations) == 12


def test_a_straight_cut_is_in_order_along_its_length():
    groups, positions = grid(60, 12)
    partition = banded(incidence_of(groups, 720), positions, 500)
    assert np.all(np.diff(positions[partition.border_stations, 1]) >= 0)


@every_map
def test_hubs_become_border_rather_than_their_rovers(mapping):
    groups, positions = NETWORKS["hubs"]
    partition = neighborhood(incidence_of(groups, 400), MAPS[mapping](positions), 110)
    assert {0, 1, 2} <= set(partition.border_stations)
    assert len(partition.border_stations) <= 3 + 2 * (partition.block_count - 1)


@pytest.mark.parametrize("mapping", ["flat", "unknown"])
def test_a_grid_fills_less_than_in_georges_dissection(mapping):
    groups, positions = grid(128, 128)
    fronts = dissect(incidence_of(groups, 128**2), MAPS[mapping](positions), 128**2, leaf_size=4)
    pivots, rows = np.diff(fronts.pivot_start), np.diff(fronts.row_start)
    assert np.sum(pivots * rows - pivots * (pivots - 1) // 2) < 0.6 * 31 / 4 * 128**2 * np.log2(128)


@every_method
def test_thousands_of_blocks(method):
    positions = flat(np.column_stack([np.arange(6000.0), np.zeros(6000)]))
    partition = method(incidence_of(list(pairwise(range(6000))), 6000), positions, 4)
    assert partition.block_count > 1000 and len(partition.border_stations) == partition.block_count - 1


def test_threads_do_not_change_the_result():
    groups, positions = triangulation(3000)
    with ThreadPoolExecutor(3) as pool:
        results = [neighborhood(incidence_of(groups, 3000), positions, 100, run) for run in (map, pool.map)]
    assert all(map(np.array_equal, *map(astuple, results)))


@pytest.mark.parametrize("method", [neighborhood, banded, dissect])
@pytest.mark.parametrize(
    ("start", "stations", "shape", "size", "message"),
    [
        ([0, 3], [0, 1], (2, 3), 1, "start must ascend"),
        ([0, 2], [0, 2], (2, 3), 1, "station numbers"),
        ([0, 2], [-1, 1], (2, 3), 1, "station numbers"),
        ([0, 2], [0, 1], (2, 2), 1, "positions"),
        ([0, 2], [0, 1], (2, 3), -1, "not -1"),
    ],
)
def test_bad_input_is_refused(method, start, stations, shape, size, message):
    with pytest.raises(ValueError, match=message):
        method(Incidence(np.array(start), np.array(stations, np.int32), 2), np.zeros(shape), size)
