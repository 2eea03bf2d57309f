"""What a new weight on a few unknowns does to a finished adjustment, by Woodbury's identity."""

from dataclasses import dataclass

import numpy as np

from ooc.arrays import Floats

_LEAST_KEPT = 1e-7  # of the weight along any direction; below it the update is mostly round-off


@dataclass
class Observed:
    """Observations of the k unknowns: their design (m, k), weights (m, m), and observed less adjusted values."""

    a: Floats
    p: Floats
    misclosure: Floats

    @property
    def normal(self) -> Floats:
        return self.a.T @ self.p @ self.a

    @property
    def right_side(self) -> Floats:
        return self.a.T @ self.p @ self.misclosure

    def vtpv(self, shift: Floats) -> float:
        v = self.a @ shift - self.misclosure
        return float(v @ self.p @ v)


@dataclass
class Update:
    """With U the k columns of N⁻¹, the new inverse is N⁻¹ - U M Uᵀ and the shifts are U y."""

    m: Floats
    y: Floats
    cofactors: Floats  # of the k unknowns themselves, where the difference would cancel under a tight constraint
    vtpv_gain: float


def update(q: Floats, old: Observed, new: Observed) -> Update | None:
    """Replace `old` by `new`, given the k unknowns' cofactors. None if that leaves too little to compute with."""
    change = new.normal - old.normal
    values, vectors = np.linalg.eigh(q)
    root = vectors * np.sqrt(np.maximum(values, 0))
    if np.linalg.eigvalsh(root.T @ change @ root)[0] + 1 < _LEAST_KEPT:
        return None
    core = np.linalg.inv(np.eye(len(q)) + change @ q)
    y = core @ (new.right_side - old.right_side)
    shift = q @ y
    return Update(core @ change, y, q @ core, float(y @ shift) - old.vtpv(shift) + new.vtpv(shift))
