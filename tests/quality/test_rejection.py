"""`--reject` and `--robust`, against snooping and solutions by dense algebra."""

import dense
import networks
import numpy as np
import pytest
from runs import Killed, raising, writes
from vector_nets import UP, VectorNet

import ooc

BOTH = pytest.mark.parametrize("option", ["reject", "robust"])


def adjust(folder, **options):
    return ooc.adjust(folder, folder.parent / "run", overwrite=True, quiet=True, **options)


def numbers(table, *names):
    return np.column_stack([table[name].to_numpy() for name in names])


def rejected(result):
    return [line - 2 for line in result.rejected["line"].to_pylist()]


def leveling(folder, rows):
    """From (from, to, value, sd). A is held at 0."""
    ids = dict.fromkeys(id for row in rows for id in row[:2])
    stations = [{"id": id, "height": 0, "fixed": "u" * (id == "A")} for id in ids]
    names = ("kind", "from", "to", "value", "sd")
    return networks.Network(stations, [dict(zip(names, ("dh", *row), strict=True)) for row in rows]).write(folder)


def heights(result):
    return dict(zip(result.stations["id"].to_pylist(), result.stations["height"].to_pylist(), strict=True))


@pytest.fixture
def survey(tmp_path):
    return networks.read(ooc.simulate(tmp_path / "simulated", 80, seed=2))


@pytest.mark.parametrize("seed", range(8))
def test_rejection_agrees_with_dense_snooping(tmp_path, seed):
    net = VectorNet(seed, session=1 + seed % 4)
    planted = net.plant(2 + seed, 0.05 * 10 ** (seed % 3))
    result = adjust(net.write(tmp_path / "in"), reject=True, block_size=10)
    assert rejected(result) == net.snoop() == planted
    position, vtpv, residuals = net.solve(planted)
    assert numbers(result.stations, *"xyz") == pytest.approx(position, abs=1e-7, rel=0)
    assert numbers(result.observations, "residual").reshape(-1, 3) == pytest.approx(residuals, abs=1e-7)
    assert result.summary["vtpv"] == pytest.approx(vtpv, rel=1e-6)
    assert result.summary["dof"] == net.a.shape[0] - net.a.shape[1] - 3 * len(planted)
    # Giving one back raises vᵀPv by its test statistic.
    for k, row in zip(planted, result.rejected.to_pylist(), strict=True):
        gain = net.solve(np.setdiff1d(planted, k))[1] - vtpv
        assert row["test"] != "whole" or row["statistic"] == pytest.approx(gain, rel=1e-4)
        assert row["id"] == f"v{k}" and row["status"] == "rejected"


@pytest.mark.parametrize("seed", range(3))
def test_a_clean_network_keeps_everything(tmp_path, seed):
    folder = VectorNet(seed).write(tmp_path / "in")
    plain = numbers(adjust(folder).stations, *"xyz", "sd_u")
    result = adjust(folder, reject=True)
    assert not len(result.rejected) and numbers(result.stations, *"xyz", "sd_u") == pytest.approx(plain, rel=1e-12)


def test_a_wrong_antenna_height_shows_as_up(tmp_path):
    net = VectorNet(1)
    net.noise[40] += 0.3 * UP
    result = adjust(net.write(tmp_path / "in"), reject=True)
    (row,) = result.rejected.to_pylist()
    assert (row["kind"], row["test"], row["line"]) == ("vector", "up", 42)
    assert [row[f"error_{axis}"] for axis in "enu"] == pytest.approx([0, 0, 0.3], abs=0.012)
    local = numbers(result.observations, "residual_e", "residual_n", "residual_u")[120]
    assert local == pytest.approx([0, 0, -0.3], abs=0.012)


@BOTH
@pytest.mark.parametrize("error", [0.05, 3.0, 5000.0])
def test_sections_of_one_line_are_listed_together(tmp_path, option, error):
    rows = []
    for line in range(4):
        marks = ["A", *(f"M{line}{k}" for k in range(4)), "B"]
        rows += [(*marks[k : k + 2], 2 + error * ((line, k) == (2, 3)), 0.001 * (1 + k)) for k in range(5)]
    result = adjust(leveling(tmp_path / "in", rows), **{option: True})
    assert heights(result)["B"] == pytest.approx(10, abs=0.002) and len(result.stations) == 18
    assert result.summary["reweighting"]["settled"]
    assert np.flatnonzero(result.observations["weighted_down"]).tolist() == list(range(10, 15))
    if option == "reject":
        assert set(result.rejected["status"].to_pylist()) == {"inseparable"} and result.summary["rejected"] == 0
        assert result.rejected["together"].to_pylist() == [1] * 5
        assert numbers(result.rejected, "error") == pytest.approx(error, rel=1e-4)
        assert numbers(result.rejected, "statistic") == pytest.approx(error / (55e-6 * 4 / 3) ** 0.5, rel=1e-4)


def test_a_mark_with_two_ties_keeps_both_and_admits_its_doubt(tmp_path):
    ties = [(a, b, 0, 0.001) for a in "ABC" for b in "BCD" if a < b]
    result = adjust(leveling(tmp_path / "in", [*ties, ("B", "X", 1.0, 0.001), ("C", "X", 1.4, 0.001)]), reject=True)
    assert rejected(result) == [6, 7] and result.rejected["status"].to_pylist() == ["inseparable"] * 2
    assert result.stations["sd_u"][-1].as_py() > 0.2 and abs(heights(result)["C"]) < 1e-4


