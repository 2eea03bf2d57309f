import json
import re
from html.parser import HTMLParser

import numpy as np
import pyarrow as pa
import pytest
from pyproj import Geod
from runs import command

import ooc
from ooc.report import digest, network_map
from ooc.report.geojson import cut_at_antimeridian

GEOD = Geod(ellps="GRS80")
HOSTILE = ["</script><img src=x>", "=1+1", "'quoted", '@"a\\b', "<!--<script>", "-5"]
PLACES = {"antimeridian": (180, -17), "north pole": (0, 90), "south pole": (0, -90), "europe": (8, 47)}


class Report(HTMLParser):
    def __init__(self, run):
        super().__init__()
        self.tags, self.texts, self.source = [], [], (run.path / "report.html").read_text("utf-8")
        self.feed(self.source)
        self.data = json.loads(re.search(r'id="data">(.*?)</script>', self.source, re.S)[1])

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, text):
        self.texts.append(text)

    def first_row(self, heading, cells):
        """The cells that follow the header of the table under a heading."""
        after = self.source[self.source.index(f"<h2>{heading}") :]
        return re.findall(r"<td[^>]*>(.*?)</td>", after)[:cells]


def write(folder, **tables):
    folder.mkdir()
    for name, rows in tables.items():
        lines = (",".join('"{}"'.format(str(cell).replace('"', '""')) for cell in row) for row in rows)
        (folder / f"{name}.csv").write_text("\n".join(lines) + "\n")
    return folder


def wheel(folder, centre, ids="ABCDEF"):
    """A free hub at the centre, five stations round it, all their distances, and one station that nothing observes."""
    lon, lat, _ = GEOD.fwd([centre[0]] * 6, [centre[1]] * 6, [0, 10, 80, 150, 200, 290], [0, 900, 1200, 800, 1000, 700])
    lat[0] -= np.sign(lat[0]) * 1e-5
    noise = iter(np.random.default_rng(1).normal(0, 0.005, 15))
    stations = [(id, lat[k], lon[k], "en" if k in (1, 2) else "") for k, id in enumerate(ids)]
    distances = [
        ("distance", ids[i], ids[j], GEOD.inv(lon[i], lat[i], lon[j], lat[j])[2] + next(noise), 0.005, "=group")
        for i in range(6)
        for j in range(i)
    ]
    return write(
        folder,
        stations=[("id", "lat", "lon", "fixed"), *stations, ("+<b>lost", lat[1], lon[2], "")],
        observations=[("kind", "from", "to", "value", "sd", "group"), *distances],
    )


def features(run, name):
    return json.loads((run.path / f"{name}.geojson").read_bytes())["features"]


def area(ring):
    x, y = (np.array(ring) - ring[0]).T
    return (x[:-1] @ y[1:] - x[1:] @ y[:-1]) / 2


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    root = tmp_path_factory.mktemp("hostile")
    return ooc.adjust(wheel(root / "in", PLACES["europe"], HOSTILE), root / "<i>run", geojson=True, quiet=True)


@pytest.fixture(scope="module")
def area_network(tmp_path_factory):
    return ooc.simulate(tmp_path_factory.mktemp("area") / "in", 300, seed=2)


def test_ids_are_text_in_the_report_and_nothing_is_fetched(hostile):
    report = Report(hostile)
    tags = [tag for tag, _ in report.tags]
    assert tags.count("script") == 2 and not {"img", "i"} & set(tags)
    assert {*HOSTILE, "+<b>lost", "=group"} <= set(report.texts) and set(report.data["id"]) == set(HOSTILE)
    assert {each[key] for _, each in report.tags for key in ("src", "href") if key in each} == {"data:,"}
    assert not re.search(r"https?:|url\(|@import", report.source)


