"""One block's rows of A and their weights, as the kernels take them."""

from typing import NamedTuple

from ooc.arrays import Floats, Ints


class Design(NamedTuple):
    """Rows of A, and the weight matrix P = C⁻¹ - t tᵀ of each group of them."""

    station: Ints  # (rows, ends); -1 where there is no unknown
    partials: Floats  # (rows, ends, dimension)
    group_start: Ints
    orientation: Floats  # t
    matrix_start: Ints  # of each group's C⁻¹; a group without one is uncorrelated
    weights: Floats
