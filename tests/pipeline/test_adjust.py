"""The engine against the dense oracle, and against itself under options that must not change the answer."""

import json

import dense
import networks
import numpy as np
import pyarrow.csv
import pytest
from numpy.testing import assert_allclose

import ooc
from ooc.cli import main
from ooc.simulation import SHAPES, simulate

TOLERANCE_M = 1e-5  # the default
RELATIVE = 2e-4  # statistics may come from a linearization that is one small step short of the solution
STATIONS = 90
ONE_BLOCK_AND_MANY = pytest.mark.parametrize("block_size", [None, 12])


@pytest.fixture
def area(tmp_path):
    """A triangulation with every kind of observation; S1 is fixed."""
    network = networks.read(simulate(tmp_path / "simulated", STATIONS, seed=12))
    assert {row["kind"] for row in network.observations} == {"direction", "distance", "azimuth", "angle"}
    return network


@pytest.fixture(scope="module")
def adjusted(tmp_path_factory):
    """One network with two fixed stations, adjusted in many blocks: its folder, the run folder and the oracle."""
    root = tmp_path_factory.mktemp("adjusted")
    folder = simulate(root / "network", STATIONS, seed=17, fixed=2)
    ooc.adjust(folder, out=root / "run", block_size=12)
    return folder, root / "run", dense.adjust(folder)


def numbers(table, *names):
    """Columns as a matrix, with NaN for null."""
    return np.array([table[name].to_pylist() for name in names], float).T


def ellipse_matrices(ellipses):
    """The covariance that each (a, b, azimuth) stands for, which is well defined for a circle too."""
    a, b, azimuth_deg = ellipses.T
    sin, cos = np.sin(np.radians(azimuth_deg)), np.cos(np.radians(azimuth_deg))
    return np.c_[(a * sin) ** 2 + (b * cos) ** 2, (a * cos) ** 2 + (b * sin) ** 2, (a**2 - b**2) * sin * cos]


def assert_coordinates(result, expected, tolerance_m=TOLERANCE_M):
    assert result.stations["id"].to_pylist() == expected.ids
    assert_allclose(numbers(result.stations, "east", "north"), expected.coordinates, rtol=0, atol=tolerance_m)


def assert_precision(result, expected):
    assert_allclose(numbers(result.stations, "sd_e", "sd_n"), expected.sd, rtol=RELATIVE, atol=1e-6)
    ellipses = numbers(result.stations, "ellipse_a", "ellipse_b", "ellipse_azimuth")
    assert_allclose(ellipses[:, :2], expected.ellipses[:, :2], rtol=RELATIVE, atol=1e-6)
    assert ((ellipses[:, 2] >= 0) & (ellipses[:, 2] < 180)).all()
    difference = abs(ellipse_matrices(ellipses) - ellipse_matrices(expected.ellipses))
    assert (difference <= 2 * RELATIVE * expected.ellipses[:, :1] ** 2 + 1e-12).all()


def assert_residuals(result, expected):
    sd, residual, redundancy, standardized = numbers(
        result.observations, "sd", "residual", "redundancy", "standardized"
    ).T
    assert_allclose(residual / sd, expected.residuals / sd, rtol=0, atol=0.005)
    assert_allclose(redundancy, expected.redundancy, rtol=0, atol=RELATIVE)
    assert redundancy.sum() == pytest.approx(expected.dof, abs=1e-3)
    checked = expected.redundancy > 0.01
    assert_allclose(standardized[checked], expected.standardized[checked], rtol=RELATIVE, atol=0.02)
    assert not result.observations["standardized"].is_valid().to_numpy()[expected.redundancy < 1e-12].any()


def assert_summary(result, expected):
    counts = {"stations": len(expected.ids), "observations": len(expected.residuals)}
    counts |= {"unknowns": expected.unknowns, "defect": expected.defect, "dof": expected.dof}
    assert {name: result.summary[name] for name in counts} == counts
    assert result.summary["converged"] is True
    assert result.summary["vtpv"] == pytest.approx(expected.vtpv, rel=1e-5)
    assert result.summary["sigma0"] == pytest.approx((expected.vtpv / expected.dof) ** 0.5, rel=1e-5)


def assert_columns(table, ids, expected):
    assert table.column_names == ["id", "axis", *(f"{id}:{axis}" for id in ids for axis in "en")]
    rows = list(zip(table["id"].to_pylist(), table["axis"].to_pylist(), strict=True))
    assert rows == [(id, axis) for id in expected.ids for axis in "en"]
    columns = expected.cofactor[:, [expected.index(id, axis) for id in ids for axis in "en"]]
    assert_allclose(numbers(table, *table.column_names[2:]), columns, rtol=0, atol=RELATIVE * abs(columns).max())


