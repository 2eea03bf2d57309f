"""A dense solve of a simulated national archive. The solve uses nothing of ooc."""

import numpy as np
import pyarrow.csv
import pytest
from folders import numbers
from scipy.linalg import block_diag


def table(folder, name):
    return pyarrow.csv.read_csv(folder / f"{name}.csv").to_pylist()


def covariance_of(rows):
    """Of one cluster."""
    lower = np.zeros((3 * len(rows),) * 2)
    for k, row in enumerate(rows):
        listed = np.array((row["covariance"] or "").split(), float).reshape(k, 3, 3)
        own = [[row.get(f"c{b}{a}", 0) for b in "xyz"] for a in "xyz"]
        lower[3 * k : 3 * k + 3, : 3 * k + 3] = np.hstack([*listed, own])
    return np.tril(lower) + np.tril(lower, -1).T


def densely(folder):
    """In X, Y and Z: positions, their cofactors, and the vectors' redundancies."""
    number = {row["id"]: k for k, row in enumerate(table(folder, "stations"))}
    clusters = {}
    for row in table(folder, "vectors") + table(folder, "constraints"):
        clusters.setdefault(row["cluster"], []).append(row)
    rows = [row for each in clusters.values() for row in each]
    incidence = np.zeros((len(rows), len(number)))
    for k, row in enumerate(rows):
        incidence[k, number[row.get("to") or row["station"]]] = 1
        if "from" in row:
            incidence[k, number[row["from"]]] = -1
    a = np.kron(incidence, np.eye(3))
    observed = np.array([row.get(f"d{axis}", row.get(axis)) for row in rows for axis in "xyz"])
    weighted = block_diag(*(np.linalg.inv(covariance_of(each)) for each in clusters.values())) @ a
    q = np.linalg.inv(a.T @ weighted)
    x = q @ (weighted.T @ observed)
    x += q @ (weighted.T @ (observed - a @ x))
    return x.reshape(-1, 3), q, 1 - np.einsum("ij,ij->i", a @ q, weighted)[: -3 * len(clusters["frame"])]


def assert_agrees(result, folder):
    x, q, redundancy = densely(folder)
    assert numbers(result.stations, *"xyz") == pytest.approx(x, abs=1e-7)
    traces = q.diagonal().reshape(-1, 3).sum(axis=1)
    assert (numbers(result.stations, "sd_e", "sd_n", "sd_u") ** 2).sum(axis=1) == pytest.approx(traces, rel=1e-7)
    vectors = result.observations.filter(np.array(result.observations["file"].to_pylist()) == "vectors.csv")
    assert vectors["redundancy"].to_numpy() == pytest.approx(redundancy, abs=1e-7)
