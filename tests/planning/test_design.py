"""Designs against Milbert's figures, brute force, and SciPy's SLSQP on dense covariances."""

from itertools import combinations, product

import numpy as np
import pytest
from design_cases import MILBERT, QUADRILATERALS, centred, quadrilateral, ring
from places import EXAMPLES
from runs import Killed
from scipy.optimize import minimize

import ooc
from ooc.cli import main
from ooc.planning.shares import Gauge


def designed(folder, net, rules=None, **options):
    if rules:
        options["rules"] = folder / "rules.toml"
        options["rules"].write_text(rules)
    result = ooc.design(net.write(folder / "in"), folder / "run", free=not net.fixed, quiet=True, **options)
    return result, result.observations["repetitions"].to_numpy()


def slsqp(net, slack, kept=True, most=None):
    units = net.units()
    cost = np.bincount(units, kept * np.array([net.costs.get(row[0], 1.0) for row in net.rows]))
    found = minimize(
        lambda x: cost @ x / 50, np.full(len(cost), 4.0), method="SLSQP", bounds=[(1, most)] * len(cost),
        constraints={"type": "ineq", "fun": lambda x: slack(x[units] * kept)},
    )  # fmt: skip
    return cost @ found.x if found.success else np.inf


def with_distances():
    net = quadrilateral((0, 5000), (4000, 4000), fixed="AD", costs={"distance": 2})
    net.rows += [("distance", "A", "B", 0.03), ("distance", "D", "C", 0.03)]
    net.limits = {"B": 0.0016, "C": 0.0012}
    return net


@pytest.mark.parametrize(("net", "optimum"), MILBERT)
def test_milberts_networks(tmp_path, net, optimum):
    result, repetitions = designed(tmp_path, net)
    assert result.summary["cost"] == pytest.approx(optimum, rel=0.002) == repetitions.sum()
    assert 0.97 * optimum < result.summary["cost_lower_bound"] <= optimum + 0.005
    assert net.ratios(repetitions).max() <= 1
    assert repetitions.min() >= 1
    assert len(set(zip(net.units(), repetitions, strict=True))) == net.units().max() + 1
    sd_e = result.stations["sd_e"].to_numpy()
    assert sd_e**2 == pytest.approx(net.covariance(repetitions).diagonal()[::2], rel=1e-6)


@pytest.mark.parametrize(
    ("row", "sets", "r"), [(0, (5.2, 6, 6, 6), 135_097), (5, (10, 3.6, 4, 3), 83_546), (9, (4.5, 2, 2, 4.5), 31_220)]
)
def test_milberts_relative_accuracies(tmp_path, row, sets, r):
    folder = quadrilateral(*QUADRILATERALS[row][:2], fixed="AD").write(tmp_path / "in", np.repeat(sets, 3))
    rows = ooc.plan(folder, tmp_path / "run", quiet=True).observations.to_pylist()
    assert [x["relative_accuracy"] for x in rows if x["from"] + x["to"] == "BC"] == [pytest.approx(r, abs=1)]


def test_limits_on_observed_and_listed_lines(tmp_path):
    net = centred(True)
    net.fixed, net.limits = "AD", {}
    lines = {tuple(sorted(row[1:3])): 60_000 for row in net.rows if {*row[1:3]} != {"A", "D"}} | {("A", "C"): 150_000}
    (tmp_path / "lines.csv").write_text("from,to,relative_accuracy\nC,A,150000\n")
    result, repetitions = designed(tmp_path, net, 'lines = "lines.csv"', relative_accuracy=60_000)

    def slack(weights):
        return np.array([net.accuracy(weights, *ends) / r - 1 for ends, r in lines.items()])

    assert slack(repetitions).min() >= 0
    assert result.summary["cost"] == pytest.approx(slsqp(net, slack), rel=0.002)


