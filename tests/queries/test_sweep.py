"""The low-rank sweep against full readjustments with a table of constraints."""

import csv
from itertools import combinations

import numpy as np
import pytest
from pyproj import Geod, Transformer

import ooc
from ooc.errors import InputError, SingularError
from ooc.queries import sweep
from ooc.report import csv_files

AXES = {"level": "u", "flat": "en", "ellipsoid": "en", "space": "enu", "geodetic": "enu"}
IDS, SWEPT = list("ABCDEF"), ["F", "C"]
GEOD = Geod(ellps="GRS80")


def write(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)


def coordinates(frame, points):
    lon, lat, height = 14 + points[:, 0] / 7e4, 50 + points[:, 1] / 11e4, points[:, 2]
    xyz = Transformer.from_crs(4937, 4936).transform(lat, lon, height) if frame == "space" else [0] * 3
    return {
        "level": {"height": height},
        "flat": {"east": points[:, 0], "north": points[:, 1]},
        "ellipsoid": {"lat": lat, "lon": lon},
        "geodetic": {"lat": lat, "lon": lon, "height": height},
        "space": dict(zip("xyz", xyz, strict=True)),
    }[frame]


POINTS = np.random.default_rng(1).uniform(0, [9000, 9000, 300], (6, 3))


def values_of(frame):
    return coordinates(frame, POINTS[[5, 2]] + [[0.03, -0.02, 0.04], [-0.02, 0.01, 0.02]])


def adjusted(folder, frame, covariance=None, held=True, **options):
    """`covariance` is the joint one of the constraints on the swept stations."""
    folder.mkdir()
    rng, axes, columns, rows = np.random.default_rng(2), AXES[frame], coordinates(frame, POINTS), []
    fixed = [axes * held] + [""] * 5
    write(
        folder / "stations.csv",
        [{"id": IDS[i], "fixed": fixed[i]} | {n: c[i] for n, c in columns.items()} for i in range(6)],
    )
    for i, j in combinations(range(6), 2):
        d = POINTS[j] - POINTS[i]
        if frame == "level":
            exact = {"dh": d[2]}
        elif frame == "flat":
            exact = {"distance": np.hypot(*d[:2]), "azimuth": np.degrees(np.arctan2(*d[:2])) % 360}
        elif frame == "ellipsoid":
            azimuth, _, length = GEOD.inv(columns["lon"][i], columns["lat"][i], columns["lon"][j], columns["lat"][j])
            exact = {"distance": length, "azimuth": azimuth % 360}
        else:
            exact = {f"d{name}": c[j] - c[i] for name, c in coordinates("space", POINTS).items()}
        for kind, value in exact.items():
            sd, noise = (2, 2 / 3600) if kind == "azimuth" else (0.03, 0.03)
            rows.append({"kind": kind, "from": IDS[i], "to": IDS[j], "value": value + rng.normal(0, noise), "sd": sd})
    write(folder / "observations.csv", rows)
    if covariance is not None:
        d, rows = len(axes), []
        for i, id in enumerate(SWEPT):
            own = covariance[i * d :, i * d :]
            cells = {f"c{axes[a]}{axes[b]}": own[a, b] for a in range(d) for b in range(a, d)}
            above = " ".join(map(str, covariance[d:, :d].ravel())) if i else ""
            place = {name: c[i] for name, c in values_of(frame).items()}
            rows.append({"station": id, **place, **cells, "cluster": "c", "covariance": above})
        write(folder / "constraints.csv", rows)
    return ooc.adjust(folder, folder.with_name(folder.name + "-run"), quiet=True, workers=1, tolerance=1e-7, **options)


def joint(frame, sd, seed):
    k = 2 * len(AXES[frame])
    root = np.random.default_rng(seed).normal(size=(k, 2 * k))
    return sd**2 * root @ root.T / (2 * k)


def assert_step_is(swept, step, base, full, frame):
    rows = swept.stations.filter(np.array(swept.stations["step"]) == step)
    assert rows["id"].to_pylist() == IDS
    for name in [f"sd_{axis}" for axis in AXES[frame]] + ["ellipse_a"] * (frame != "level"):
        np.testing.assert_allclose(rows[name], full.stations[name], rtol=1e-4, atol=1e-12)
    assert swept.steps["dof"][step].as_py() == full.summary["dof"]
    assert swept.steps["vtpv"][step].as_py() == pytest.approx(full.summary["vtpv"], rel=1e-5)
    old, new = (
        {
            name: np.array(r.stations[name])
            for name in values_of(frame).keys() | ({"lat", "lon", "height"} if frame == "space" else set())
        }
        for r in (base, full)
    )
    moved = {
        axis: new[name] - old[name]
        for axis, name in zip("enu", ("east", "north", "height"), strict=True)
        if name in old
    }
    if "lat" in old:
        azimuth, _, length = GEOD.inv(old["lon"], old["lat"], new["lon"], new["lat"])
        moved |= {"e": length * np.sin(np.radians(azimuth)), "n": length * np.cos(np.radians(azimuth))}
    for axis in AXES[frame]:
        assert abs(moved[axis]).max() > 1e-4
        np.testing.assert_allclose(rows[f"shift_{axis}"], moved[axis], atol=5e-6)


