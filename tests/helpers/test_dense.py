"""The oracle itself, against a published network and cases that can be worked out on paper."""

import dense
import numpy as np
import pytest
from networks import Network
from numpy.testing import assert_allclose

ARCSEC_A_GON = 3240


def netz22():
    """The free surface network of the NETZ22 program's worked example."""
    network = Network([], [])
    for id, east, north in [("A", 300, 400), ("B", 850, 800), ("C", 600, 100), ("D", 1350, 400)]:
        network.add_station(id, east, north)
    for start, end in ["AB", "BD", "DC", "CA", "BC"]:
        network.observe("distance", start, end, 0.004)
    for start, targets in {"A": "BC", "B": "DCA", "D": "CB", "C": "ABD"}.items():
        for end in targets:
            network.observe("direction", start, end, 0.0005 * ARCSEC_A_GON)
    return network


def test_netz22_has_the_published_ellipses_and_covariances(tmp_path):
    solution = dense.adjust(netz22().write(tmp_path), free=True)
    assert (solution.unknowns, solution.defect, solution.dof) == (12, 3, 6)
    a, b, azimuth_deg = solution.ellipses.T
    assert_allclose(a, [0.00205, 0.00182, 0.00173, 0.00221], atol=5e-6)
    assert_allclose(b, [0.00152, 0.00172, 0.00164, 0.00142], atol=5e-6)
    assert_allclose(azimuth_deg / 0.9, [115.6, 181.8, 136.5, 102.6], atol=0.05)
    chosen = [solution.index(id, axis) for id in "AD" for axis in "en"]
    published = [
        [408.081, -44.177, -251.808, -25.855],
        [-44.177, 242.155, 22.933, 31.627],
        [-251.808, 22.933, 489.893, -12.004],
        [-25.855, 31.627, -12.004, 202.121],
    ]
    assert_allclose(solution.cofactor[np.ix_(chosen, chosen)] * 1e8, published, atol=0.001)


def test_a_line_measured_twice_gives_the_mean(tmp_path):
    network = Network([], []).add_station("A", 0, 0, "en").add_station("B", 100, 0)
    network.observe("distance", "A", "B", 0.01, error=0.02).observe("distance", "A", "B", 0.01)
    solution = dense.adjust(network.observe("azimuth", "A", "B", 2.0).write(tmp_path))
    assert_allclose(solution.coordinates, [[0, 0], [100.01, 0]], atol=1e-9)
    assert_allclose(solution.sd, [[0, 0], [0.01 / 2**0.5, 100.01 * 2 * dense.ARCSEC]])
    assert_allclose(solution.residuals, [-0.01, 0.01, 0], atol=1e-9)
    assert_allclose(solution.redundancy, [0.5, 0.5, 0], atol=1e-12)
    assert_allclose(solution.standardized, [-(2**0.5), 2**0.5, np.nan])
    assert solution.vtpv == pytest.approx(2)


def test_a_triangle_shares_its_misclosure_among_its_angles(tmp_path):
    network = Network([], []).add_station("A", 0, 0, "en").add_station("B", 900, 0, "en").add_station("C", 300, 700)
    network.observe("angle", "A", "B", 1.0, back="C", error=6 / 3600)
    network.observe("angle", "B", "C", 1.0, back="A").observe("angle", "C", "A", 1.0, back="B")
    assert_allclose(dense.adjust(network.write(tmp_path)).residuals, -2, atol=1e-6)


def test_only_datum_stations_keep_their_centroid(tmp_path):
    network = netz22().mark("datum", {"A": "en", "B": "en"})
    network.station("A")["east"] += 0.3
    solution = dense.adjust(network.write(tmp_path), free=True)
    assert_allclose(solution.coordinates[:2].mean(axis=0), [575.15, 600], rtol=0, atol=1e-8)
    assert solution.vtpv < 1e-12


def test_a_defect_needs_free(tmp_path):
    folder = netz22().mark("fixed", {"A": "en"}).write(tmp_path)
    assert dense.adjust(folder, free=True).defect == 1
    with pytest.raises(np.linalg.LinAlgError, match="defect of 1"):
        dense.adjust(folder)