def test_whole_repetitions_equal_brute_force(tmp_path):
    net = quadrilateral(*QUADRILATERALS[4][:2])
    result, repetitions = designed(tmp_path, net, whole=True)
    cheaper = [x for x in product(range(1, 19), repeat=4) if 3 * sum(x) == result.summary["cost"] - 3]
    assert all(net.ratios(np.repeat(x, 3)).max() > 1 for x in cheaper)
    assert net.ratios(repetitions).max() <= 1
    assert (repetitions % 1 == 0).all()
    assert result.summary["cost_lower_bound"] == pytest.approx(result.summary["cost"])


def test_rounding_alone_meets_the_limits(tmp_path):
    net = ring(True, True)
    result, repetitions = designed(tmp_path, net, whole=True, block_size=4)
    assert result.summary["blocks"] > 1
    assert net.ratios(repetitions).max() <= 1
    assert (repetitions % 1 == 0).all()
    assert result.summary["cost"] <= 70


@pytest.mark.parametrize("whole", [False, True])
def test_correlated_distances(tmp_path, whole):
    net = with_distances()
    rules = f"max_repetitions = 5\n[variance_by_repetitions]\ndistance = {[0.4 + 0.6 / n for n in range(1, 6)]}"
    result, repetitions = designed(tmp_path, net, rules, whole=whole)

    def slack(x):
        return 1 - net.ratios(np.concatenate([x[:12], 1 / (0.4 + 0.6 / x[12:])]))

    assert slack(repetitions).min() >= 0
    assert repetitions[12:].max() > 1
    cost = result.summary["cost"]
    if whole:
        near = [x for x in product(range(1, 6), repeat=6) if cost - 3 <= np.dot(x, [3, 3, 3, 3, 2, 2]) < cost]
        assert all(slack(np.array(x, float)[net.units()]).min() < 0 for x in near)
    else:
        optimum = slsqp(net, slack, most=5)
        assert result.summary["cost_lower_bound"] - 1e-3 <= optimum == pytest.approx(cost, rel=0.002)


@pytest.mark.parametrize(("cost", "unoccupied"), [(8, []), (10, ["E"])])
def test_the_centre_is_occupied_if_that_costs_less_than_it_saves(tmp_path, cost, unoccupied):
    result, repetitions = designed(tmp_path, centred(True), f'occupations = [{{id = "E", cost = {cost}}}]')
    assert result.summary["design"]["unoccupied"] == unoccupied
    assert result.summary["cost_lower_bound"] <= result.summary["cost"]
    assert result.summary["cost"] == pytest.approx(min(84.09, 75.16 + cost), rel=0.002)
    assert centred(True).ratios(repetitions).max() <= 1
    assert result.summary["dof"] == pytest.approx(np.nansum(result.observations["redundancy"].to_numpy()))


@pytest.mark.parametrize("least", [3, 6])
def test_occupation_equals_brute_force(tmp_path, least):
    net, costs = with_distances(), []
    result, _ = designed(tmp_path, net, f"occupation_cost = 40\nmin_observations = {least}\nmin_redundancy = 0")
    for dropped in (each for size in range(4) for each in combinations("ABCD", size)):
        kept = np.array([row[1] not in dropped for row in net.rows])
        counts = [sum(id in row[1:3] for row, k in zip(net.rows, kept, strict=True) if k) for id in "BC"]
        if min(counts) >= least and np.linalg.matrix_rank(net.design_matrix(kept * 1.0), 1e-6) == 4:
            costs.append(slsqp(net, lambda x: 1 - net.ratios(x), kept) + 40 * (4 - len(dropped)))
    assert result.summary["cost"] == pytest.approx(min(costs), rel=0.002)


def test_dropping_among_many_stations_keeps_the_redundancy(tmp_path):
    net = ring(True, True)
    net.rows += [("distance", b, a, sd) for kind, a, b, sd in net.rows if kind == "distance" and b != "M"]
    result, repetitions = designed(tmp_path, net, "occupation_cost = 50\nmin_redundancy = 0.09\nmax_trials = 4")
    assert result.summary["design"]["unoccupied"]
    assert net.ratios(repetitions).max() <= 1
    kept = (repetitions > 0) * 1.0
    a = net.design_matrix(kept)
    numbers = 1 - np.diag(a @ net.covariance(kept) @ a.T) - [(row[0] == "direction") / 3 for row in net.rows]
    assert numbers[kept > 0].min() >= 0.09


