import gzip
import json
import math
import tracemalloc

import pytest
from places import SHARED
from recording_sink import RecordingSink, record

from ooc.formats import xml_events
from ooc.formats.gama import local, pending, spool
from ooc.network.batches import Role, Settings

CORPUS = SHARED / "corpus" / "gama"
SECOND = 4.84813681109536e-6
CC = 0.324 * SECOND


def document(body, network="", defaults="", parameters="", prolog=""):
    """The body begins on line 2."""
    return (
        f"{prolog}<gama-local><network {network}><parameters {parameters}/><points-observations {defaults}>\n"
        f"{body}</points-observations></network></gama-local>"
    )


@pytest.fixture
def read(tmp_path):
    def read(content):
        (tmp_path / "net").write_bytes(content if isinstance(content, bytes) else content.encode())
        return record(tmp_path / "net")

    return read


def test_units_sets_and_implicit_deviations(read):
    body = """<obs from=" A  1 "><direction to="B" val=" 100 "/>
        <direction to="C" val="-0-30-00"/>
        <distance to="B" val="4000"/></obs>
        <obs from="A 1"><direction to="B" val="50" stdev="2"/></obs>
        <obs><angle from="B" bs="C" fs="D" val="200" stdev="1"/><angle from="B" to="D" rs="C" val="0" stdev="1"/></obs>
    """
    sink = read(document(body, defaults='direction-stdev="10" distance-stdev="3 2 0.5"'))
    assert not sink.faults
    assert [(o.line, o.start, o.back, o.end, o.set) for o in sink.observations] == [
        (2, "A 1", "", "B", "1:1"),
        (3, "A 1", "", "C", "1:1"),
        (4, "A 1", "", "B", ""),
        (5, "A 1", "", "B", "1:2"),
        (6, "B", "C", "D", ""),
        (6, "B", "D", "C", ""),
    ]
    values = [math.pi / 2, math.radians(-0.5), 4000, math.pi / 4, math.pi, 0]
    assert [o.value for o in sink.observations] == pytest.approx(values)
    assert [o.sd for o in sink.observations] == pytest.approx([10 * CC, 10 * SECOND, 0.007, 2 * CC, CC, CC])
    assert sink.settings == [Settings(axes="ne", angle_unit="gon", sigma="aposteriori", drop_lone_directions=True)]


@pytest.mark.parametrize(
    "axes, x, y",
    [("ne", 2, 1), ("sw", -2, -1), ("es", 1, -2), ("wn", -1, 2), ("en", 1, 2), ("nw", 2, -1), ("se", -2, 1)]
    + [("ws", -1, -2)],
)
def test_axes(read, axes, x, y):
    sink = read(document(f'<point id="A" x="{x}" y="{y}" fix="xy"/>', network=f'axes-xy="{axes}"'))
    assert (sink.stations[0].east, sink.stations[0].north, sink.settings[0].axes) == (1, 2, axes)


def test_settings(read):
    parameters = 'sigma-act="apriori" conf-pr="0.9" angular="360" tol-abs="1"'
    sink = read(document('<point id="A" adj="XYz"/>', 'angles="right-handed"', parameters=parameters))
    assert sink.settings == [
        Settings(axes="ne", clockwise=False, sigma="apriori", confidence=0.9, free=True, drop_lone_directions=True)
    ]


def test_later_declarations_overwrite_only_what_they_state(read):
    body = """<point id="A" x="1" y="2" adj="XY"/><point id="B" adj="xy"/><point id="C" x="0" y="0" z="1" fix="z"/>
        <point id="A" fix="XY" adj="xy"/><point id="A" x="3" y="4" adj="z"/>"""
    sink = read(document(body))
    a, b, c = sink.stations
    assert (a.east, a.north, a.role) == (4, 3, (Role.FIXED, Role.FIXED, Role.FREE))
    assert math.isnan(b.east) and b.role[0] == Role.FREE
    assert c.role == (Role.ABSENT, Role.ABSENT, Role.FIXED)
    assert not sink.settings[0].free