def assert_agrees(result, expected):
    assert_coordinates(result, expected)
    assert_precision(result, expected)
    assert_residuals(result, expected)
    assert_summary(result, expected)
    ids = [expected.ids[i] for i in np.flatnonzero(expected.sd.all(axis=1))[[-1, 0]]]
    assert_columns(result.columns(ids), ids, expected)


def adjust_and_compare(network, tmp_path, *, free=False, format="csv", **options):
    folder = network.write(tmp_path / "network", format)
    result = ooc.adjust(folder, out=tmp_path / "run", free=free, **options)
    assert_agrees(result, dense.adjust(folder, free))
    return result


@ONE_BLOCK_AND_MANY
@pytest.mark.parametrize("shape", SHAPES)
def test_every_shape_agrees_with_the_oracle(tmp_path, shape, block_size):
    network = networks.read(simulate(tmp_path / "simulated", STATIONS, shape=shape))
    result = adjust_and_compare(network, tmp_path, block_size=block_size)
    assert (result.summary["blocks"] > 1) == (block_size is not None)


@ONE_BLOCK_AND_MANY
def test_held_components_stay_where_they_are(tmp_path, area, block_size):
    area.mark("fixed", {"S1": "en", "S2": "e", "S3": "n"})
    stations = adjust_and_compare(area, tmp_path, block_size=block_size).stations.to_pylist()
    for index, axis in [(0, "east"), (0, "north"), (1, "east"), (2, "north")]:
        assert stations[index][axis] == float(area.stations[index][axis])
        assert stations[index][f"sd_{axis[0]}"] == 0


@ONE_BLOCK_AND_MANY
@pytest.mark.parametrize(
    "fixed, missing, defect",
    [
        ({}, [], 2),
        ({}, ["azimuth"], 3),
        ({}, ["distance"], 3),
        ({}, ["azimuth", "distance"], 4),
        ({"S1": "en"}, [], 0),
        ({"S1": "e"}, [], 1),
        ({"S1": "en"}, ["azimuth"], 1),
        ({"S1": "en"}, ["azimuth", "distance"], 2),
        ({"S1": "en", "S2": "n"}, ["azimuth", "distance"], 1),
    ],
    ids=str,
)
def test_free_networks_take_up_whatever_defect_is_left(tmp_path, area, fixed, missing, defect, block_size):
    area.mark("fixed", fixed).drop_kinds(*missing)
    assert adjust_and_compare(area, tmp_path, free=True, block_size=block_size).summary["defect"] == defect


@ONE_BLOCK_AND_MANY
@pytest.mark.parametrize("last", ["en", "n"])
def test_inner_constraints_over_chosen_stations(tmp_path, area, last, block_size):
    area.mark("fixed", {}).mark("datum", {"S4": "en", "S30": "en", "S61": "en", "S77": last}).drop_kinds("azimuth")
    adjust_and_compare(area, tmp_path, free=True, block_size=block_size)


@ONE_BLOCK_AND_MANY
def test_several_sets_a_station_scattered_in_the_file(tmp_path, area, block_size):
    rng = np.random.default_rng(1)
    for row in [row for row in area.observations if row["kind"] == "direction" and row["from"].endswith("3")]:
        value = (float(row["value"]) + 179.9999 + rng.normal(0, 0.7 / 3600)) % 360
        area.observations.append(row | {"set": "evening", "value": value})
    adjust_and_compare(area.shuffle(2), tmp_path, block_size=block_size)


def test_without_a_set_column_each_station_has_one_set(tmp_path, area):
    area.observations = [row for row in area.observations if row.pop("set") != "2"]
    adjust_and_compare(area, tmp_path)


def test_a_side_shot_has_no_redundancy(tmp_path, area):
    near = area.station("S5")
    area.add_station("spur", float(near["east"]) + 300, float(near["north"]) - 200)
    area.observe("distance", "S5", "spur", 0.003, error=0.05).observe("azimuth", "S5", "spur", 2.0)
    assert adjust_and_compare(area, tmp_path).observations["standardized"].to_pylist()[-2:] == [None, None]


def test_starting_coordinates_far_off(tmp_path, area):
    rng = np.random.default_rng(3)
    for row in area.stations[1:]:
        row.update({axis: float(row[axis]) + rng.normal(0, 40) for axis in ("east", "north")})
    assert adjust_and_compare(area, tmp_path, block_size=12).summary["outer_iterations"] > 2


def test_ids_are_text(tmp_path, area):
    names = {"S2": "007", "S3": "7", "S4": "NA", "S5": "7.0", "S6": 'Å, "north" mark'}
    for row in area.stations + area.observations:
        row.update({column: names[row[column]] for column in ("id", "from", "to", "back") if row.get(column) in names})
    adjust_and_compare(area, tmp_path)


