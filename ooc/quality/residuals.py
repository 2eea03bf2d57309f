"""Each observation's residual, redundancy number and standardized residual."""

import numpy as np

from ooc.arrays import Array, Floats
from ooc.blocks import products
from ooc.blocks.block import Block
from ooc.factor.inversion import BlockInverse

UNCHECKED_BELOW = 1e-6  # redundancy at which a residual says nothing
ROW_FIELDS = [
    ("row", np.int64),
    ("residual", float),
    ("redundancy", float),
    ("standardized", float),
    ("bias_sd", float),  # the deviation with which the other observations would estimate a bias in this one
    ("line_ratio", float),
    ("class_factor", np.float32),
    ("own_factor", np.float32),
]


def row_statistics(block: Block, g: BlockInverse, v: Floats, factors: Floats) -> tuple[Array, Floats]:
    """With G = A N⁻¹Aᵀ and M = P - P G P: the redundancy is diag(C M), and Baarda's w is (P v) / √diag(M).

    Also returns each row's share of vᵀPv.
    """
    design = g.design
    t, sizes = design.orientation, np.diff(design.group_start)
    group = np.repeat(np.arange(len(sizes)), sizes)
    redundancy = 1 - t * t - g.diagonal
    variance = redundancy.copy()
    correlated = np.diff(design.matrix_start) > 0
    for size in np.unique(sizes[correlated]):
        groups = np.flatnonzero(correlated & (sizes == size))
        rows = design.group_start[groups, None] + np.arange(size)
        entries = design.matrix_start[groups, None] + np.arange(size * size)
        inverse = design.weights[entries].reshape(-1, size, size)
        p = inverse - t[rows][:, :, None] * t[rows][:, None, :]
        # C M = (I - C t tᵀ)(I - G P). Formed so, it does not square the condition of a loosely constrained cluster.
        left = np.eye(size) - g.matrices[entries].reshape(-1, size, size) @ p
        redundancy[rows], diagonal = left.diagonal(axis1=1, axis2=2), np.einsum("gij,gji->gi", p, left)
        if t[rows].any():
            redundancy[rows] -= np.linalg.solve(inverse, t[rows, None])[:, :, 0] * np.einsum(
                "gi,gij->gj", t[rows], left
            )
        variance[rows] = np.where(diagonal > UNCHECKED_BELOW * inverse.diagonal(axis1=1, axis2=2), diagonal, 0)
    statistics = np.empty(len(v), ROW_FIELDS)
    sd = block.sd * factors[:, 0] * factors[:, 1]
    statistics["class_factor"], statistics["own_factor"] = factors.T
    statistics["row"], statistics["residual"] = block.row, v * sd
    statistics["redundancy"] = np.where(correlated[group], redundancy, np.clip(redundancy, 0, 1))
    weighted = products.weighted(design, v[:, None])[:, 0]
    root = np.sqrt(np.where(variance > UNCHECKED_BELOW, variance, np.nan))
    statistics["standardized"], statistics["bias_sd"] = weighted / root, sd / root
    return statistics, v * weighted