@pytest.mark.parametrize("batch_rows", [4, 1000])
@pytest.mark.parametrize("angles, sign", [("left-handed", 1), ("right-handed", -1)])
def test_covariances(read, monkeypatch, angles, sign, batch_rows):
    monkeypatch.setattr(xml_events, "CHUNK_BYTES", 3)
    monkeypatch.setattr(pending, "BATCH_ROWS", batch_rows)
    monkeypatch.setattr(spool, "MOST_HELD", batch_rows - 1)
    group = """<obs from="A"><azimuth to="B" val="100" stdev="99"/><distance to="B" val="1"/>
        <distance to="C" val="1"/><distance to="D" val="1"/>
        <cov-mat dim="4" band="2">100.0 0 3.5  4 0 0  9 -1.5  16</cov-mat></obs>"""
    sink = read(document(group * 2, f'angles="{angles}"'))
    assert not sink.faults
    for rows in sink.observations[:4], sink.observations[4:]:
        assert rows[0].value == pytest.approx(sign * math.pi / 2)
        assert [o.sd for o in rows] == pytest.approx([10 * CC, 0.002, 0.003, 0.004])
        expected = [[], [], [sign * 3.5e-3 * CC, 0], [-1.5e-6]]
        assert [o.covariance for o in rows] == [pytest.approx(row, rel=1e-12, abs=0) for row in expected]


@pytest.mark.parametrize(
    "declared, encoding, id",
    [
        ("utf-8", "utf-8-sig", "Žďár"),
        ("UTF-16", "utf-16", "Žďár"),
        ("UTF-16", "utf-8", "Žďár"),
        ("iso-8859-2", "iso-8859-2", "Žďár"),
        ("cp-1250", "cp1250", "Žďár"),
        ("windows-1251", "cp1251", "Юг"),
    ],
)
def test_encodings(read, declared, encoding, id):
    text = document(f'<point id="{id}"/>', prolog=f'<?xml version="1.0" encoding="{declared}"?>')
    assert read(gzip.compress(text.encode(encoding))).stations[0].id == id


def test_heights_act_on_slope_distances_and_zenith_angles_alone(tmp_path, monkeypatch):
    body = """<obs from="A" from_dh="1.5"><s-distance to="B" val="2000" to_dh="0.2"/>
        <z-angle to="B" val="90" from_dh="1.4"/><distance to="B" val="1000" to_dh="9"/></obs>
        <vectors><vec from="A" to="B" dx="1" dy="1" dz="1" from_dh="2"/>
        <cov-mat dim="3" band="0">1 1 1</cov-mat></vectors>"""
    (tmp_path / "net").write_text(document(body, defaults='distance-stdev="3 2" zenith-angle-stdev="7"'))
    batches = []
    monkeypatch.setattr(RecordingSink, "add_observations", lambda _, batch: batches.append(batch))
    (warning,) = record(tmp_path / "net").warnings
    assert "<vec>" in warning
    assert batches[0].heights.tolist() == [[1.5, 0.2], [1.4, 0], *[[0, 0]] * 4]
    assert batches[0].sd[:3] == pytest.approx([0.007, 7 * CC, 0.005])


@pytest.mark.parametrize("angles", ["left-handed", "right-handed"])
def test_second_face_is_folded_with_its_covariances(read, angles):
    children = """<s-distance to="B" val="1"/><z-angle to="B" val="350"/><z-angle to="B" val="50"/>
        <cov-mat dim="3" band="2">9 1 2  9 3  9</cov-mat>"""
    _, second, first = read(document(in_group(children), f'angles="{angles}"')).observations
    assert (second.kind, second.value, first.value) == ("zenith", *[pytest.approx(math.pi / 4)] * 2)
    assert second.covariance + first.covariance == pytest.approx([-1e-3 * CC, 2e-3 * CC, -3 * CC * CC], abs=0)


