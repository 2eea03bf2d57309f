"""Chained runs against the simultaneous adjustment, which they equal if the two networks share no observation."""

import shutil

import networks
import numpy as np
import pyproj
import pytest

import ooc

UPPER, LOWER = ["A", "B", "C", "D", "E"], ["B", "C", "D", "P", "Q"]
PLACES = dict(zip("ABCDEPQ", [(0, 0), (9, 1), (8, 9), (1, 8), (4, 3), (14, 6), (5, 14)], strict=True))
GRS80, GEOCENTRIC = pyproj.Geod(ellps="GRS80"), pyproj.Transformer.from_pipeline("+proj=cart +ellps=GRS80")


def coordinates(frame, id):
    east, north = PLACES[id]
    if frame == "flat":
        return {"east": 100.0 * east, "north": 100.0 * north}
    if frame == "ellipsoid":
        return {"lon": 14 + east / 100, "lat": 50 + north / 100}
    return dict(zip("xyz", GEOCENTRIC.transform(14 + east / 100, 50 + north / 100, 20 * east), strict=True))


def observed(frame, ids, seed):
    rng, rows = np.random.default_rng(seed), []
    for a, b in ((a, b) for a in ids for b in ids if a < b):
        start, end = (np.array([*coordinates(frame, id).values()]) for id in (a, b))
        if frame == "space":
            values = dict(zip(("dx", "dy", "dz"), end - start, strict=True))
        else:
            values = {"distance": np.hypot(*(end - start)) if frame == "flat" else GRS80.inv(*start, *end)[2]}
        for kind, value in values.items():
            sd = rng.uniform(0.002, 0.006)
            rows.append({"kind": kind, "from": a, "to": b, "value": value + rng.normal(0, sd), "sd": sd})
    return rows


def write(folder, frame, ids, rows, fixed=None):
    stations = [{"id": id, **coordinates(frame, id)} for id in ids]
    return networks.Network(stations, rows).mark("fixed", fixed or {}).write(folder)


def assert_same(run, whole, ids, within=1e-5):
    rows = [{row["id"]: row for row in each.stations.to_pylist()} for each in (run, whole)]
    for name in {"east", "north", "x", "y", "z", "lat", "lon"} & set(run.stations.column_names):
        first, second = ([each[id][name] for id in ids] for each in rows)
        assert first == pytest.approx(second, abs=1e-10 if name in ("lat", "lon") else 1e-5, rel=0)
    first, second = (np.column_stack(each.precision(stations=ids).covariance.columns[2:]) for each in (run, whole))
    assert abs(first - second).max() < within * second.max()


@pytest.mark.parametrize("frame", ["flat", "ellipsoid", "space"])
def test_chaining_equals_the_simultaneous_adjustment(tmp_path, frame):
    fixed = {"A": "enu", "B": "n"} if frame == "space" else {"A": "en", "B": "n"}
    upper, lower = observed(frame, UPPER, 1), observed(frame, LOWER, 2)
    parent = ooc.adjust(write(tmp_path / "upper", frame, UPPER, upper, fixed), tmp_path / "parent")
    whole = ooc.adjust(write(tmp_path / "all", frame, PLACES, upper + lower, fixed), tmp_path / "whole")
    # C is not listed, and the held north of B comes from the parent.
    child = ooc.adjust(write(tmp_path / "part", frame, "BDPQ", lower), tmp_path / "child", connect=parent.path)
    assert_same(child, whole, LOWER)
    for key in "vtpv", "dof":
        assert parent.summary[key] + child.summary[key] == pytest.approx(whole.summary[key], rel=1e-4)
    folder = write(tmp_path / "lower", frame, LOWER, lower)
    for name in ["control.csv", "control.snx"][: 1 + (frame == "space")]:
        parent.export(["B", "C", "D"], tmp_path / name)
        assert_same(ooc.adjust([folder, tmp_path / name], tmp_path / f"{name}-run"), whole, LOWER)


@pytest.fixture
def chain(tmp_path):
    upper = write(tmp_path / "upper", "flat", UPPER, observed("flat", UPPER, 1))
    return upper, write(tmp_path / "lower", "flat", LOWER, observed("flat", LOWER, 2)), tmp_path / "parent"


