"""Checks of the observations that need all stations to have been read."""

from collections.abc import Collection, Iterator

import numpy as np

from ooc.arrays import Mask, any_in_row
from ooc.network.batches import Role
from ooc.network.faults import MOST_LISTED, Faults
from ooc.network.kinds import KINDS, trait
from ooc.network.selection import BATCH_BYTES, components_used
from ooc.network.stored import Network, Rows, describe, load_rows
from ooc.runtime.scheduler import Runtime

_FRAMES = {
    "flat": "a flat frame",
    "ellipsoid": "a network on the ellipsoid",
    "space": "a network in space",
    "linear": "a linear system",
}


def check_geometry(
    runtime: Runtime, network: Network, supported: Collection[str], faults: Faults, may_move: bool
) -> None:
    """`supported` are the kinds that the network's frame has equations for.

    If free stations `may_move` to a better start, they may coincide with others for now.
    """
    staying = any_in_row(~np.isin(network.role[:, :2], (Role.FREE, Role.DATUM))) | (not may_move)
    foreign = np.array([kind.name not in supported for kind in KINDS])

    def problems(rows: Rows) -> Iterator[tuple[Mask, str]]:
        yield foreign[rows.kind], f"{_FRAMES[network.settings.frame]} has no such kind; it has {', '.join(supported)}"
        yield any_in_row(coincident(network, rows, staying)), "its end points coincide: they have the same coordinates"

    def search(batch: int) -> list[tuple[str, int, str]]:
        rows, file = load_rows(runtime.store, batch), network.files[network.batch_file[batch]]
        return [
            (file, rows.line[row], f"{describe(rows.kind[row], rows.ends[row], network.id)}: {problem}")
            for bad, problem in problems(rows)
            for row in np.flatnonzero(bad)[:MOST_LISTED]
        ]

    for found in runtime.stream(search, network.batches, BATCH_BYTES):
        for fault in found:
            faults.add(*fault)


def coincident(network: Network, rows: Rows, among: Mask) -> Mask:
    """(m, ends): the targets that lie on their row's first station, where both are `among` these."""
    position, start, found = network.position, rows.ends[:, 0], np.zeros(rows.ends.shape, bool)
    first = position[:, 0]
    for column, end in enumerate(rows.ends[:, 1:].T, 1):
        same = np.flatnonzero((first[start] == first[end]) & (start != end) & (start >= 0) & (end >= 0))
        same = same[among[start[same]] & among[end[same]]]
        same = same if rows.excluded is None else same[~rows.excluded[same]]
        kind, equal = rows.kind[same], position[start[same]] == position[end[same]]
        level = ~components_used()[kind, 2] & (network.settings.frame != "space")
        if rows.extras is not None:
            equal[:, 2] &= (rows.extras[same, 0] == rows.extras[same, 1]) | ~components_used()[kind, 2]
        found[same[trait("sighted")[kind] & equal[:, 1] & (level | equal[:, 2])], column] = True
    return found