def test_levelling_is_weighted_by_length(read):
    body = """<height-differences><dh from="A" to="B" val="-1" dist="4"/>
        <dh from="A" to="B" val="1" dist="4" stdev="5"/></height-differences>"""
    assert [o.sd for o in read(document(body)).observations] == pytest.approx([0.02, 0.005])
    assert read(document(body, parameters='sigma-apr="3"')).observations[0].sd == pytest.approx(0.006)
    late = document(body).replace("</network>", '<parameters sigma-apr="3"/></network>')
    assert "must come before" in read(late).faults[0][1]


@pytest.mark.parametrize(
    "axes, kinds, values, covariances",
    [
        ("en", ["east", "north"], [1, 2, 3], [1, 2, 3]),
        ("sw", ["north", "east"], [-1, -2, 3], [1, -2, -3]),
        ("es", ["east", "north"], [1, -2, 3], [-1, 2, -3]),
    ],
)
def test_vectors_and_coordinates_are_turned_from_the_axes(read, axes, kinds, values, covariances):
    matrix = '<cov-mat dim="3" band="2">9 1 2  16 3  25</cov-mat>'
    body = f"""<vectors><vec from="A" to="B" dx="1" dy="2" dz="3"/>{matrix}</vectors>
        <coordinates><point id="A" x="1" y="2" z="3"/>{matrix}</coordinates>"""
    rows = read(document(body, f'axes-xy="{axes}"')).observations
    assert [o.kind for o in rows] == [kind + end for end in ("_difference", "") for kind in (*kinds, "height")]
    assert [o.value for o in rows] == values * 2
    assert [o.sd for o in rows] == pytest.approx([0.003, 0.004, 0.005] * 2)
    assert [entry * 1e6 for o in rows for entry in o.covariance] == pytest.approx(covariances * 2)


def test_an_observed_point_is_a_declaration_too(read):
    body = """<point id="A" x="1" y="2" z="3" fix="xy"/>
        <coordinates><point id="A" z="4" adj="Z"/><cov-mat dim="1" band="0">1</cov-mat></coordinates>"""
    sink = read(document(body))
    (a,), (row,) = sink.stations, sink.observations
    assert (a.north, a.up, a.role, row.kind) == (1, 4, (Role.FIXED, Role.FIXED, Role.DATUM), "height")
    assert sink.settings[0].free


def many_vectors(count, rows):
    vector = '<vec from="A" to="B" dx="1" dy="2" dz="3"/>\n'
    matrix = f'<cov-mat dim="{3 * count}" band="1">{(rows * count).rpartition(" ")[0]}</cov-mat>'
    return document(f"<vectors>{vector * count}{matrix}</vectors>")


