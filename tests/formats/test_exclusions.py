"""`--exclude`: which rows a table names, and what becomes of them."""

import dense
import networks
import numpy as np
import pytest
from runs import Killed, raising, writes
from vector_nets import VectorNet

import ooc


def excluding(folder, table, **options):
    (folder.parent / "list.csv").write_text(table)
    options = {"exclude": folder.parent / "list.csv", "overwrite": True, "quiet": True} | options
    return ooc.adjust(folder, folder.parent / "run", **options)


def numbers(table, *names):
    return np.column_stack([table[name].to_numpy() for name in names])


@pytest.mark.parametrize(
    ("table", "named"),
    [
        ("file,line\nvectors.csv,9\nin/vectors.csv,30\n", lambda k, i, j: k in (7, 28)),
        ("from;to\nP7;P8\n", lambda k, i, j: (i, j) == (7, 8)),
        ("Dropped in review\n\nID\nv3\nv50\n", lambda k, i, j: k in (3, 50)),
        ("kind,from,group\nvector,P8,g2\n", lambda k, i, j: i == 8 and k // 3 % 3 == 2),
    ],
)
def test_excluded_vectors_leave_their_sessions_rigorously(tmp_path, table, named):
    net = VectorNet(4, session=3)
    out = [k for k, line in enumerate(net.lines) if named(k, *line)]
    result = excluding(net.write(tmp_path / "in"), table, block_size=10)
    position, vtpv, residuals = net.solve(out)
    assert out and (np.flatnonzero(result.observations["excluded"])[::3] // 3).tolist() == out
    assert numbers(result.stations, *"xyz") == pytest.approx(position, abs=1e-7, rel=0)
    assert numbers(result.observations, "residual").reshape(-1, 3) == pytest.approx(residuals, abs=1e-7)
    assert result.summary["vtpv"] == pytest.approx(vtpv, rel=1e-6)


def test_a_station_whose_rows_are_all_excluded_is_left_out(tmp_path):
    net = VectorNet(4)
    result = excluding(net.write(tmp_path / "in"), "station\nP14\n")
    assert "P14" not in result.stations["id"].to_pylist() and len(result.stations) == 35
    rows = result.observations.filter(result.observations["excluded"])
    assert len(rows) == 3 * (net.lines == 14).sum() == rows["residual"].null_count


def test_an_excluded_direction_has_the_residual_of_a_weightless_one(tmp_path):
    network = networks.read(ooc.simulate(tmp_path / "simulated", 40, seed=3))
    at = [index for index, row in enumerate(network.observations) if row["kind"] == "direction"][7]
    network.observations[at]["value"] = float(network.observations[at]["value"]) + 0.01
    result = excluding(network.write(tmp_path / "in"), f"file,line\nobservations.csv,{networks.line_of(at)}\n")
    network.observations[at]["sd"] = 1e6
    expected = dense.adjust(network.write(tmp_path / "weightless")).residuals
    assert result.observations["residual"].to_numpy() == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_a_list_of_rejections_gives_the_same_adjustment(tmp_path, format):
    net = VectorNet(6, session=3)
    net.plant(6, 0.4)
    first = ooc.adjust(net.write(tmp_path / "in"), tmp_path / "first", reject=True, format=format, quiet=True)
    options = {"exclude": first.path / f"rejected.{format}", "workers": 1, "quiet": True}
    with pytest.raises(Killed), writes("results/block", raising(Killed)):
        ooc.adjust(tmp_path / "in", tmp_path / "run", **options)
    again = ooc.resume(tmp_path / "run", quiet=True)
    assert numbers(again.stations, *"xyz", "sd_u") == pytest.approx(numbers(first.stations, *"xyz", "sd_u"), abs=1e-7)
    assert again.summary["dof"] == first.summary["dof"] and again.summary["outliers"] == 0


def test_another_list_is_another_run(tmp_path):
    folder = VectorNet(4).write(tmp_path / "in")
    excluding(folder, "id\nv3\n")
    with pytest.raises(ooc.OocError, match="overwrite"):
        excluding(folder, "id\nv4\n", overwrite=False)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("from,to\nP7,P8\nP7,P35\n", "list.csv, line 3: no observation matches from P7, to P35"),
        ("file,line\nvectors.csv,1\n", "line 2: no observation matches"),
        ("line\n4\n", "line 2: .* needs a file"),
        ("mark\nP7\n", "no header"),
        ("id,note\n,why\n", "line 2: it names nothing"),
        ("id,sd_factor\nv1,0.5\n", "line 2: sd_factor"),
    ],
)
def test_an_entry_that_names_nothing_is_an_error(tmp_path, table, message):
    with pytest.raises(ooc.InputError, match=message):
        excluding(VectorNet(4).write(tmp_path / "in"), table)
