"""Small networks of every sort with their dense solutions, for the tests of the iterative methods."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import dense
import networks
import numpy as np
from pyproj import Geod
from scipy.linalg import block_diag

import ooc
from ooc.options import Options
from ooc.pipeline import stages
from ooc.pipeline.preparation import make_plan
from ooc.pipeline.reading import read_network
from ooc.run import job

SOLVERS = {
    "helmert": {},
    "two-level": {"preconditioner": "two-level"},
    "ssor": {"preconditioner": "ssor"},
    "jacobi": {"preconditioner": "jacobi"},
    "point": {"method": "point"},
}
FACTORLESS = list(SOLVERS)[1:]
COUNT = 18
OPTIONS = {"block_size": 7, "workers": 1, "quiet": True, "coordinates_only": True}
GRS80 = Geod(ellps="GRS80")


@dataclass
class Known:
    folder: Path
    names: tuple[str, ...]
    coordinates: np.ndarray
    cofactor: np.ndarray | None = None
    metres_a_unit: np.ndarray | float = 1.0
    options: dict = field(default_factory=dict)

    def arguments(self, solver, **options):
        return OPTIONS | self.options | SOLVERS[solver] | options

    def adjust(self, run, solver, **options):
        return ooc.adjust(self.folder, run, **self.arguments(solver, **options))

    def error_m(self, run):
        found = np.column_stack([ooc.open(run).stations[name].to_numpy() for name in self.names])
        return abs((found - self.coordinates) * self.metres_a_unit).max()

    @contextmanager
    def equations(self, solver, **options):
        """At the starting coordinates, with the options of the run."""
        with job.passing([self.folder], Options(**self.arguments(solver, **options))) as started:
            network = read_network(started)
            iteration = stages.start_iteration(started, network, make_plan(started, network))
            yield iteration.equations(iteration.record.current), started.options


def as_dense(operator, space):
    solved = space.plan.solved()
    units = np.eye(solved.size)[:, solved.ravel()].reshape(*solved.shape, -1)
    return space.gather(operator(space.scatter(units)))[solved]


def flat(folder, free=False):
    solution = dense.adjust(folder, free)
    return Known(folder, ("east", "north"), solution.coordinates, solution.cofactor, options={"free": free})


def lattice(rows, columns, rng):
    """Jittered nodes a unit apart, column by column, and the lines of their triangles."""
    node = np.argwhere(np.ones((columns, rows)))
    lines = [(i, j) for i, a in enumerate(node) for j, b in enumerate(node) if tuple(b - a) in ((0, 1), (1, 0), (1, 1))]
    return node + rng.uniform(-0.2, 0.2, node.shape), np.array(lines)


def chain(folder, count=COUNT):
    """One row of triangles that hangs on one station, one azimuth and one base at its end."""
    rng, network = np.random.default_rng(2), networks.Network([], [])
    places, lines = lattice(2, count // 2, rng)
    for i, (east, north) in enumerate((3000 * places).tolist()):
        network.add_station(f"P{i}", east, north, "" if i else "en")
    for i, j in [*lines, *lines[:, ::-1]]:
        network.observe("direction", f"P{i}", f"P{j}", 1.0, error=rng.normal() / 3600)
    network.observe("distance", "P0", "P1", 0.01).observe("azimuth", "P0", "P1", 1.0)
    for row in network.stations[1:]:
        row["east"], row["north"] = rng.normal([row["east"], row["north"]], 0.1).tolist()
    return flat(network.write(folder))


def _differences(lines, count):
    return np.eye(count)[lines[:, 1]] - np.eye(count)[lines[:, 0]]


def _linear_solution(a, covariance, values, first):
    """With the first station held at `first`."""
    held, weighted = len(first), np.linalg.solve(covariance, a[:, len(first) :]).T
    rest = np.linalg.solve(weighted @ a[:, held:], weighted @ (values - a[:, :held] @ first))
    return np.r_[first, rest].reshape(-1, held)


def _stations(names, start, letters):
    return [
        {"id": f"P{i}", **dict(zip(names, row, strict=True)), "fixed": "" if i else letters}
        for i, row in enumerate(start.tolist())
    ]


def leveling(folder):
    rng = np.random.default_rng(3)
    lines, true = lattice(3, COUNT // 3, rng)[1], rng.uniform(0, 500, (COUNT, 1))
    a, sd, start = _differences(lines, COUNT), rng.uniform(0.001, 0.01, len(lines)), rng.normal(true, 0.1)
    values = rng.normal(a @ true[:, 0], sd)
    rows = [
        {"kind": "dh", "from": f"P{i}", "to": f"P{j}", "value": value, "sd": deviation}
        for (i, j), value, deviation in zip(lines, values, sd, strict=True)
    ]
    networks.Network(_stations(["height"], start, "u"), rows).write(folder)
    return Known(folder, ("height",), _linear_solution(a, np.diag(sd**2), values, start[0]))


def gnss(folder):
    """Vectors in correlated sessions of two."""
    rng = np.random.default_rng(4)
    places, lines = lattice(3, COUNT // 3, rng)
    lines = lines[: len(lines) // 2 * 2]
    true = [4e6, 1e6, 4.85e6] + 5000 * places @ [[-0.24, 0.97, 0], [-0.74, -0.18, 0.65]]
    roots = 0.003 * (np.eye(6) + 0.15 * rng.normal(size=(len(lines) // 2, 6, 6)))
    root, a = block_diag(*roots), np.kron(_differences(lines, COUNT), np.eye(3))
    covariance, start = root @ root.T, rng.normal(true, 0.1)
    values, rows = a @ true.ravel() + root @ rng.normal(size=len(a)), []
    for k, (i, j) in enumerate(lines):
        own = covariance[3 * k : 3 * k + 3]
        row = {"from": f"P{i}", "to": f"P{j}", "cluster": f"c{k // 2}"}
        row |= {f"d{axis}": values[3 * k + m] for m, axis in enumerate("xyz")}
        row |= {f"c{'xyz'[m]}{'xyz'[n]}": own[m, 3 * k + n] for m in range(3) for n in range(m, 3)}
        rows.append(row | {"covariance": " ".join(map(str, own[:, 3 * k - 3 : 3 * k].ravel())) if k % 2 else ""})
    folder.mkdir()
    networks.write_rows(folder / "stations.csv", _stations("xyz", start, "enu"))
    networks.write_rows(folder / "vectors.csv", rows)
    solution = _linear_solution(a, covariance, values - a @ start.ravel(), np.zeros(3))
    return Known(folder, ("x", "y", "z"), start + solution)


def ellipsoid(folder):
    """Geodesics from PROJ, and partials by differences."""
    rng = np.random.default_rng(5)
    places, lines = lattice(3, COUNT // 3, rng)
    true, sd = (15, 50) + 0.2 * places, np.repeat([1 / 3600, 0.05], len(lines))

    def computed(position):
        azimuth, _, length = GRS80.inv(*position[lines[:, 0]].T, *position[lines[:, 1]].T)
        return np.r_[azimuth, length]

    values, start = rng.normal(computed(true), sd), rng.normal(true, 1e-6)
    x, nudges = start.copy(), 1e-5 * np.eye(true.size)[2:].reshape(-1, *true.shape)
    for _ in range(4):
        a = np.column_stack([(computed(x + nudge) - computed(x - nudge)) / 2e-5 / sd for nudge in nudges])
        x[1:] += np.linalg.lstsq(a, (values - computed(x)) / sd)[0].reshape(-1, 2)
    rows = [
        {"kind": "azimuth", "from": f"P{i}", "to": f"P{j}", "value": value % 360, "sd": 1.0}
        if k < len(lines)
        else {"kind": "distance", "from": f"P{i}", "to": f"P{j}", "value": value, "sd": 0.05}
        for k, ((i, j), value) in enumerate(zip([*lines, *lines], values, strict=True))
    ]
    networks.Network(_stations(("lon", "lat"), start, "en"), rows).write(folder)
    return Known(folder, ("lon", "lat"), x, metres_a_unit=np.array([71_700, 111_200]))


def _free(folder):
    network = networks.read(ooc.simulate(folder, COUNT, fixed=0)).drop_kinds("azimuth")
    return flat(network.write(folder), free=True)


NETWORKS = {
    "area": lambda folder: flat(ooc.simulate(folder, COUNT, fixed=6)),
    "chain": chain,
    "free": _free,
    "traverse": lambda folder: flat(ooc.simulate(folder, COUNT, shape="traverse", fixed=2)),
    "leveling": leveling,
    "gnss": gnss,
    "ellipsoid": ellipsoid,
}
