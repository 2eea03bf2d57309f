"""What the command says, and the status it gives, for input that cannot be adjusted as it stands."""

import json
import re

import networks
import pytest
from networks import line_of

from ooc.cli import main
from ooc.simulation import simulate


@pytest.fixture
def network(tmp_path):
    """Sound until a test spoils it; S1 is fixed."""
    return networks.read(simulate(tmp_path / "simulated", 40))


@pytest.fixture
def adjust(tmp_path, capsys):
    """Runs `ooc adjust`, checks the exit status, and returns standard error without the temporary path."""

    def run(network, *options, status):
        folder = network.write(tmp_path / "network") if isinstance(network, networks.Network) else network
        given = main(["adjust", str(folder), "--out", str(tmp_path / "run"), *options])
        message = capsys.readouterr().err.replace(str(tmp_path), "")
        assert given == status, message
        assert "Traceback" not in message
        assert (tmp_path / "run" / "stations.csv").exists() == (status == 0)
        return message

    return run


def lines_named(message, file):
    return [int(line) for line in re.findall(rf"{re.escape(file)}(?::|,? line )(\d+)", message)]


def first_of(network, kind):
    return next(index for index, row in enumerate(network.observations) if row["kind"] == kind)


def beside(network, id, near, east_m, north_m):
    station = network.station(near)
    return network.add_station(id, float(station["east"]) + east_m, float(station["north"]) + north_m)


@pytest.mark.parametrize(
    "kind, column, text",
    [
        ("direction", "value", "12.3.4"),
        ("direction", "value", ""),
        ("direction", "value", "nan"),
        ("distance", "value", "inf"),
        ("distance", "value", "-250.0"),
        ("distance", "sd", "3mm"),
        ("distance", "sd", "0"),
        ("direction", "sd", "-0.7"),
        ("direction", "kind", "drection"),
        ("direction", "to", ""),
    ],
)
def test_a_bad_cell_of_an_observation_is_located(network, adjust, kind, column, text):
    index = first_of(network, kind) + (17 if kind == "direction" else 0)
    network.observations[index][column] = text
    assert set(lines_named(adjust(network, status=2), "observations.csv")) == {line_of(index)}


@pytest.mark.parametrize("column, text", [("east", "1O0.5"), ("north", "inf"), ("fixed", "q")])
def test_a_bad_cell_of_a_station_is_located(network, adjust, column, text):
    network.stations[6][column] = text
    assert set(lines_named(adjust(network, status=2), "stations.csv")) == {line_of(6)}


def test_a_row_with_too_few_cells_is_located(network, adjust, tmp_path):
    folder = network.write(tmp_path / "network")
    with (folder / "observations.csv").open("a") as file:
        file.write("distance,S1\n")
    assert lines_named(adjust(folder, status=2), "observations.csv") == [line_of(len(network.observations))]


def test_a_missing_column_is_named(network, adjust):
    for row in network.observations:
        del row["value"]
    message = adjust(network, status=2)
    assert "observations.csv" in message and "value" in message


def test_a_missing_input_is_named(adjust, tmp_path):
    assert "nowhere" in adjust(tmp_path / "nowhere", status=2)


def test_an_observation_from_a_station_to_itself(network, adjust):
    network.observations[30]["to"] = network.observations[30]["from"]
    assert lines_named(adjust(network, status=2), "observations.csv") == [line_of(30)]


def test_an_observation_between_two_stations_at_one_place(network, adjust):
    beside(network, "twin", "S5", 0, 0).observe("distance", "S6", "twin", 0.01).observe("azimuth", "S5", "twin", 1.0)
    assert lines_named(adjust(network, status=2), "observations.csv") == [line_of(len(network.observations) - 1)]


def test_a_station_given_twice_with_different_coordinates(network, adjust):
    message = adjust(beside(network, "S5", "S5", 5.0, 0), status=2)
    assert "S5" in message and line_of(40) in lines_named(message, "stations.csv")


def test_a_station_given_twice_alike_counts_once(network, adjust, tmp_path):
    adjust(beside(network, "S5", "S5", 0, 0), status=0)
    assert len(networks.read_rows(tmp_path / "run" / "stations.csv")) == 40


