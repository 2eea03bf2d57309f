from math import radians

import numpy as np
import pytest
from recording_sink import record
from test_dna import CORPUS, matrix, position, warned

from ooc.formats.dynadjust import dynaml


def tags(**children):
    return "".join(f"<{name}>{text}</{name}>" for name, text in children.items())


def measurement(type, rest="", **children):
    return f"<DnaMeasurement>{tags(Type=type, **children)}{rest}</DnaMeasurement>"


def member(first, second, blocks=0):
    sigmas = tags(SigmaXX=40, SigmaXY=1, SigmaXZ=2, SigmaYY=50, SigmaYZ=3, SigmaZZ=60)
    block = tags(GPSCovariance=tags(**{f"m{i + 1}{j + 1}": 3 * i + j + 1 for i, j in np.ndindex(3, 3)}))
    return tags(First=first, Second=second, GPSBaseline=tags(X=1, Y=2, Z=3) + sigmas + block * blocks)


STATION = tags(DnaStation=tags(Name="A", Constraints="CCC", Type="LLh", StationCoord=tags(XAxis=0, YAxis=0, Height=3)))
DIRECTIONS = tags(Directions=tags(Ignore="*", Target="C")) + tags(Directions=tags(Target="D", Value=12.3, StdDev=1))


@pytest.fixture
def read(tmp_path):
    def read(*records, prolog=""):
        root = '<DnaXmlFormat type="Combined File" referenceframe="GDA94" epoch="01.01.1994">'
        (tmp_path / "net.xml").write_text(f"{prolog}{root}\n{''.join(records)}</DnaXmlFormat>")
        return record(tmp_path / "net.xml")

    return read


@pytest.mark.parametrize("pending", [1, 1000])
def test_combined_file_on_one_line_with_its_station_last(read, monkeypatch, pending):
    monkeypatch.setattr(dynaml, "PENDING_ROWS", pending)
    directions = measurement("D", DIRECTIONS, First="A", Second="B", Value="-0.3", StdDev=1, Total=2)
    sink = read(directions, measurement("G", member("A", "B"), Hscale=4, Colour="red"), directions, STATION)
    rows = sink.observations
    assert not sink.faults and position(sink.stations[0]) == (6_378_140, 0, 0)
    assert [row.kind for row in rows] == ["direction"] * 2 + ["dx", "dy", "dz"] + ["direction"] * 2
    assert [(row.end, row.value) for row in rows[:2]] == [("B", radians(-0.5)), ("D", radians(12.5))]
    assert rows[0].set == rows[1].set != rows[5].set == rows[6].set
    assert matrix(rows[2:5]) == pytest.approx(np.array([[160, 2, 4], [2, 50, 3], [4, 3, 60]]))
    assert warned(sink, "<Colour>") and warned(sink, "ignored") and sink.labels == {("GDA94", "1994-01-01")}


def test_rows_of_a_covariance_block_belong_to_the_earlier_member(read):
    sink = read(measurement("X", member("A", "B", 1) + member("A", "C"), Total=2))
    assert matrix(sink.observations)[:3, 3:].tolist() == [[1, 2, 3], [4, 5, 6], [7, 8, 9]]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        (measurement("W"), "'W'"),
        (measurement("S", First="A", Second="B", Value="1,5", StdDev=1), "'1,5'"),
        (measurement("S", tags(Value=2), Value=1), "more than one <Value>"),
        (measurement("S", member("A", "B")), "takes no <GPSBaseline>"),
        (measurement("S", Value="<b>1</b>"), "takes text"),
        (measurement("D", DIRECTIONS, Total=3), "should have 3"),
        (measurement("X", member("A", "B") * 2), "needs 1 covariance"),
        (measurement("G", member("A", "B").replace("<Second>B</Second>", "")), "each member"),
        (tags(DnaStation=tags(Name="A")), "<StationCoord>"),
    ],
)
def test_faults(read, body, words):
    ((line, message),) = read(body).faults
    assert line == 2 and words in message


def test_entities_are_refused(read):
    sink = read(STATION, prolog='<!DOCTYPE DnaXmlFormat [<!ENTITY name "A">]>')
    assert "entity" in sink.faults[0][1] and not sink.stations


@pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus of DynAdjust networks is not beside the repository")
def test_dynadjust_export_reads_as_its_dna_source():
    sources = ("dsg.stn", "dsg-plain.msr", "dsg-retained.msr")
    dna = record(*(CORPUS / "dsg-alltypes-dna" / name for name in sources)).observations
    xml = record(*(CORPUS / "dsg-alltypes-xml").glob("*.xml")).observations
    for a, b in zip(dna, xml, strict=True):
        assert (a.kind, a.start, a.end, a.back, a.heights) == (b.kind, b.start, b.end, b.back, b.heights)
        assert [a.value, a.sd, *a.covariance] == pytest.approx([b.value, b.sd, *b.covariance], rel=1e-9)
