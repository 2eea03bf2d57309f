"""Gründig's program G: CG on observation equations whose columns are scaled to length one."""

import numpy as np

from ooc.arrays import Floats
from ooc.blocks.equations import Equations
from ooc.blocks.vectors import Vector
from ooc.options import Options


class Jacobi:
    direct = False

    def __init__(self, equations: Equations, _: Options | None = None) -> None:
        self.equations, self._weights = equations, equations.column_weights()

    def __call__(self, r: Vector) -> Vector:
        return self.equations.space.elementwise(_scaled, [r, self._weights])


def _scaled(r: Floats, weights: Floats) -> Floats:
    return r / np.where(weights > 0, weights, 1)
