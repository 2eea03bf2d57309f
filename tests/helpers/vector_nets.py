"""Small networks of vectors in correlated sessions, with snooping by dense algebra. Imports nothing of ooc."""

import networks
import numpy as np
from scipy import stats
from scipy.linalg import block_diag

LAT, LON = np.radians([49.8, 14.0])
EAST = np.array([-np.sin(LON), np.cos(LON), 0])
UP = np.array([np.cos(LAT) * np.cos(LON), np.cos(LAT) * np.sin(LON), np.sin(LAT)])
NORTH = np.cross(UP, EAST)
CENTRE = 6390.9e3 * UP - [0, 0, 32.7e3]


class VectorNet:
    """A grid of `side` by `side` stations 200 m apart, of which P0 is held."""

    def __init__(self, seed, side=6, session=2):
        self.rng = rng = np.random.default_rng(seed)
        node = np.argwhere(np.ones((side, side)))
        steps = ((0, 1), (1, 0), (1, 1), (1, -1), (0, 2), (2, 0))
        lines = [(i, j) for i, a in enumerate(node) for j, b in enumerate(node) if tuple(b - a) in steps]
        self.lines, self.session = np.array(lines[: len(lines) // session * session]), session
        self.true = CENTRE + 200 * (node + rng.uniform(-0.2, 0.2, node.shape)) @ [EAST, NORTH]
        size = 3 * session
        roots = 0.003 * (np.eye(size) + 0.15 * rng.normal(size=(len(self.lines) // session, size, size)))
        root = block_diag(*roots)
        self.covariance, self.noise = root @ root.T, (root @ rng.normal(size=len(root))).reshape(-1, 3)
        ends = np.eye(len(node))[self.lines]
        self.a = np.kron(ends[:, 1] - ends[:, 0], np.eye(3))[:, 3:]

    def plant(self, count, size):
        """Blunders of about `size` metres, on vectors that share no station and no session."""
        chosen = []
        for k in self.rng.permutation(len(self.lines)):
            apart = not set(self.lines[k]) & set(self.lines[chosen].ravel())
            if len(chosen) < count and apart and all(k // self.session != each // self.session for each in chosen):
                direction = self.rng.normal(size=3)
                self.noise[k] += size * self.rng.uniform(1, 3) * direction / np.linalg.norm(direction)
                chosen.append(k)
        return sorted(chosen)

    def write(self, folder):
        rows = []
        for k, (i, j) in enumerate(self.lines):
            own, value = self.covariance[3 * k : 3 * k + 3], self.true[j] - self.true[i] + self.noise[k]
            row = {"id": f"v{k}", "from": f"P{i}", "to": f"P{j}", "group": f"g{k // self.session % 3}"}
            row |= {f"d{axis}": value[m] for m, axis in enumerate("xyz")}
            row |= {f"c{'xyz'[m]}{'xyz'[n]}": own[m, 3 * k + n] for m in range(3) for n in range(m, 3)}
            above = [own[:, 3 * other : 3 * other + 3].ravel() for other in range(k - k % self.session, k)]
            rows.append(row | {"cluster": k // self.session, "covariance": " ".join(map(str, np.ravel(above)))})
        stations = [
            {"id": f"P{i}", "x": x, "y": y, "z": z, "fixed": "" if i else "enu"}
            for i, (x, y, z) in enumerate(self.true.tolist())
        ]
        folder.mkdir(parents=True, exist_ok=True)
        networks.write_rows(folder / "stations.csv", stations)
        networks.write_rows(folder / "vectors.csv", rows)
        return folder

    def solve(self, without=()):
        """Coordinates, vᵀPv, and the residuals of all vectors, with those `without` struck from the matrices."""
        kept = np.repeat(~np.isin(np.arange(len(self.lines)), without), 3)
        a, p, y = self.a[kept], np.linalg.inv(self.covariance[np.ix_(kept, kept)]), self.noise.ravel()
        shift = np.linalg.solve(a.T @ p @ a, a.T @ p @ y[kept])
        v = self.a @ shift - y
        return self.true + np.r_[0, 0, 0, shift].reshape(-1, 3), v[kept] @ p @ v[kept], v.reshape(-1, 3)

    def snoop(self):
        """One at a time: the vector whose removal lowers vᵀPv most, while that is significant."""
        limit, out = stats.chi2.isf(0.05 / (5 * len(self.lines)), 3), []
        while True:
            kept = np.setdiff1d(np.arange(len(self.lines)), out)
            rows = (3 * kept[:, None] + np.arange(3)).ravel()
            a, p = self.a[rows], np.linalg.inv(self.covariance[np.ix_(rows, rows)])
            m = p - p @ a @ np.linalg.solve(a.T @ p @ a, a.T @ p)
            g, own = (m @ self.noise.ravel()[rows]).reshape(-1, 3), np.arange(len(rows)).reshape(-1, 3)
            gain = np.einsum("ni,nij,nj->n", g, np.linalg.inv(m[own[:, :, None], own[:, None, :]]), g)
            if gain.max() < limit:
                return sorted(out)
            out.append(kept[gain.argmax()])
