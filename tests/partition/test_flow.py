"""Minimum vertex cuts against SciPy's maximum flow on the split-vertex network."""

import numpy as np
import pytest
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from partition.cuts import LEFT, RIGHT
from partition.flow import minimum_cuts
from partition.lists import Lists, transpose
from partition.pieces import Graph


def corridor(rng, length):
    """Groups of nearby stations between a source group at one end and a sink group at the other."""
    reach = rng.integers(4, 16)
    firsts = rng.integers(length - reach + 1, size=rng.integers(length // 2, 2 * length))
    groups = [first + rng.choice(reach, rng.integers(2, 5), replace=False) for first in firsts]
    return [np.arange(reach), length - 1 - np.arange(reach), *groups]


def reference_flow(groups, count):
    entry, exit_ = len(groups), len(groups) + count
    capacity = np.zeros((exit_ + count,) * 2, np.int32)
    capacity[entry + np.arange(count), exit_ + np.arange(count)] = 1
    for number, group in enumerate(groups):
        capacity[number, entry + group] = capacity[exit_ + group, number] = count
    return maximum_flow(csr_array(capacity), 0, 1).flow_value


@pytest.mark.parametrize("seed", range(10))
def test_both_cuts_are_as_small_as_the_maximum_flow(seed):
    rng, length = np.random.default_rng(seed), 20 + 10 * seed
    pieces = [corridor(rng, length) for _ in range(20)]
    groups = [group + number * length for number, piece in enumerate(pieces) for group in piece]
    pins = Lists(np.cumsum([0, *map(len, groups)]).astype(np.uint32), np.concatenate(groups).astype(np.uint32))
    group_start = np.cumsum([0, *map(len, pieces)])
    cuts = minimum_cuts(Graph(group_start, length * np.arange(21), pins, transpose(pins, 20 * length)))
    assert np.all(cuts[1][cuts[0] == LEFT] == LEFT)
    for piece, first in zip(pieces, group_start[:-1], strict=True):
        expected = reference_flow(piece, length)
        for cut in cuts:
            assert cut[first] == LEFT and cut[first + 1] == RIGHT
            touched = {LEFT: set(), RIGHT: set()}
            for number, group in enumerate(piece):
                touched[cut[first + number]] |= set(group)
            assert len(touched[LEFT] & touched[RIGHT]) == expected
