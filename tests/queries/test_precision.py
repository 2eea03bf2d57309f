"""Precision queries, against the published tunnel networks and a dense solve."""

import json

import dense
import networks
import numpy as np
import pyproj
import pytest
from places import EXAMPLES
from runs import command

import ooc
from ooc.quality import cofactors
from ooc.solve.methods.helmert import Helmert

GRS80 = pyproj.Geod(ellps="GRS80")


def matrix(precision):
    return np.column_stack(precision.covariance.columns[2:])


def printed(table):
    return [
        (round(row["ellipse_a"], 5), round(row["ellipse_b"], 5), round(row["ellipse_azimuth"] / 0.9, 1))
        for row in table.to_pylist()
    ]


def statistics(precision):
    facts = precision.summary
    return [
        round(x, 3) for x in (facts["dof"], *facts["sigma0_limit_factors"], facts["ellipse_factors"]["aposteriori"])
    ]


@pytest.fixture(scope="module")
def netz22(tmp_path_factory):
    return ooc.plan(EXAMPLES / "netz22", tmp_path_factory.mktemp("netz22"), quiet=True)


def test_netz22(netz22):
    found = netz22.precision(stations=list("ABCD"))
    assert statistics(found) == [6, 0.644, 2.202, 3.207]
    expected = [
        (0.00205, 0.00152, 115.6),
        (0.00182, 0.00172, 181.8),
        (0.00173, 0.00164, 136.5),
        (0.00221, 0.00142, 102.6),
    ]
    assert printed(found.stations) == printed(netz22.stations) == expected
    assert (matrix(netz22.precision(stations=["A", "D"])) * 1e8).round(3).tolist() == [
        [408.081, -44.177, -251.808, -25.855],
        [-44.177, 242.155, 22.933, 31.627],
        [-251.808, 22.933, 489.893, -12.004],
        [-25.855, 31.627, -12.004, 202.121],
    ]


@pytest.mark.parametrize("by_table", [False, True])
def test_netz24(netz22, tmp_path, by_table):
    if by_table:
        assert command("export", netz22.path, "A", "D", "--out", tmp_path / "control.csv") == 0
        run = ooc.plan([*sorted((EXAMPLES / "netz24").iterdir()), tmp_path / "control.csv"], tmp_path / "run")
    else:
        run = ooc.plan(EXAMPLES / "netz24", tmp_path / "run", connect=netz22.path)
    found = run.precision(pairs=[("P2", "P3")], lengths=[("A", "D")], angles=[("P3", "D", "A")], sigma="aposteriori")
    assert statistics(found) == [7, 0.661, 2.035, 3.078]
    assert printed(run.stations) == [
        (0.00185, 0.00151, 123.3), (0.00198, 0.00142, 105.5), (0.00802, 0.00241, 188.8),
        (0.01412, 0.00282, 190.1), (0.01519, 0.00251, 1.7), (0.00654, 0.00231, 8.2),
    ]  # fmt: skip
    assert printed(found.pairs) == [(0.02171, 0.00191, 194.3)]
    (pair,), (length,), (angle,) = (table.to_pylist() for table in (found.pairs, found.lengths, found.angles))
    assert (round(pair["sd_across"], 5), round(length["sd"], 5)) == (0.02170, 0.00322)
    assert (round(angle["value"], 5), round(angle["sd"] / 1e4, 5)) == (180.34712, 0.00369)
    assert round(pair["confidence_a"] / pair["ellipse_a"], 3) == 3.078