def test_limits_that_cannot_be_met(tmp_path, capsys):
    net = with_distances()
    net.limits["C"] = 1e-5
    command = ["design", str(net.write(tmp_path / "in")), "--out", str(tmp_path / "run"), "--quiet"]
    assert main([*command, "--max-repetitions", "10"]) == 3
    said = capsys.readouterr().err
    assert "station C" in said
    assert "station B" not in said
    assert main(command) == 0


def test_a_stopped_design_goes_on(tmp_path, monkeypatch):
    network, measure, calls = EXAMPLES / "milbert-ring", Gauge.measure, []
    rules = tmp_path / "rules.toml"
    rules.write_text("gap = 0.0001")
    options = {"free": True, "quiet": True, "rules": rules}

    def counted(gauge, repetitions):
        calls.append(1)
        if len(calls) == stop:
            raise Killed
        return measure(gauge, repetitions)

    monkeypatch.setattr(Gauge, "measure", counted)
    stop = 0
    unbroken, total = ooc.design(network, tmp_path / "unbroken", **options), len(calls)
    stop = total + 5
    with pytest.raises(Killed):
        ooc.design(network, tmp_path / "run", **options)
    resumed = ooc.resume(tmp_path / "run", quiet=True)
    assert len(calls) - stop < total
    assert resumed.observations == unbroken.observations
    ooc.prune(resumed.path)
    assert resumed.columns("A")["A:e"][0].as_py() == pytest.approx(resumed.stations["sd_e"][0].as_py() ** 2)
    rules.write_text("gap = 0.01")
    with pytest.raises(ooc.InputError, match="--rules"):
        ooc.design(network, tmp_path / "run", **options)
    with pytest.raises(ooc.InputError, match="has changed"):
        ooc.resume(tmp_path / "run")


@pytest.mark.parametrize(
    ("rules", "message"),
    [
        ("hole = true", "hole is not a rule"),
        ("max_repetitions = 2.5", "whole number"),
        ("variance_by_repetitions.distance = [1, 0.5, 0.6]", "starts at 1 and falls"),
        ('lines = [{from = "A", to = "Z", relative_accuracy = 5}]', "entry 1: there is no station Z"),
        ('occupations = "absent.csv"', "absent.csv: cannot be read"),
    ],
)
def test_bad_rules(tmp_path, rules, message):
    with pytest.raises(ooc.InputError, match=message):
        designed(tmp_path, centred(True), rules)


def test_a_vectors_rows_are_repeated_together(tmp_path):
    """An open traverse of vectors with variances v costs (Σ √v)² / limit for each of their three rows."""
    folder = tmp_path / "in"
    folder.mkdir()
    (folder / "stations.csv").write_text(
        "id,x,y,z,fixed,max_variance\nA,6378137,0,0,enu,\nB,6378137,100,0,,\nC,6378137,0,1,,0.0001\n"
    )
    (folder / "vectors.csv").write_text(
        "from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz\n"
        "A,B,0,100,0,4e-4,1e-5,0,0.5e-4,2e-5,0.5e-4\nB,C,0,-100,1,4e-4,0,5e-5,1e-4,-3e-5,3e-4\n"
    )
    result = ooc.design(folder, tmp_path / "run", quiet=True)
    assert result.observations["repetitions"].to_pylist() == pytest.approx([3, 3, 3, 6, 6, 6], rel=1e-4)


def test_precision_follows_the_design(tmp_path):
    result, repetitions = designed(tmp_path, net := with_distances())
    f = net.gradient("distance", "B", "C")
    assert net.accuracy(repetitions, "B", "C") == pytest.approx(
        next(x["relative_accuracy"] for x in result.observations.to_pylist() if x["from"] + x["to"] == "BC"), abs=1
    )
    assert main(["precision", str(result.path), "--length", "B", "C", "--quiet"]) == 0
    columns = result.columns(list("ABCD"))
    q = np.column_stack([columns[name] for name in columns.column_names[2:]])
    assert f @ q @ f == pytest.approx(f @ net.covariance(repetitions) @ f)