@pytest.mark.parametrize("frame", AXES)
def test_adding_replacing_and_removing_equal_readjustments(tmp_path, frame):
    loose, tight = joint(frame, 0.05, 3), joint(frame, 0.002, 4)
    bare, first, second = (adjusted(tmp_path / str(n), frame, c) for n, c in enumerate([None, loose, tight]))
    added = bare.sweep(SWEPT, covariance=[loose, tight], values=values_of(frame))
    assert_step_is(added, 0, bare, first, frame)
    assert_step_is(added, 1, bare, second, frame)
    assert_step_is(first.sweep(SWEPT, covariance=[tight]), 0, first, second, frame)
    assert_step_is(second.sweep(SWEPT, covariance=[loose], values=values_of(frame)), 0, second, first, frame)
    assert_step_is(second.sweep(SWEPT, [np.inf]), 0, second, bare, frame)
    with pytest.raises(InputError, match=r"constraints\.csv, line 3.*observations of C"):
        first.sweep("F", [0.1])


def test_constraints_that_are_the_datum(tmp_path):
    old, new = (adjusted(tmp_path / str(sd), "flat", sd**2 * np.diag([1, 4, 1, 4]), held=False) for sd in (0.01, 0.5))
    assert_step_is(old.sweep(SWEPT, [[0.5, 1.0]]), 0, old, new, "flat")
    with pytest.raises(SingularError, match="step 1"):
        old.sweep(SWEPT, [1, np.inf])


def test_no_cofactor_rises_and_pieces_do_not_matter(tmp_path, monkeypatch):
    run = adjusted(tmp_path / "net", "ellipsoid", block_size=3)
    sd = [np.inf, *np.geomspace(100, 1e-9, 23)]
    whole = run.sweep("F", sd)
    assert whole.steps.column_names == ["step", "dof"]
    for name in ("sd_e", "sd_n", "ellipse_a", "ellipse_b"):
        by_step = np.array(whole.stations[name]).reshape(6, -1)
        np.testing.assert_allclose(by_step[:, 0], run.stations[name], rtol=1e-9)
        assert (np.diff(by_step) <= 1e-15).all()
        assert (by_step[1:, -1] < 0.99 * by_step[1:, 0]).all()
        assert by_step[5, -1] == pytest.approx(1e-9, rel=1e-6, abs=0)
    monkeypatch.setattr(sweep, "_CELLS_A_PIECE", 1)
    assert run.sweep("F", sd, report=["D", "B"], out=tmp_path / "sweep.csv").stations is None
    expected = np.array(whole.stations["sd_n"]).reshape(6, -1)[[3, 1]].ravel()
    np.testing.assert_allclose(csv_files.read(tmp_path / "sweep.csv")["sd_n"], expected, rtol=1e-12)


def test_refusals(tmp_path):
    run = adjusted(tmp_path / "net", "flat")
    for ids, arguments, message in [
        ("Z", {"sd": [1]}, "no station Z"),
        (["F", "F"], {"sd": [1]}, "twice"),
        ("F", {}, "either sd or covariance"),
        ("F", {"sd": [0]}, "positive"),
        ("F", {"sd": [[1, 2, 3]]}, "one an axis"),
        ("F", {"covariance": [[[1, 2], [2, 1]]]}, "positive definite"),
        ("F", {"sd": [1], "values": {"lat": 1}}, "east, north"),
        ("F", {"sd": [1], "values": {"east": 1}}, "no coordinate for F:n"),
        ("F", {"sd": [1], "out": run.path / "stations.csv"}, "own files"),
        ("F", {"sd": [1], "out": run.path / ".." / run.path.name / "stations.csv"}, "own files"),
        ("F", {"sd": [1], "out": 3}, "out must be a path"),
    ]:
        with pytest.raises(InputError, match=message):
            run.sweep(ids, **arguments)
    with pytest.raises(InputError, match="free network"):
        adjusted(tmp_path / "free", "flat", held=False, free=True).sweep("F", [1])