def test_command(netz22, capsys):
    asked = ["precision", netz22.path, "--pair", "A", "D", "--pair", "B", "C", "--stations", "A", "--length", "A", "D"]
    assert command(*asked, "--angle", "A", "B", "C", "--azimuth", "A", "D") == 0
    text = capsys.readouterr().out
    assert all(figure in text for figure in ("0.00205", "115.6", "3.207", "1050.00000", "100.000000", "4.08081e-06"))
    assert command(*asked, "--json", "--confidence", 0.99) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [row["to"] for row in facts["pairs"]] == ["D", "C"]
    assert facts["ellipse_factors"] == pytest.approx({"apriori": 9.2103**0.5, "aposteriori": 21.85**0.5}, rel=1e-4)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ({"pairs": [("A", "Z")]}, "no station Z"),
        ({"pairs": ("AB", "CD")}, "each of whose items is"),
        ({"pairs": None}, "pairs must be a list"),
        ({"angles": [("A", "B", "A")]}, "twice"),
        ({"confidence": 95}, "between 0 and 1"),
    ],
)
def test_bad_questions(netz22, asked, message):
    with pytest.raises(ooc.InputError, match=message):
        netz22.precision(**asked)


@pytest.mark.parametrize("call", ["write_columns", "export"])
def test_an_output_that_is_no_path(netz22, call):
    with pytest.raises(ooc.InputError, match="out must be a path"):
        getattr(netz22, call)("A", None)


