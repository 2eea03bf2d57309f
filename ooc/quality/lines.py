"""The relative accuracy of every observed line."""

import numpy as np

from ooc.arrays import Array, Floats
from ooc.blocks.block import Block
from ooc.models.frame import Frame
from ooc.network.kinds import CODE, trait


def relative_deviations(
    block: Block,
    frame: Frame,
    components: list[int],
    position: Floats,
    cofactors: Floats,
    between: Floats,
    datum: list[Floats],
) -> Floats:
    """Each row's line from `from` to `to`: the a priori deviation of its length over that length; NaN if it has none.

    The length is in space if the row measures all three components. `between` is each row's cofactor block of its two
    stations. For a free network `datum` is G and Y such that the cofactors in its datum are Q - G Yᵀ - Y Gᵀ.
    """
    ratios = np.full(len(block.kind), np.nan)
    level = "chord" if frame.curved else "distance"  # a geodesic would cost five times as much
    measures = trait("components", frame.table)
    kind_of_length = np.where(measures == "enu", CODE["slope_distance"], CODE[level]).astype(np.uint8)
    rows = np.flatnonzero(((trait("stations", frame.table) > 1) & (measures != "u"))[block.kind] & (components[0] == 0))
    if not len(rows):
        return ratios
    ends = block.ends[rows, :2]
    points = frame.locate(np.concatenate([position, block.anchors]), block.geoid)
    length, partials = frame.evaluate(kind_of_length[block.kind[rows]], ends, points)
    ends = np.minimum(ends, len(position))  # all anchors become one station that cannot move

    def at_ends(values: Array) -> Array:
        return np.concatenate([values, np.zeros((1, *values.shape[1:]), values.dtype)]).take(ends, axis=0)

    partials = partials[:, :, : len(components)]
    solved = partials * at_ends(block.solved)
    variance = np.einsum("mec,mecd,med->m", solved, at_ends(cofactors), solved)
    variance += 2 * np.einsum("mc,mcd,md->m", solved[:, 0], between[rows], solved[:, 1])
    if datum:
        g, y = (np.einsum("mec,meck->mk", partials, at_ends(each)) for each in datum)
        variance -= 2 * np.einsum("mk,mk->m", g, y)
    with np.errstate(all="ignore"):
        ratios[rows] = np.sqrt(np.maximum(variance, 0)) / length
    return ratios