def test_no_cell_is_a_formula_and_ids_come_back(hostile, tmp_path):
    hostile.write_columns(HOSTILE[1], tmp_path / "columns.csv")
    for path in [*hostile.path.glob("*.csv"), tmp_path / "columns.csv"]:
        assert not re.search(r'(^|,)"?[=+@]', path.read_text(), re.M), path.name
    assert hostile.stations["id"].to_pylist() == HOSTILE and hostile.left_out["id"].to_pylist() == ["+<b>lost"]
    assert hostile.variance_components["group"].to_pylist() == ["=group"]
    assert [each["properties"]["id"] for each in features(hostile, "stations")] == HOSTILE
    assert repr(hostile).endswith("left out 1; tables: stations, observations, left_out, variance_components>")


def test_resume_changes_the_format_and_not_the_tables(tmp_path):
    before = ooc.adjust(wheel(tmp_path / "in", (8, 47), HOSTILE), tmp_path / "run", robust=True, quiet=True)
    tables = {name: getattr(before, name) for name in ("stations", "observations", "left_out", "variance_components")}
    assert command("resume", before.path, "--format", "parquet", "--quiet") == 0
    after = ooc.resume(before.path, quiet=True)
    assert not list(after.path.glob("*.csv")) and len(list(after.path.glob("*.parquet"))) == 5
    for name, table in tables.items():
        assert getattr(after, name).equals(table), name


@pytest.mark.parametrize("place", PLACES)
def test_the_map_and_geojson_hold_anywhere_on_the_globe(tmp_path, place):
    run = ooc.adjust(wheel(tmp_path / "in", PLACES[place]), tmp_path / "run", geojson=True, quiet=True)
    rows, data = {row["id"]: row for row in run.stations.to_pylist()}, Report(run).data
    at = dict(zip(data["id"], zip(data["x"], data["y"], strict=True), strict=True))
    for id, bearing in zip(data["id"], data["bearing"], strict=True):
        azimuth, _, length = GEOD.inv(rows[id]["lon"], rows[id]["lat"], rows["B"]["lon"], rows["B"]["lat"])
        step = np.subtract(at["B"], at[id])
        assert np.hypot(*step) == pytest.approx(length, abs=0.02)
        if rows[id]["ellipse_a"]:  # its angle to a line is the same on the map as on the ground
            turn = bearing - np.arctan2(*step) - np.radians(rows[id]["ellipse_azimuth"] - azimuth)
            assert abs(np.sin(turn)) < 2e-3
    for each in features(run, "stations"):
        (lon, lat), row = each["geometry"]["coordinates"], rows[each["properties"]["id"]]
        assert abs(lon) <= 180 and GEOD.inv(lon, lat, row["lon"], row["lat"])[2] < 1e-6 and each["properties"] == row
    ellipses = features(run, "ellipses")
    assert len(ellipses) == 4 and (ellipses[0]["geometry"]["type"] == "Polygon") == (place == "europe")
    for each in ellipses:
        about, shape = each["properties"], each["geometry"]
        rings = [part[0] for part in shape["coordinates"]] if "Multi" in shape["type"] else shape["coordinates"]
        assert all(ring[0] == ring[-1] and area(ring) > 0 and np.abs(ring).max() <= 180 for ring in rings)
        covered = sum(GEOD.polygon_area_perimeter(*np.transpose(ring))[0] for ring in rings)
        expected = np.pi * about["ellipse_a"] * about["ellipse_b"] * about["magnification"] ** 2
        assert covered == pytest.approx(expected, rel=0.02)
    row, tip = rows["D"], ellipses[1]["geometry"]["coordinates"][0][0]
    assert GEOD.inv(row["lon"], row["lat"], *tip)[0] % 180 == pytest.approx(row["ellipse_azimuth"], abs=0.01)


def test_a_ring_is_cut_where_it_crosses():
    ring = np.array([[179, 0], [-179, 2], [-179, 4], [179, 4], [179, 0]], float)
    assert [area(part[0]) for part in json.loads(cut_at_antimeridian(ring))["coordinates"]] == [3.5, 2.5]