def test_a_blunder_is_flagged_and_stands_out(tmp_path, area):
    index = int(dense.adjust(area.write(tmp_path / "clean")).redundancy.argmax())
    row = area.observations[index]
    row["value"] = float(row["value"]) + 15 * float(row["sd"]) / (1 if row["kind"] == "distance" else 3600)
    observations = adjust_and_compare(area, tmp_path).observations
    assert np.nanargmin(numbers(observations, "standardized")) == index
    flags = numbers(observations, "outlier")
    assert flags[index] == 1 and np.nanmean(flags) < 0.15


@pytest.mark.parametrize(
    "options",
    [
        {"block_size": 4},
        {"block_size": 40},
        {"block_size": 12, "partition": "banded"},
        {"block_size": 40, "partition": "banded"},
        {"block_size": 12, "workers": 1},
        {"block_size": 12, "workers": 2},
        {"memory": "2GB"},
    ],
    ids=str,
)
def test_options_do_not_change_the_answer(tmp_path, adjusted, options):
    folder, _, expected = adjusted
    assert_agrees(ooc.adjust(folder, out=tmp_path / "run", **options), expected)


def test_the_worker_count_changes_no_digit(tmp_path, adjusted):
    one, two = (ooc.adjust(adjusted[0], out=tmp_path / str(n), block_size=12, workers=n) for n in (1, 2))
    assert one.stations.equals(two.stations)
    assert one.observations.equals(two.observations)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_row_order_and_file_format_do_not_change_the_answer(tmp_path, adjusted, format):
    folder, run, _ = adjusted
    result = adjust_and_compare(networks.read(folder).shuffle(5), tmp_path, format=format, block_size=12)
    shuffled, original = (numbers(r.stations.sort_by("id"), "east", "north") for r in (result, ooc.open(run)))
    assert_allclose(shuffled, original, rtol=0, atol=TOLERANCE_M)


def test_a_network_with_deep_blocks(tmp_path):
    """Large enough for several levels of fronts inside each block."""
    adjust_and_compare(networks.read(simulate(tmp_path / "simulated", 300, seed=2)), tmp_path, block_size=150)


def test_a_tighter_tolerance_is_met(tmp_path, adjusted):
    folder, _, expected = adjusted
    assert_coordinates(ooc.adjust(folder, out=tmp_path / "run", block_size=12, tolerance=1e-7), expected, 1e-7)


def test_aposteriori_scales_deviations_but_not_columns(tmp_path, area):
    for row in area.observations:
        row["sd"] = 3 * float(row["sd"])
    folder = area.write(tmp_path / "network")
    result, expected = ooc.adjust(folder, out=tmp_path / "run", sigma="aposteriori"), dense.adjust(folder)
    assert_columns(result.columns(["S9"]), ["S9"], expected)
    expected.cofactor *= expected.vtpv / expected.dof
    assert_precision(result, expected)


def test_coordinates_only_writes_no_statistics(tmp_path, adjusted):
    folder, _, expected = adjusted
    result = ooc.adjust(folder, out=tmp_path / "run", coordinates_only=True)
    assert_coordinates(result, expected)
    assert result.summary["coordinates_only"] is True
    assert "sd_e" not in result.stations.column_names
    assert not (tmp_path / "run" / "observations.csv").exists()


def test_an_opened_run_gives_its_results_and_its_files_hold_the_same(adjusted):
    _, run, expected = adjusted
    result = ooc.open(run)
    assert_agrees(result, expected)
    assert json.loads((run / "summary.json").read_text()) == result.summary
    assert len(result.summary["cg_iterations"]) == result.summary["outer_iterations"]
    for name, table, columns in [
        ("stations.csv", result.stations, ["east", "north", "sd_e", "ellipse_a"]),
        ("observations.csv", result.observations, ["residual", "redundancy", "standardized"]),
    ]:
        written = pyarrow.csv.read_csv(run / name)
        assert written.column_names == table.column_names
        np.testing.assert_array_equal(numbers(written, *columns), numbers(table, *columns))


def test_observations_come_back_in_input_order_with_their_source(adjusted):
    folder, run, _ = adjusted
    pairs = zip(networks.read(folder).observations, ooc.open(run).observations.to_pylist(), strict=True)
    for index, (given, reported) in enumerate(pairs):
        for name in ("kind", "from", "to", "back", "set"):
            assert (reported[name] or "") == given[name]
        for name in ("value", "sd"):
            assert reported[name] == pytest.approx(float(given[name]), rel=1e-12)
        assert reported["file"].endswith("observations.csv") and reported["line"] == networks.line_of(index)


def test_the_commands_adjust_and_write_columns(tmp_path, adjusted):
    folder, _, expected = adjusted
    run, out, ids = tmp_path / "run", tmp_path / "columns.csv", ["S40", "S3", "S88"]
    assert main(["adjust", str(folder), "--out", str(run), "--block-size", "20", "--partition", "banded"]) == 0
    assert_coordinates(ooc.open(run), expected)
    assert main(["columns", str(run), *ids, "--out", str(out)]) == 0
    assert_columns(pyarrow.csv.read_csv(out), ids, expected)
