"""`ooc.least_squares` and the operators, against Gaździcki's example and dense solves."""

import dense
import numpy as np
import pytest
from scipy import sparse
from test_own_kinds import adjusted, network_of

import ooc

QUIET = {"quiet": True, "workers": 1}


def random_system(count=60, seed=0):
    """Rows of one to six neighbours on a line, one long row, and one without terms."""
    rng = np.random.default_rng(seed)
    a = np.zeros((3 * count, count))
    for row in range(len(a) - 2):
        columns = (row + np.arange(rng.integers(1, 7))) % count
        a[row, columns] = rng.normal(size=len(columns))
    a[-2, ::3] = 1
    return a, rng.normal(size=len(a)), rng.uniform(0.5, 2, len(a))


def test_gazdzickis_example(tmp_path):
    r2, r3 = np.sqrt([2, 3])
    result = ooc.least_squares([[r2, r2], [0, r3], [-r2, 0]], [0, -7 / r3, 6 / r2], [0, 1], tmp_path, **QUIET)
    np.testing.assert_allclose(result.x, [-1, -1], rtol=1e-14)
    assert result.summary["vtpv"] == pytest.approx(64 / 3, rel=1e-14)
    np.testing.assert_allclose(16 * result.columns([0, 1]), [[5, -2], [-2, 4]], rtol=1e-14)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"partition": "banded", "operator": "normals", "preconditioner": "ssor"},
        {"preconditioner": "jacobi"},
        {"preconditioner": "two-level"},
        {"method": "point"},
    ],
    ids=str,
)
def test_a_badly_scaled_system_against_a_dense_solve(tmp_path, options):
    a, b, sd = random_system()
    b += 1e6 * a.sum(axis=1)
    units, white = 10.0 ** np.random.default_rng(1).uniform(-9, 9, a.shape[1]), a / sd[:, None]
    x, inverse = np.linalg.lstsq(white, b / sd)[0], np.linalg.inv(white.T @ white)
    result = ooc.least_squares(
        sparse.coo_array(a / units), b, np.arange(len(x)), tmp_path, weights=sd**-2, block_size=16, **QUIET, **options
    )
    assert result.summary["blocks"] > 1
    np.testing.assert_allclose(result.x / units, x, rtol=1e-8)
    np.testing.assert_allclose(result.variances / units**2, inverse.diagonal(), rtol=1e-9)
    np.testing.assert_allclose(result.residuals, a @ (result.x / units) - b, atol=1e-6)
    np.testing.assert_allclose(result.redundancy, 1 - ((white @ inverse) * white).sum(axis=1), atol=1e-9)
    np.testing.assert_allclose(result.columns([7, 2]) / np.outer(units, units[[7, 2]]), inverse[:, [7, 2]], atol=1e-7)
    np.testing.assert_allclose(result.operators().normal @ (x * units) * units, white.T @ white @ x, rtol=1e-9)


def test_repeating_the_call_resumes_it(tmp_path):
    a, b, sd = random_system()
    positions, options = np.random.default_rng(0).normal(size=(60, 3)), QUIET | {"sd": sd, "preconditioner": "jacobi"}
    with pytest.raises(ooc.NotConvergedError, match="Repeat the call"):
        ooc.least_squares(a, b, positions, tmp_path, max_steps=3, **options)
    result = ooc.least_squares(a, b, positions, tmp_path, **options)
    assert result.summary["resumed"]
    np.testing.assert_allclose(result.x, np.linalg.lstsq(a / sd[:, None], b / sd)[0], atol=1e-8)
    with pytest.raises(ooc.InputError, match="another adjustment"):
        ooc.least_squares(a, b + 1, positions, tmp_path, **options)


@pytest.mark.parametrize("preconditioner", ["helmert", "jacobi"])
def test_a_singular_system_names_its_unknowns(tmp_path, preconditioner):
    a, b, _ = random_system()
    a[:, 12] = 3 * a[:, 11]
    with pytest.raises(ooc.SingularError, match="unknowns 11, 12$"):
        ooc.least_squares(a, b, np.zeros(60), tmp_path, preconditioner=preconditioner, **QUIET)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"b": [1, 2]}, "b has the shape"),
        ({"b": [1, np.nan, 3]}, r"b\[1\]"),
        ({"a": [[1, 0], [0, 1], [np.inf, 1]]}, r"A\[2, 0\]"),
        ({"weights": [1, 1, 0]}, r"weights\[2\]"),
        ({"positions": [0, 1, 2]}, "positions has the shape"),
        ({"free": True}, "free is an option of networks"),
    ],
)
def test_bad_arguments(tmp_path, change, message):
    with pytest.raises(ooc.InputError, match=message):
        ooc.least_squares(**{"a": [[1, 0], [0, 1], [1, 1]], "b": [1, 2, 3], "positions": [0, 1]} | change, out=tmp_path)


@pytest.mark.parametrize(("held", "free"), [({"P0": "en", "P3": "e"}, False), ({}, True), ({"P0": "en"}, True)])
def test_operators_against_the_dense_cofactors(tmp_path, held, free):
    network = network_of("distance", "direction").mark("fixed", held)
    result, expected = adjusted(network, tmp_path, free=free, block_size=3), dense.adjust(tmp_path / "in", free)
    operators, q = result.operators(), expected.cofactor
    assert [expected.index(*row.values()) for row in operators.labels.to_pylist()] == list(range(len(q)))
    with operators:
        np.testing.assert_allclose(operators.inverse @ np.eye(len(q)), q, atol=1e-6 * q.max())
        normal = np.linalg.pinv(q, rcond=1e-10)
        np.testing.assert_allclose(operators.normal @ np.eye(len(q)), normal, atol=1e-6 * normal.max())
    np.testing.assert_allclose(operators.inverse.T @ np.arange(len(q)), q @ np.arange(len(q)), atol=1e-5 * q.max())
    ooc.prune(result.path)  # the run is free again
