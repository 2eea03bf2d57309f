"""Undetermined stations, poor starting values, and `ooc check`."""

import random

import dense
import networks
import numpy as np
import pytest

import ooc
from ooc.cli import main


@pytest.fixture
def sound(tmp_path):
    return ooc.simulate(tmp_path / "sound", 60, seed=3)


def add_near(network, near, **offsets):
    origin = network.station(near)
    for id, (east, north) in offsets.items():
        network.add_station(id, float(origin["east"]) + east, float(origin["north"]) + north)
    return network


def loose_point(network):
    add_near(network, "S5", X1=(300, 400)).observe("distance", "S5", "X1", 0.01)


def point_measured_twice_along_one_line(network):
    loose_point(network)
    network.observe("distance", "X1", "S5", 0.01, error=0.004)


def point_off_a_fixed_station(network):
    add_near(network, "S1", X1=(300, 400)).observe("distance", "S1", "X1", 0.01)


def resection_from_two_targets(network):
    add_near(network, "S5", X1=(300, 400)).observe("direction", "X1", "S5", 1).observe("direction", "X1", "S9", 1)


def flap(network):
    add_near(network, "S5", X1=(300, 400), X2=(-350, 200))
    for start, end in [("S5", "X1"), ("S5", "X2"), ("X1", "X2")]:
        network.observe("distance", start, end, 0.01)


def chain_of_distances(network):
    add_near(network, "S5", **{f"X{k}": (100 * k, 40 * k * k) for k in range(1, 9)})
    for k in range(1, 9):
        network.observe("distance", f"X{k - 1}" if k > 1 else "S5", f"X{k}", 0.01)


def island(network):
    add_near(network, "S5", X1=(90_000, 0), X2=(90_400, 300))
    network.observe("distance", "X1", "X2", 0.01).observe("azimuth", "X1", "X2", 1.0)


SPOILERS = [
    loose_point,
    point_measured_twice_along_one_line,
    point_off_a_fixed_station,
    resection_from_two_targets,
    flap,
    chain_of_distances,
    island,
]


def coordinates(result):
    return np.column_stack([result.stations["east"], result.stations["north"]])


@pytest.mark.parametrize("block_size", [None, 12])
@pytest.mark.parametrize("spoil", SPOILERS)
def test_what_is_undetermined_is_listed_and_the_rest_adjusted(sound, tmp_path, spoil, block_size):
    network, expected = networks.read(sound), dense.adjust(sound)
    rows_before = len(network.observations)
    spoil(network)
    result = ooc.adjust(network.write(tmp_path / "spoilt"), tmp_path / "run", block_size=block_size, quiet=True)
    listed = result.left_out.to_pylist()
    assert {row["id"] for row in listed if row["what"] == "station"} == {s["id"] for s in network.stations[60:]}
    lines = [row["line"] for row in listed if row["what"] == "observation"]
    assert lines == [networks.line_of(index) for index in range(rows_before, len(network.observations))]
    assert result.summary["dof"] == expected.dof
    np.testing.assert_allclose(coordinates(result), expected.coordinates, rtol=0, atol=1e-6)


@pytest.mark.parametrize("spoil", [loose_point, point_measured_twice_along_one_line, flap])
def test_a_free_network_sheds_what_is_loose(sound, tmp_path, spoil):
    network = networks.read(sound).mark("fixed", {})
    expected = dense.adjust(network.write(tmp_path / "free"), free=True)
    spoil(network)
    result = ooc.adjust(network.write(tmp_path / "spoilt"), tmp_path / "run", free=True, quiet=True)
    np.testing.assert_allclose(coordinates(result), expected.coordinates, rtol=0, atol=1e-6)


def test_an_unobserved_station_is_reported_if_fixed_and_else_listed(sound, tmp_path):
    network = networks.read(sound).add_station("Held", 1, 2, "en").add_station("Idle", 3, 4)
    result = ooc.adjust(network.write(tmp_path / "more"), tmp_path / "run", quiet=True)
    assert result.stations["id"].to_pylist()[60:] == ["Held"]
    assert result.left_out["id"].to_pylist() == ["Idle"]


def test_each_free_part_has_its_own_defect(sound, tmp_path):
    network = networks.read(sound).mark("fixed", {})
    island(network)
    add_near(network, "S5", Y1=(-90_000, 0), Y2=(-90_400, 300), Y3=(-90_100, 700))
    for start, end in [("Y1", "Y2"), ("Y2", "Y3"), ("Y3", "Y1"), ("Y2", "Y1")]:
        network.observe("distance", start, end, 0.01, error=0.003 * (start == "Y2"))
    folder = network.write(tmp_path / "parts")
    expected, result = dense.adjust(folder, free=True), ooc.adjust(folder, tmp_path / "run", free=True, quiet=True)
    assert result.summary["defect"] == expected.defect == 2 + 2 + 3
    np.testing.assert_allclose(coordinates(result), expected.coordinates, rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.stations["sd_e"], np.sqrt(expected.cofactor.diagonal()[::2]), rtol=1e-5)


def test_starting_values_that_are_a_good_part_of_a_line_off(sound, tmp_path):
    network, rng = networks.read(sound), random.Random(1)
    shortest = min(float(row["value"]) for row in network.observations if row["kind"] == "distance")
    for station in network.stations[1:]:
        for axis in ("east", "north"):
            station[axis] = float(station[axis]) + rng.gauss(0, 0.3 * shortest)
    result = ooc.adjust(network.write(tmp_path / "rough"), tmp_path / "run", quiet=True)
    np.testing.assert_allclose(coordinates(result), dense.adjust(sound).coordinates, rtol=0, atol=1e-6)


def test_distances_that_cannot_meet_end_with_the_station_named(tmp_path, capsys):
    network = networks.Network([], []).add_station("A", 0, 0, "en").add_station("B", 100, 0, "en")
    network.add_station("Restless", 50, 30)
    for start in "AB":
        network.observe("distance", start, "Restless", 0.01, error=-20)
    assert main(["adjust", str(network.write(tmp_path / "network")), "--out", str(tmp_path / "run")]) == 3
    assert "Restless" in capsys.readouterr().err.partition("error:")[2]


def test_check_reports_what_a_run_then_does(sound, tmp_path, capsys):
    network = networks.read(sound)
    flap(network)
    folder = network.write(tmp_path / "spoilt")
    facts = ooc.check(folder, scratch=tmp_path / "scratch", quiet=True)
    assert facts["left_out"] == {"observations": 3, "stations": 2}
    assert facts["dof"] == dense.adjust(sound).dof
    assert not any((tmp_path / "scratch").iterdir())
    run = ooc.adjust(folder, tmp_path / "run", quiet=True).path
    assert sum(file.stat().st_size for file in run.rglob("*") if file.is_file()) < facts["disk_bytes"]
    assert main(["check", str(folder)]) == 0
    assert "station X1 is not determined" in capsys.readouterr().out


def test_check_finds_a_missing_datum(sound, tmp_path, capsys):
    folder = networks.read(sound).mark("fixed", {}).write(tmp_path / "free")
    assert main(["check", str(folder)]) == 3
    assert main(["check", str(folder), "--free"]) == 0
    assert "settle the position" in capsys.readouterr().out
