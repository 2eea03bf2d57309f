"""Milbert's networks (NOAA Technical Memorandum, 1979), and their covariances by dense algebra of our own."""

from dataclasses import dataclass, field
from itertools import permutations

import numpy as np

ARC_SECOND = np.pi / 648_000
QUADRILATERALS = [
    ((0, 5000), (5000, 5000), 69.41), ((0, 5000), (4000, 5000), 66.71), ((0, 5000), (3000, 5000), 63.73),
    ((0, 5000), (2500, 5000), 63.44), ((0, 5000), (4000, 4000), 62.94), ((0, 5000), (3000, 3000), 60.62),
    ((1000, 5000), (4000, 5000), 59.78), ((2000, 5000), (3000, 5000), 51.04), ((1000, 4000), (4000, 4000), 49.70),
    ((2000, 3000), (3000, 3000), 37.28),
]  # fmt: skip
RING = [(150, 185), (185, 150), (200, 100), (185, 50), (150, 15), (100, 0), (50, 15), (15, 50), (0, 100), (15, 150),
        (50, 185), (100, 200)]  # fmt: skip


@dataclass
class Net:
    points: dict
    rows: list  # kind, from, to, sd
    limits: dict
    fixed: str = ""
    costs: dict = field(default_factory=dict)  # by kind

    def write(self, folder, repetitions=None):
        folder.mkdir(parents=True)
        stations = [
            f"{id},{e},{n},{'en' * (id in self.fixed)},{self.limits.get(id, '')}" for id, (e, n) in self.points.items()
        ]
        (folder / "stations.csv").write_text("\n".join(["id,east,north,fixed,max_variance", *stations, ""]))
        times = np.ones(len(self.rows)) if repetitions is None else repetitions
        rows = [
            f"{kind},{a},{b},,{sd / n**0.5:.10g},{self.costs.get(kind, '')}"
            for (kind, a, b, sd), n in zip(self.rows, times, strict=True)
        ]
        (folder / "observations.csv").write_text("\n".join(["kind,from,to,value,sd,cost", *rows, ""]))
        return folder

    def gradient(self, kind, a, b):
        names, (de, dn) = list(self.points), np.subtract(self.points[b], self.points[a])
        length, row = np.hypot(de, dn), np.zeros((len(names), 2))
        row[names.index(b)] = [de / length, dn / length] if kind == "distance" else [dn, -de] / (length**2 * ARC_SECOND)
        row[names.index(a)] = -row[names.index(b)]
        return (row * [[id not in self.fixed] for id in names]).ravel()

    def design_matrix(self, weights):
        """Weighted, with the orientations eliminated."""
        root = np.sqrt(weights) / [row[3] for row in self.rows]
        a = np.array([self.gradient(*row[:3]) for row in self.rows]) * root[:, None]
        for id in self.points:
            u = root * [row[:2] == ("direction", id) for row in self.rows]
            a -= np.outer(u, u @ a) / (u @ u or 1)
        return a

    def covariance(self, weights):
        a = self.design_matrix(weights)
        return np.linalg.pinv(a.T @ a, rcond=1e-10, hermitian=True)

    def ratios(self, weights):
        sums = dict(zip(self.points, self.covariance(weights).diagonal().reshape(-1, 2).sum(axis=1), strict=True))
        return np.array([sums[id] / limit for id, limit in self.limits.items()])

    def accuracy(self, weights, a, b):
        f = self.gradient("distance", a, b)
        return np.hypot(*np.subtract(self.points[b], self.points[a])) / np.sqrt(f @ self.covariance(weights) @ f)

    def units(self):
        """The number of each row's set, or of the row itself."""
        keys = [row[:2] if row[0] == "direction" else row[:3] for row in self.rows]
        return np.array([list(dict.fromkeys(keys)).index(key) for key in keys])


def quadrilateral(b, c, **more):
    rows = [("direction", start, end, 3) for start, end in permutations("ABCD", 2)]
    return Net({"A": (0, 0), "B": b, "C": c, "D": (5000, 0)}, rows, dict.fromkeys("ABCD", 0.0004), **more)


def centred(occupied):
    net = quadrilateral((0, 5000), (5000, 5000))
    net.points["E"], net.limits["E"] = (2500, 2500), 0.0004
    net.rows = [(k, a, "E" if {a, b} in ({"A", "C"}, {"B", "D"}) else b, sd) for k, a, b, sd in net.rows]
    net.rows += [("direction", "E", end, 3) for end in "ABCD" * occupied]
    return net


def ring(target=False, spokes=False):
    ids = "ABCDEFGHIJKL"
    net = Net({id: (100 * e, 100 * n) for id, (e, n) in zip(ids, RING, strict=True)}, [], dict.fromkeys(ids, 0.0009))
    for k, id in enumerate(ids):
        net.rows += [("direction", id, end, 1.4**0.5) for end in ids[k - 1] + ids[(k + 1) % 12] + "M" * target]
        net.rows += [("distance", id, ids[k - 1], 0.001175**0.5), *[("distance", id, "M", 0.0018**0.5)] * spokes]
    if target:
        net.points["M"], net.limits["M"] = (10000, 10000), 1.0
    return net


MILBERT = [
    *((quadrilateral(b, c), optimum) for b, c, optimum in QUADRILATERALS),
    (centred(False), 84.09), (centred(True), 75.16), (ring(), 79.40), (ring(True), 62.82), (ring(True, True), 65.75),
]  # fmt: skip
