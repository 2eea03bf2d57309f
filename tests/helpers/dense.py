"""A dense adjustment of small flat networks, as the oracle for the engine's tests.

It shares no code and no method with ooc: orientations are explicit unknowns, partials come from complex steps, and
the solution, the null space and the cofactors all come from one SVD of the design matrix.
"""

from dataclasses import dataclass

import networks
import numpy as np

ARCSEC = np.pi / 648_000
STEP = 1e-30
RANK_THRESHOLD = 1e-10  # of the largest singular value, with columns scaled to unit length
NO_REDUNDANCY = 1e-9


@dataclass
class Solution:
    ids: list[str]
    coordinates: np.ndarray  # (n, 2) east, north
    cofactor: np.ndarray  # (2n, 2n), east and north station by station; zero for held components
    residuals: np.ndarray  # adjusted minus observed, in metres or arc seconds
    redundancy: np.ndarray
    standardized: np.ndarray  # NaN where there is no redundancy
    vtpv: float
    dof: int
    defect: int
    unknowns: int  # coordinates that are not held, and orientations

    @property
    def sd(self):
        return np.sqrt(self.cofactor.diagonal().clip(0)).reshape(-1, 2)

    @property
    def ellipses(self):
        """(n, 3): semi-axes a and b, and the azimuth of a in degrees within [0, 180)."""
        blocks = [self.cofactor[i : i + 2, i : i + 2] for i in range(0, len(self.cofactor), 2)]
        variances, axes = np.linalg.eigh(blocks)
        azimuth = np.degrees(np.arctan2(axes[:, 0, 1], axes[:, 1, 1])) % 180
        return np.c_[np.sqrt(variances[:, ::-1].clip(0)), azimuth]

    def index(self, id, axis):
        return 2 * self.ids.index(id) + "en".index(axis)


class Equations:
    """The observations as functions of one vector: all coordinates, then one orientation a direction set."""

    def __init__(self, ids, rows):
        number = {id: i for i, id in enumerate(ids)}
        self.coordinate_count = 2 * len(ids)
        self.kind = np.array([row["kind"] for row in rows])
        assert set(self.kind) <= {"direction", "distance", "azimuth", "angle"}
        self.start = np.array([number[row["from"]] for row in rows])
        self.end = np.array([number[row["to"]] for row in rows])
        self.back = np.array([number[row.get("back") or row["to"]] for row in rows])
        self.angular = self.kind != "distance"
        self.unit = np.where(self.angular, ARCSEC, 1.0)
        self.value = np.array([float(row["value"]) for row in rows]) * np.where(self.angular, np.pi / 180, 1.0)
        self.sd = np.array([float(row["sd"]) for row in rows]) * self.unit
        self.directions = np.flatnonzero(self.kind == "direction")
        sets = {}
        keys = [(rows[i]["from"], rows[i].get("set", "")) for i in self.directions]
        self.set = np.array([sets.setdefault(key, len(sets)) for key in keys], int)
        self.set_count = len(sets)

    def computed(self, x):
        position = x[: self.coordinate_count].reshape(-1, 2)
        ahead, behind = position[self.end] - position[self.start], position[self.back] - position[self.start]
        angle = azimuth(ahead) - np.where(self.kind == "angle", azimuth(behind), 0)
        angle[self.directions] -= x[self.coordinate_count + self.set]
        return np.where(self.angular, angle, np.sqrt((ahead**2).sum(axis=1)))

    def residuals(self, x):
        difference = self.computed(x) - self.value
        return np.where(self.angular, (difference + np.pi) % (2 * np.pi) - np.pi, difference)

    def whitened_partials(self, x, unknown):
        steps = 1j * STEP * np.eye(len(x))[unknown]
        return np.column_stack([self.computed(x + step).imag / STEP / self.sd for step in steps])

    def starting_vector(self, coordinates):
        x = np.r_[coordinates, np.zeros(self.set_count)]
        x[self.coordinate_count + self.set] = self.residuals(x)[self.directions]
        return x


def azimuth(offset):
    """atan2 for complex steps: the azimuth of the real part, plus the angle from there, which is analytic."""
    east, north = offset.T
    real = np.arctan2(east.real, north.real)
    sin, cos = np.sin(real), np.cos(real)
    return real + np.arctan((east * cos - north * sin) / (east * sin + north * cos))


def decompose(a):
    """An orthonormal basis U of a's range, R such that R Uᵀ is a generalized inverse, and a's null space."""
    norms = np.linalg.norm(a, axis=0)
    norms[norms == 0] = 1
    u, s, vt = np.linalg.svd(a / norms, full_matrices=a.shape[0] < a.shape[1])
    rank = int((s > RANK_THRESHOLD * s[0]).sum())
    v = vt.T / norms[:, None]
    return u[:, :rank], v[:, :rank] / s[:rank], v[:, rank:]


def components(stations, column):
    return np.array([axis in row.get(column, "") for row in stations for axis in "en"])


def adjust(folder, free=False):
    """With `free`, the solution whose datum components (all, if none is marked) move least from the given ones."""
    network = networks.read(folder)
    ids = [row["id"] for row in network.stations]
    equations = Equations(ids, network.observations)
    given = equations.starting_vector([float(row[axis]) for row in network.stations for axis in ("east", "north")])
    orientations = np.ones(equations.set_count, bool)
    unknown = np.r_[~components(network.stations, "fixed"), orientations]
    marked = components(network.stations, "datum")
    datum = np.r_[marked if marked.any() else ~marked, ~orientations][unknown]

    x = given.copy()
    for _ in range(30):
        u, root, null = decompose(equations.whitened_partials(x, unknown))
        if null.size and not free:
            raise np.linalg.LinAlgError(f"the network has a defect of {null.shape[1]}")
        to_datum = np.eye(len(datum))
        to_datum[:, datum] -= null @ np.linalg.pinv(null[datum])
        shift = (x - given)[unknown]
        step = to_datum @ (shift - root @ (u.T @ (equations.residuals(x) / equations.sd))) - shift
        x[unknown] += step
        if abs(step).max() < 1e-8:
            break
    else:
        raise np.linalg.LinAlgError("Gauss-Newton did not converge")

    full_root = np.zeros((len(x), root.shape[1]))
    full_root[unknown] = to_datum @ root
    coordinate_root = full_root[: 2 * len(ids)]
    residuals = equations.residuals(x)
    redundancy = 1 - (u**2).sum(axis=1)
    residual_sd = equations.sd * np.sqrt(np.where(redundancy > NO_REDUNDANCY, redundancy, np.nan))
    return Solution(
        ids=ids,
        coordinates=x[: 2 * len(ids)].reshape(-1, 2),
        cofactor=coordinate_root @ coordinate_root.T,
        residuals=residuals / equations.unit,
        redundancy=redundancy,
        standardized=residuals / residual_sd,
        vtpv=float(((residuals / equations.sd) ** 2).sum()),
        dof=u.shape[0] - u.shape[1],
        defect=null.shape[1],
        unknowns=int(unknown.sum()),
    )