def test_a_thinned_map_keeps_the_worst_and_says_so(area_network, tmp_path, monkeypatch):
    monkeypatch.setattr(network_map, "MOST_STATIONS", 40)
    monkeypatch.setattr(digest, "MOST_LINES", 30)
    run = ooc.adjust(area_network, tmp_path / "run", quiet=True)
    report = Report(run)
    worst = max(run.observations.to_pylist(), key=lambda row: abs(row["standardized"] or 0))
    weakest = max(run.stations.to_pylist(), key=lambda row: np.hypot(row["sd_e"], row["sd_n"]))
    assert report.first_row("Worst residuals", 3) == [worst["kind"], worst["from"], worst["to"]]
    assert report.first_row("Weakest stations", 1) == [weakest["id"]]
    assert {worst["from"], worst["to"], weakest["id"]} <= set(report.data["id"]) and len(report.data["id"]) < 120
    assert "Thinned evenly" in report.source and len(report.data["lines"]) == 4 * 30


def test_digests_of_batches_add_up():
    random, total = np.random.default_rng(3), digest.Digest()
    w, ends = random.normal(0, 2, 900), random.integers(0, 30, (900, 2))
    table = pa.table({"standardized": pa.array(w, mask=np.arange(900) < 7), "redundancy": random.random(900)})
    table = table.append_column("outlier", pa.array(abs(w) > 4))
    for part in (slice(first, first + 300) for first in range(0, 900, 300)):
        total.add(digest.Digest.of(table[part], ends[part], np.ones(30, bool), False, None, ends[:0]))
    total.condense()
    assert total.worst[0]["standardized"].to_pylist() == sorted(w[7:], key=abs, reverse=True)[:25]
    assert list(total.standardized) == list(np.histogram(w[7:].clip(-5, 5), 40, (-5, 5))[0])
    assert set(map(tuple, total.line_ends)) == {(min(pair), max(pair)) for pair in ends if pair[0] != pair[1]}


@pytest.mark.parametrize("options", [{"coordinates_only": True}, {"format": "parquet"}])
def test_an_unconverged_run_is_marked_everywhere(tmp_path, options):
    network = wheel(tmp_path / "in", (8, 47))
    with pytest.raises(ooc.NotConvergedError):
        ooc.adjust(network, tmp_path / "run", max_iterations=1, geojson=True, quiet=True, **options)
    run = ooc.open(tmp_path / "run")
    assert re.search("<h1>(.*?):", Report(run).source)[1] == "Not converged" and len(Report(run).data["lines"]) == 60
    assert {*run.stations["converged"].to_pylist(), *run.left_out["converged"].to_pylist()} == {False}
    assert {each["properties"]["converged"] for each in features(run, "stations")} == {False}
    run = ooc.resume(run.path, max_iterations=9, quiet=True)
    assert (run.path / "report.html").exists() != ("coordinates_only" in options)


def test_leveling_without_positions_gets_a_profile_and_no_geojson(tmp_path):
    network = write(
        tmp_path / "in",
        stations=[("id", "height", "fixed"), ("A", 10, "u"), ("B", 12, "")],
        observations=[("kind", "from", "to", "value", "sd"), ("height_difference", "A", "B", 2.5, 0.002)],
    )
    run = ooc.adjust(network, tmp_path / "run", geojson=True, quiet=True)
    report = Report(run)
    grid, data = report.data["grid"], report.data
    assert [grid["base"] + grid["rate"] * y for y in data["y"]] == pytest.approx([10, 12.5])
    assert data["sdUp"] == [0, 2] and data["rise"] == [None, 500] and "there is no σ₀" in report.source
    assert not list(run.path.glob("*.geojson")) and "--geojson writes nothing" in report.source


def test_a_plan_lists_its_least_checked_observations(tmp_path):
    run = ooc.plan(wheel(tmp_path / "in", (8, 47)), tmp_path / "run", quiet=True)
    least = min(run.observations.to_pylist(), key=lambda row: row["redundancy"])
    assert Report(run).first_row("Least checked", 3) == ["distance", least["from"], least["to"]]
    assert "Variance test" not in Report(run).source and "planned" in repr(run)
    with pytest.raises(ooc.InputError, match="is a plan"):
        _ = run.variance_components