def test_memory_does_not_grow_with_a_group(tmp_path, monkeypatch):
    monkeypatch.setattr(pending, "BATCH_ROWS", 1000)
    monkeypatch.setattr(spool, "MOST_HELD", 200)
    monkeypatch.setattr(xml_events, "CHUNK_BYTES", 4096)
    peaks, sizes = [], []

    def check(_, batch):
        assert batch.links.tolist() == [0, 1, 1] * (len(batch.links) // 3)
        sizes.append(len(batch.links))

    monkeypatch.setattr(RecordingSink, "add_observations", check)
    for count in 400, 400, 4000:  # the first pays for imports
        (tmp_path / "net").write_text(many_vectors(count, "\n4 1 4 1 4 0"))
        tracemalloc.start()
        local.read([tmp_path / "net"], RecordingSink())
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert sum(sizes) == 3 * 4800 and peaks[2] < 2 * peaks[1]


def test_an_endless_cluster_is_refused_early(read, monkeypatch):
    monkeypatch.setattr(pending, "BATCH_ROWS", 40)
    monkeypatch.setattr(pending, "MOST_CORRELATED_ROWS", 50)
    assert "more than 50 correlated" in read(many_vectors(100, "\n4 1 4 1 4 1")).faults[0][1]


def in_group(children):
    return f'<obs from="A">{children}</obs>'


DISTANCE = '<distance to="B" val="1"/>'


@pytest.mark.parametrize(
    "body, words",
    [
        ('<point id="A" x="1"/>', "<point id='A'>: x and y"),
        ('<point id="A" x="1_0" y="1"/>', "'1_0'"),
        ('<point id="A" fix="x"/>', "fix 'x'"),
        ('<point id="A" held="xy"/>', "unknown attribute 'held'"),
        ('<station><point id="A" x="?"/></station>', "<station>"),
        ('point id="A"/>', "stray text"),
        (in_group('<direction to="B" val="1,5"/>'), "<direction from='A' to='B'>: val '1,5'"),
        (in_group('<distance val="1"/>'), "to is missing"),
        (in_group(DISTANCE), "no stdev"),
        (in_group(DISTANCE + '<cov-mat dim="2" band="0">1 1</cov-mat>'), "dim is 2"),
        (in_group(DISTANCE + '<cov-mat dim="1" band="0">1 1</cov-mat>'), "need 1 numbers"),
        (in_group(DISTANCE + '<cov-mat dim="1" band="0">0</cov-mat>'), "not positive"),
        (in_group(DISTANCE + '<cov-mat dim="1" band="0">x</cov-mat>'), "'x'"),
        (in_group(DISTANCE + '<cov-mat dim="1" band="0">1</cov-mat>' + DISTANCE), "follow"),
        (in_group('<z-angle to="B" val="401" stdev="1"/>'), "full turn"),
        (in_group('<s-distance to="B" val="1" stdev="1" to_dh="1m"/>'), "to_dh '1m'"),
        ('<height-differences><dh from="A" to="B" val="1"/></height-differences>', "no stdev, and no dist"),
        ('<height-differences><dh from="A" to="B" val="1" dist="-1"/></height-differences>', "negative"),
        ('<vectors><vec from="A" to="B" dx="1" dy="1" dz="1"/></vectors>', "cov-mat is missing"),
        ('<vectors><vec from="A" to="B" dx="1" dy="1"/></vectors>', "dz is missing"),
        ('<coordinates><point id="A" adj="z"/></coordinates>', "no coordinate"),
        ("<obs>", "malformed XML"),
        ("<a>" * 100, "deep"),
    ],
)
def test_faults(read, body, words):
    faults = read(document(body)).faults
    assert faults[-1][0] == 2 and words in faults[-1][1]
    assert len(faults) == 1 or words == "deep"


def test_converging_verticals_are_refused(read):
    assert "latitude" in read(document("", parameters='latitude="50"')).faults[0][1]


def test_dtd_is_not_loaded_and_entities_are_refused(read, tmp_path):
    (tmp_path / "net.dtd").write_text('<!ATTLIST point fix CDATA "xy"><!ENTITY name "B">')
    doctype = f'<!DOCTYPE gama-local SYSTEM "{tmp_path / "net.dtd"}">'
    sink = read(document('<!-- R&D --><point id="A&amp;&#66;"/>', prolog=doctype))
    assert not sink.faults and (sink.stations[0].id, sink.stations[0].role[0]) == ("A&B", Role.ABSENT)
    for prolog, body in [
        (doctype, '<point id="A&name;"/>'),
        (doctype, "&name;"),
        ('<!DOCTYPE gama-local [<!ENTITY name "B">]>', ""),
    ]:
        assert "entity" in read(document(body, prolog=prolog)).faults[0][1]


def test_sets_of_two_files_stay_apart(tmp_path):
    for name in "ab":
        (tmp_path / name).write_text(document(in_group('<direction to="B" val="1" stdev="1"/>')))
    first, second = record(tmp_path / "a", tmp_path / "b").observations
    assert first.set != second.set


@pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus of GNU Gama networks is not beside the repository")
def test_corpus_networks_read_without_faults():
    for file in sorted(CORPUS.glob("*/expected.json")):
        case = json.loads(file.read_text())
        sink = record(*(file.parent / name for name in case["inputs"]))
        assert not sink.faults, file
        assert len(sink.observations) >= case["observations"], file