def test_faults_of_different_kinds_are_listed_together(network, adjust):
    network.stations[3]["north"] = "north"
    network.observations[10]["value"] = "?"
    network.observations[20]["sd"] = "0"
    network.observations[30]["to"] = network.observations[30]["from"]
    message = adjust(network, status=2)
    assert lines_named(message, "stations.csv") == [line_of(3)]
    assert {line_of(10), line_of(20), line_of(30)} <= set(lines_named(message, "observations.csv"))


@pytest.mark.parametrize("spoil", [[{"sd": "-1"}], [{"value": "x"}], [{"sd": "-1"}, {"value": "x"}]], ids=str)
def test_only_the_first_twenty_faults_are_listed(network, adjust, spoil):
    spoiled = range(5, 155, 3)
    for count, index in enumerate(spoiled):
        network.observations[index].update(spoil[count % len(spoil)])
    assert lines_named(adjust(network, status=2), "observations.csv") == [line_of(index) for index in spoiled[:20]]


@pytest.mark.parametrize("column", ["from", "to", "back"])
def test_an_observation_to_an_undeclared_station_is_left_out(network, adjust, tmp_path, column):
    row = {"kind": "angle", "from": "S1", "to": "S2", "back": "S3", "value": 10, "sd": 1}
    network.observations.insert(8, row | {column: "Ghost"})
    message = adjust(network, status=0)
    assert "left-out.csv" in message or "Ghost" in message
    (left_out,) = networks.read_rows(tmp_path / "run" / "left-out.csv")
    assert (left_out["what"], left_out["line"]) == ("observation", str(line_of(8)))
    assert left_out["file"].endswith("observations.csv") and "Ghost" in left_out["reason"]
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert summary["observations"] == len(network.observations) - 1
    assert summary["sigma0"] < 1.3


def test_strict_refuses_to_leave_anything_out(network, adjust):
    network.observations[8]["to"] = "Ghost"
    message = adjust(network, "--strict", status=2)
    assert "Ghost" in message and line_of(8) in lines_named(message, "observations.csv")


@pytest.mark.parametrize(
    "fixed, missing, named, not_named",
    [
        ({}, [], "shift|translation|position", "scale"),
        ({"S1": "en"}, ["azimuth"], "rotation|orientation", "scale"),
        ({"S1": "en"}, ["distance"], "scale", "rotation"),
    ],
)
def test_a_missing_datum_is_described_and_free_cures_it(network, adjust, tmp_path, fixed, missing, named, not_named):
    message = adjust(network.mark("fixed", fixed).drop_kinds(*missing), status=3)
    assert "--free" in message and re.search(named, message) and not re.search(not_named, message)
    assert main(["adjust", str(tmp_path / "network"), "--out", str(tmp_path / "free"), "--free"]) == 0


@pytest.mark.parametrize("options", [[], ["--block-size", "8"], ["--free"], ["--coordinates-only"]], ids=str)
def test_a_station_on_one_distance_is_named(network, adjust, options):
    beside(network, "Loose", "S5", 300, 400).observe("distance", "S5", "Loose", 0.01)
    message = adjust(network, "--strict", *options, status=3)
    assert "Loose" in message and len(set(re.findall(r"\bS\d+\b", message))) <= 1


@pytest.mark.parametrize("options", [[], ["--block-size", "8"]], ids=str)
def test_a_part_that_turns_on_one_station_is_named(network, adjust, options):
    beside(beside(network, "Flap1", "S5", 300, 400), "Flap2", "S5", -350, 200)
    for start, end in [("S5", "Flap1"), ("S5", "Flap2"), ("Flap1", "Flap2"), ("Flap2", "Flap1")]:
        network.observe("distance", start, end, 0.01)
    assert "Flap" in adjust(network, "--strict", *options, status=3)


def test_an_island_without_a_datum_is_named(network, adjust):
    beside(beside(network, "Isle1", "S5", 90_000, 0), "Isle2", "S5", 90_400, 300)
    network.observe("distance", "Isle1", "Isle2", 0.01).observe("azimuth", "Isle1", "Isle2", 1.0)
    assert "Isle" in adjust(network, "--strict", status=3)