def test_a_singular_covariance_keeps_the_parents_datum(tmp_path, chain):
    upper, lower, parent = chain
    marks = dict.fromkeys("BCD", "en")
    networks.read(upper).mark("datum", marks).write(upper)
    ooc.adjust(upper, parent, free=True)
    child = ooc.adjust(lower, tmp_path / "child", connect=parent)
    assert any("rank defect of 3" in warning for warning in child.summary["warnings"])
    both = write(tmp_path / "all", "flat", PLACES, observed("flat", UPPER, 1) + observed("flat", LOWER, 2))
    networks.read(both).mark("datum", marks).write(both)
    assert_same(child, ooc.adjust(both, tmp_path / "whole", free=True), LOWER, within=1e-4)


def test_resuming_notices_a_changed_parent(tmp_path, chain):
    upper, lower, parent = chain
    ooc.adjust(upper, parent, free=True)
    assert ooc.check(lower, connect=parent)["defect"] == 0
    child = ooc.adjust(lower, tmp_path / "child", connect=parent).path
    shutil.move(parent, tmp_path / "moved")
    assert ooc.resume(child).summary["resumed"]
    assert ooc.adjust(lower, child, connect=tmp_path / "moved").summary["resumed"]
    ooc.adjust(upper, tmp_path / "moved", free=True, sigma="aposteriori", overwrite=True)
    with pytest.raises(ooc.InputError, match="is not what it was"):
        ooc.resume(child)
    with pytest.raises(ooc.InputError, match="is not what it was"):
        ooc.adjust(lower, child, connect=tmp_path / "moved")


def test_refusals(tmp_path, chain):
    upper, lower, parent = chain
    planned = ooc.plan(upper, parent, free=True)
    curved = write(tmp_path / "curved", "ellipsoid", LOWER, observed("ellipsoid", LOWER, 2))
    apart = write(tmp_path / "apart", "flat", "PQ", observed("flat", "PQ", 2))
    for call, network, connect, message in [
        (ooc.adjust, lower, parent, "only a plan"),
        (ooc.plan, curved, parent, "frame"),
        (ooc.plan, apart, parent, "no coordinates of any station"),
        (ooc.plan, lower, tmp_path / "nothing", "no finished run"),
        (ooc.plan, lower, tmp_path / "child", "itself"),
    ]:
        with pytest.raises(ooc.InputError, match=message):
            call(network, tmp_path / "child", connect=connect)
    with pytest.raises(ooc.InputError, match="SINEX needs stations in space"):
        planned.export("A", tmp_path / "a.snx")


def test_an_id_that_sinex_cannot_hold(tmp_path):
    network = networks.read(write(tmp_path / "in", "space", "AB", observed("space", "AB", 1), {"A": "enu"}))
    for row in *network.stations, *network.observations:
        row.update({key: "BRAVO" for key, value in row.items() if value == "B"})
    with pytest.raises(ooc.InputError, match="four ASCII characters.*BRAVO"):
        ooc.adjust(network.write(tmp_path / "in"), tmp_path / "run").export(["A", "BRAVO"], tmp_path / "a.snx")


def test_a_loose_flat_table_with_heights(tmp_path):
    stations = [{"id": "A", "east": 0, "north": 0, "height": 5}, {"id": "B", "east": 3, "north": 4, "height": 6}]
    rows = [{"kind": kind, "from": "A", "to": "B", "value": 1, "sd": 0.004} for kind in ("de", "dn", "dh")]
    network = networks.Network(stations, rows)
    parent = ooc.plan(network.mark("fixed", {"A": "enu"}).write(tmp_path / "upper"), tmp_path / "parent")
    parent.export("B", tmp_path / "b.csv")
    child = ooc.plan([network.mark("fixed", {}).write(tmp_path / "lower"), tmp_path / "b.csv"], tmp_path / "child")
    assert child.stations["sd_u"].to_pylist() == pytest.approx([0.004 * 2**0.5, 0.004])