@BOTH
def test_a_blunder_in_a_very_precise_row_is_caught(tmp_path, option):
    rows = [("A", "B", 1 + 0.002 * (-1) ** k, 0.005) for k in range(8)] + [("A", "B", 1.2, 0.0001)]
    assert heights(adjust(leveling(tmp_path / "in", rows), **{option: True}))["B"] == pytest.approx(1, abs=1e-3)


@BOTH
def test_blunders_stay_out_of_sigma0_and_the_variance_components(tmp_path, option):
    net = VectorNet(3, side=9, session=1)
    net.noise *= np.array([1, 3, 0.5])[np.arange(len(net.noise)) % 3, None]
    planted = net.plant(18, 1.0)
    result = adjust(net.write(tmp_path / "in"), variance_components=True, block_size=30, **{option: True})
    assert (np.flatnonzero(result.observations["outlier"])[::3] // 3).tolist() == planted
    factors = [float(row["sd_factor"]) for row in networks.read_rows(result.path / "variance-components.csv")]
    assert factors == pytest.approx([1, 3, 0.5], rel=0.15) and result.summary["sigma0"] == pytest.approx(1, abs=0.01)


GROSS = {
    "a distance ten times too long": ("distance", lambda row, ids: {"value": 10 * float(row["value"])}),
    "a direction reversed": ("direction", lambda row, ids: {"value": (float(row["value"]) + 180) % 360}),
    "a wrong target": ("direction", lambda row, ids: {"to": ids[(ids.index(row["from"]) + 40) % 80]}),
}


@BOTH
@pytest.mark.parametrize("blunder", GROSS)
def test_gross_blunders_are_found(tmp_path, survey, option, blunder):
    kind, spoil = GROSS[blunder]
    at = [index for index, row in enumerate(survey.observations) if row["kind"] == kind][5]
    survey.observations[at] |= spoil(survey.observations[at], [row["id"] for row in survey.stations])
    result = adjust(survey.write(tmp_path / "in"), block_size=30, **{option: True})
    assert np.flatnonzero(result.observations["outlier"]).tolist() == [at]
    del survey.observations[at]
    without = dense.adjust(survey.write(tmp_path / "without"))
    assert numbers(result.stations, "east", "north") == pytest.approx(without.coordinates, abs=1e-4, rel=0)
    assert result.summary["sigma0"] == pytest.approx((without.vtpv / without.dof) ** 0.5, rel=2e-3)


def test_a_failure_names_the_gross_blunder(tmp_path, survey):
    at = [index for index, row in enumerate(survey.observations) if row["kind"] == "distance"][5]
    survey.observations[at]["value"] = 100 * float(survey.observations[at]["value"])
    with pytest.raises(ooc.NotConvergedError, match=rf"blunder: .*observations.csv, line {at + 2}: distance"):
        adjust(survey.write(tmp_path / "in"), max_iterations=5)


@pytest.mark.parametrize(("before", "skip"), [("weights/", 1), ("ledger", 0), ("ledger", 1), ("results/block", 6)])
def test_rejection_resumes_to_the_same_files_with_other_workers(tmp_path, before, skip):
    net = VectorNet(5)
    net.plant(8, 0.2)
    options = {"reject": True, "variance_components": True, "block_size": 10, "quiet": True}
    unbroken = ooc.adjust(net.write(tmp_path / "in"), tmp_path / "unbroken", workers=2, **options)
    with pytest.raises(Killed), writes(before, raising(Killed), skip):
        ooc.adjust(tmp_path / "in", tmp_path / "run", workers=1, **options)
    resumed = ooc.resume(tmp_path / "run", quiet=True)
    for name in ("stations.csv", "observations.csv", "rejected.csv"):
        assert (resumed.path / name).read_bytes() == (unbroken.path / name).read_bytes()


def test_columns_of_the_inverse_are_those_without_the_rejected(tmp_path):
    net = VectorNet(2)
    kept = np.repeat(~np.isin(np.arange(len(net.lines)), net.plant(5, 0.3)), 3)
    result = adjust(net.write(tmp_path / "in"), reject=True, block_size=10)
    a = net.a[kept]
    cofactor = np.linalg.inv(a.T @ np.linalg.solve(net.covariance[np.ix_(kept, kept)], a))
    columns = result.columns("P7").to_pylist()
    trace = sum(row[f"P7:{row['axis']}"] for row in columns if row["id"] == "P7")
    assert trace == pytest.approx(np.trace(cofactor[18:21, 18:21]), rel=1e-6)


def test_shifts_and_network_accuracy(tmp_path, survey):
    result = adjust(survey.write(tmp_path / "in"))
    given = [[float(row[axis]) for axis in ("east", "north")] for row in survey.stations]
    shift = numbers(result.stations, "east", "north") - given
    assert numbers(result.stations, "shift_e", "shift_n") == pytest.approx(shift, abs=1e-8)
    draws = np.random.default_rng(0).normal(size=(200_000, 2))
    for a, b, radius in numbers(result.stations, "ellipse_a", "ellipse_b", "horizontal_95")[5::15]:
        assert radius == pytest.approx(np.quantile(np.hypot(*(draws * [a, b]).T), 0.95), rel=0.01)