@pytest.mark.parametrize("free", [False, True])
@pytest.mark.parametrize(("stations", "repeats", "most_solves"), [(20, 1, 7), (4, 9, 12)])
def test_against_dense(tmp_path, monkeypatch, free, stations, repeats, most_solves):
    """Few questions are solved for by their gradients, and many about few stations by columns."""
    rng, network = np.random.default_rng(3), networks.Network([], [])
    for k in range(25):
        network.add_station(f"S{k}", *(300 * np.array(divmod(k, 5)) + rng.uniform(-50, 50, 2)))
    network.mark("fixed", {} if free else {"S0": "en", "S24": "e"})
    for a, b in np.ndindex(25, 25):
        if a != b and abs(a // 5 - b // 5) < 2 > abs(a % 5 - b % 5):
            network.observe("direction", f"S{a}", f"S{b}", 2, error=rng.normal() / 3600)
            network.observe("distance", f"S{a}", f"S{b}", 0.004, error=rng.normal() / 500)
    oracle = dense.adjust(network.write(tmp_path / "in"), free)
    run = ooc.adjust(tmp_path / "in", tmp_path / "run", free=free, block_size=8, sigma="aposteriori", quiet=True)
    q = oracle.cofactor * oracle.vtpv / oracle.dof
    trios = [rng.permutation(stations)[:3] for _ in range(repeats)]
    names, solves, solve = [[f"S{k}" for k in trio] for trio in trios], [], Helmert.__call__
    monkeypatch.setattr(cofactors, "columns_at_once", lambda *_, **__: 1 + (repeats > 1) * 2)
    monkeypatch.setattr(Helmert, "__call__", lambda *given: solves.append(1) or solve(*given))
    lines = [trio[:2] for trio in names]
    found = run.precision(pairs=lines, lengths=lines, azimuths=lines, angles=names, stations=["S13"])
    assert 0 < len(solves) <= most_solves
    assert matrix(found) == pytest.approx(q[26:28, 26:28], rel=1e-5)
    for row, (at, back, to) in enumerate(trios):
        difference = np.kron(np.eye(25)[back] - np.eye(25)[at], np.eye(2))
        line, relative = difference @ oracle.coordinates.ravel(), difference @ q @ difference.T
        length, pair = np.hypot(*line), found.pairs.to_pylist()[row]
        along, across = (np.sqrt(v @ relative @ v) / length for v in (line, line[::-1] * [1, -1]))
        assert [pair[name] for name in ("ellipse_b", "ellipse_a", "sd_along", "sd_across")] == pytest.approx(
            [*np.sqrt(np.linalg.eigvalsh(relative)), along, across], rel=1e-5
        )
        assert found.lengths["relative_accuracy"][row].as_py() == pytest.approx(length / along, rel=1e-5)
        assert found.azimuths["sd"][row].as_py() == pytest.approx(across / length / dense.ARCSEC, rel=1e-5)
        angle = {"kind": "angle", "from": f"S{at}", "back": f"S{back}", "to": f"S{to}", "value": 0, "sd": 1}
        equations, x = dense.Equations(oracle.ids, [angle]), oracle.coordinates.ravel()
        (gradient,) = equations.whitened_partials(x, np.ones(50, bool))
        assert found.angles["sd"][row].as_py() == pytest.approx(np.sqrt(gradient @ q @ gradient), rel=1e-5)
        assert found.angles["value"][row].as_py() == pytest.approx(np.degrees(equations.computed(x)[0]) % 360)


def planned(folder, stations, **tables):
    folder.mkdir()
    for name, text in {"stations": stations, **tables}.items():
        (folder / f"{name}.csv").write_text(text)
    return ooc.plan(folder, folder / "run", quiet=True)


def test_a_pair_on_the_ellipsoid_is_carried_along_the_geodesic(tmp_path):
    run = planned(
        tmp_path / "in", "id,lat,lon,fixed\nA,70,0,en\nB,71,25,\n",
        observations="kind,from,to,value,sd\ndistance,A,B,,0.01\ngyro,A,B,,1\n",
    )  # fmt: skip
    found, length = run.precision(pairs=[("A", "B")], azimuths=[("A", "B")]), GRS80.inv(0, 70, 25, 71)[2]
    (pair,) = found.pairs.to_pylist()
    across = 6.395e6 * np.sin(length / 6.395e6) * dense.ARCSEC
    assert [pair["length"], pair["sd_along"], pair["sd_across"]] == pytest.approx([length, 0.01, across], rel=1e-4)
    assert pair["sd_u"] is None
    assert found.azimuths["sd"].to_pylist() == pytest.approx([1])


def test_a_common_shift_in_space_leaves_the_relative_ellipse_alone(tmp_path):
    run = planned(
        tmp_path / "in", "id,lat,lon,height\nA,50,14,300\nB,50.5,15,900\n",
        vectors="from,to,dx,dy,dz,sd_x,sd_y,sd_z\nA,B,,,,0.005,0.005,0.005\n",
        constraints="station,x,y,z,sd_x,sd_y,sd_z\nA,3986030,993829,4863019,1,1,1\n",
    )  # fmt: skip
    found = run.precision(pairs=[("A", "B")], lengths=[("A", "B")])
    sds = [found.pairs["ellipse_a"], found.pairs["ellipse_b"], found.lengths["slope_sd"]]
    assert np.ravel(sds) == pytest.approx(0.005, rel=1e-6)


def test_leveling(tmp_path):
    run = planned(
        tmp_path / "in", "id,height,fixed\nA,1,u\nB,2,\nC,3,\nD,4,\n",
        observations="kind,from,to,value,sd\ndh,A,B,,0.1\ndh,B,C,,0.003\ndh,C,D,,0.004\n",
    )  # fmt: skip
    found = run.precision(pairs=[("B", "D")], stations=["A", "B"])
    assert found.pairs["sd_u"].to_pylist() == pytest.approx([0.005])
    assert found.pairs["ellipse_a"].to_pylist() == [None]
    assert matrix(found) == pytest.approx(np.diag([0, 0.01]))
    with pytest.raises(ooc.InputError, match="B, D: not all have"):
        run.precision(lengths=[("B", "D")])
    with pytest.raises(ooc.InputError, match="no redundancy"):
        run.precision(sigma="aposteriori")


def test_a_breakthrough_point_reached_from_both_sides(tmp_path):
    run = planned(
        tmp_path / "in", "id,east,north,fixed\nA,0,0,en\nB,200,0,en\nP,100,0,\nQ,100,0,\n",
        observations="kind,from,to,back,value,sd\ndistance,A,P,,,0.003\ndistance,B,Q,,,0.004\n"
        "offset,P,B,A,,0.006\noffset,Q,B,A,,0.008\n",
    )  # fmt: skip
    (pair,) = run.precision(pairs=[("P", "Q")]).pairs.to_pylist()
    assert [pair["sd_e"], pair["sd_n"], pair["sd_across"]] == pytest.approx([0.005, 0.01, None])
    with pytest.raises(ooc.InputError, match="coincide"):
        run.precision(azimuths=[("P", "Q")])
