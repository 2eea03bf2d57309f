"""Files as people, Windows and spreadsheets save them."""

import gzip
import io
import re
import shutil
import unicodedata
import zipfile
from datetime import date
from math import degrees, pi, radians

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest
from fuzz import fuzz
from places import SAMPLES
from recording_sink import RecordingSink, record

import ooc
from ooc.errors import InputError
from ooc.formats.inputs import read_all
from ooc.formats.tables import delimited

STATIONS = "id,east,north\nA,0,0\n"
HEADER = "kind,from,to,value,sd\n"


def content(sink):
    assert not sink.faults and sink.observations
    return repr([sink.settings, *({**vars(row), "line": 0} for row in sink.stations + sink.observations)])


def warned(sink, words):
    return any(words in warning for warning in sink.warnings)


def refused(sink, words):
    return any(words in message for _, message in sink.faults)


@pytest.fixture
def read(tmp_path):
    def read(*texts, settings=None):
        files = {f"{i}.txt": text for i, text in enumerate(texts)} | ({"network.toml": settings} if settings else {})
        for name, text in files.items():
            (tmp_path / name).write_bytes(text if isinstance(text, bytes) else text.encode())
        return record(*(tmp_path / name for name in files))

    return read


def resaved(sample, folder, save, pattern="*"):
    shutil.copytree(SAMPLES / sample, folder, dirs_exist_ok=True)
    for file in folder.glob(pattern):
        saved = save(file.read_text("utf-8"))
        file.write_bytes(saved if isinstance(saved, bytes) else saved.encode())
    sink = record(*sorted(folder.iterdir()))
    assert content(sink) == content(record(*sorted((SAMPLES / sample).iterdir())))
    return sink


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("sample", sorted(folder.name for folder in SAMPLES.iterdir()))
def test_every_format_as_windows_saves_it(tmp_path, sample, encoding):
    sink = resaved(sample, tmp_path, lambda text: text.replace("\n", "\r\n").encode(encoding))
    assert warned(sink, "Windows-1252") == (encoding == "cp1252")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_fixed_columns_that_count_characters(tmp_path, encoding):
    resaved("dna", tmp_path, lambda text: text.replace("Côte", "Côte ").encode(encoding))


def blank_separated(text):
    rows = [[f'"{cell}"' if " " in cell or not cell else cell for cell in row.split(",")] for row in text.splitlines()]
    body = "".join("  " + re.sub(r'( \t "")+$', "", " \t ".join(row)) + " \n" for row in rows[1:])
    return "   ".join(rows[0]) + "\n" + body


def with_synonyms(text):
    header, rest = text.split("\n", 1)
    words = {"id": "Point", "east": "Easting (m)", "lat": "Latitude [deg]", "kind": "TYPE", "from": "Station"}
    words |= {"to": "Target", "sd": "Std. dev.", "sd_x": "sigma_x", "height": "elevation_m"}
    return ",".join(words.get(name, name) for name in header.split(",")) + "\n" + rest


TABLE_FORMS = {
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "tabs and decimal commas": lambda text: text.replace(",", "\t").replace(".", ","),
    "quoted decimal commas": lambda text: re.sub(r"([^,\n]*)\.([^,\n]*)", r'"\1,\2"', text),
    "blanks": blank_separated,
    "synonyms": with_synonyms,
    "minus": lambda text: text.replace(",-", ",\u2212"),
    "separate accents": lambda text: unicodedata.normalize("NFD", text),
    "title": lambda text: "Station east north list\nfrom,to\n\n" + text,
}


@pytest.mark.parametrize("chunk_bytes", [50, 1000])
@pytest.mark.parametrize("form", TABLE_FORMS)
@pytest.mark.parametrize("sample", ["flat", "space"])
def test_forms_of_tables(tmp_path, monkeypatch, sample, form, chunk_bytes):
    monkeypatch.setattr(delimited, "CHUNK_BYTES", chunk_bytes)
    resaved(sample, tmp_path, TABLE_FORMS[form], "*.csv")


def test_file_names_in_any_case(tmp_path):
    shutil.copy(SAMPLES / "flat/stations.csv", tmp_path / "STATIONS.TXT")
    shutil.copy(SAMPLES / "flat/observations.csv", tmp_path / "Observations .Csv")
    assert content(record(tmp_path)) == content(record(SAMPLES / "flat"))


def test_a_named_code_page_serves_the_files_that_are_not_unicode(read, tmp_path):
    texts = "id,east,north\nŽďár,0,0\n".encode("cp1250"), HEADER + "distance,Žďár,B,1,1"
    assert warned(guessed := read(*texts), "0.txt:2") and guessed.stations[0].id == "Žïár"
    read_all([tmp_path / "0.txt", tmp_path / "1.txt"], by_option := RecordingSink(), "windows-1250")
    for sink in by_option, read(*texts, settings='encoding = "cp1250"'):
        assert sink.stations[0].id == sink.observations[0].start == "Žďár" and not sink.warnings
    with pytest.raises(InputError, match="--encoding rot13"):
        ooc.adjust(SAMPLES / "flat", out=tmp_path / "run", encoding="rot13", workers=1)


def test_a_stray_byte_amid_utf8(read):
    sink = read("id,east,north\nÅs,0,0\nÖl,0,0\n".encode() + b"\xe9,0,0\n")
    assert [s.id for s in sink.stations] == ["Ås", "Öl", "é"] and warned(sink, "0.txt:4")


def test_ids_are_kept(read):
    ids = ["007", "7", "7.0", "1,5", "a  b", "−1", "x" * 100_000]
    assert [s.id for s in read("id;east;north\n" + "".join(f"{id};0,5;0\n" for id in ids)).stations] == ids


@pytest.mark.parametrize(
    "text, words",
    [
        ("id\teast\tnorth\nA\t1,234\t5\n", "thousands"),
        ("id;east;north\nA;1,234;5.5\n", "thousands"),
        ("id;east;north\nA;1.234;5,5\n", "thousands"),
        ("id;east;north\nA;1.234,5;5,5\n", "thousands"),
        ("id,east,north\nA,1,5,2,5\n", "semicolons"),
        ("id east north\nA 1 10 20\n", "quotation marks"),
        ("point,name,east,north\n", "twice"),
        ("id,east [yd],north [yd]\n", "'yd'"),
        ("id,east [gon],north\n", "'gon'"),
        ("id,lat [dms],lon\nA,12.3,4\n", "ddd.mmss"),
        ("id,lat [ddd.mmss],lon\nA,12.61,4\n", "not ddd.mmss"),
        ("kind,from,to,value,sd [mm]\nazimuth,A,B,1,1\n", "does not fit"),
        ("kind,from,to,value [rad],sd\nazimuth,A,B,1,1\n", "in doubt"),
        ("kind,from,to,value,sd [mm],cluster,covariance\ndh,A,B,1,1,a,\n", "in doubt"),
    ],
)
def test_what_is_ambiguous_is_refused_with_its_cause(read, text, words):
    assert refused(read(text), words)


def test_a_comma_before_three_digits_is_decimal_between_semicolons(read):
    assert read("id;east;north\nA;1,234;5\n").stations[0].east == 1.234


def test_short_rows_between_blanks_are_named(read):
    assert warned(read("kind from to value sd set\ndistance A B 1 2\n"), "0.txt:2: where a row has fewer")
    assert not read("id east [m] north [m] fixed\nA 1 2\n").warnings


def test_units_in_a_header(read):
    observations = "kind,from,to,value [m / gon],sd (mm / mgon)\nazimuth,A,B,50,2\ndistance,A,B,7,3\n"
    sink = read("id,east [km],north_cm\nA,1.5,250\n", observations)
    assert (sink.stations[0].east, sink.stations[0].north) == (1500, 2.5)
    assert [n for o in sink.observations for n in (o.value, o.sd)] == pytest.approx([pi / 4, pi / 1e5, 7, 0.003])
    sink = read("id,lat [gon],lon [rad]\nA,50 S,1\n", settings="west_positive = true")
    assert (sink.stations[0].north, sink.stations[0].east) == pytest.approx((-45, -degrees(1)))


@pytest.mark.parametrize(
    "text",
    [
        "-0.51",
        "-0-30-36",
        "-0 30 36",
        "−0°30′36″",
        "-0d30m36s",
        "-0°30.6'",
        "-0.51°",
        "0 30 36 S",
        "s0:30:36,0",
        "0.51s",
    ],
)
def test_an_angle_between_minus_one_degree_and_zero_keeps_its_sign(read, text):
    sink = read(f"id;lat;lon\nA;{text};0\n", f"kind;from;value;sd\nlatitude;A;{text};1\n")
    assert [sink.stations[0].north, degrees(sink.observations[0].value)] == pytest.approx([-0.51, -0.51], abs=1e-14)


def test_seconds_of_sixty(read):
    sink = read(HEADER + "azimuth,A,B,12-59-60.00,1\nazimuth,A,B,0d30m36s,1\nazimuth,A,B,12-59-60.01,1\n")
    assert [degrees(o.value) for o in sink.observations] == pytest.approx([13, 0.51]) and sink.faults[0][0] == 4


def test_longitudes_from_0_to_360(read):
    east, west = (read(f"id,lat,lon,height\nA,40,{lon},0\n").stations[0] for lon in ("285-30-00", "74.5W"))
    assert (east.east, east.north, east.up) == pytest.approx((west.east, west.north, west.up), abs=1e-8)
    assert west.north < 0 < west.east


def workbook(sheets, formats=()):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    for cell, format in formats:
        sheet[cell].number_format = format
    book.save(saved := io.BytesIO())
    return saved.getvalue()


@pytest.mark.parametrize("holder", ["text", "workbook", "float64", "float32"])
def test_packed_angles(read, holder):
    rows = [["id", "lat", "lon"], ["A", -0.3, 133.48], ["B", 0.00005, 10.596]]
    saved = workbook({"points": rows}) if holder == "workbook" else "\n".join(",".join(map(str, row)) for row in rows)
    if holder.startswith("float"):
        columns = {name: pa.array(cells, holder if name != "id" else None) for name, *cells in zip(*rows, strict=True)}
        pyarrow.parquet.write_table(pa.table(columns), stream := io.BytesIO())
        saved = stream.getvalue()
    observations = HEADER + "azimuth,A,B,133.48,1\nazimuth,A,B,1-30-00,1\ndistance,A,B,133.48,1\n"
    sink = read(saved, observations, settings="packed_angles = true")
    assert [n for s in sink.stations for n in (s.north, s.east)] == pytest.approx([-0.5, 133.8, 1 / 7200, 11], 1e-14)
    assert [o.value for o in sink.observations] == pytest.approx([radians(133.8), radians(1.5), 133.48], 1e-14)


def test_a_workbook_with_one_sheet_a_table(tmp_path):
    def cell(text):
        return float(text) if re.fullmatch(r"-?[\d.]+", text) else text or None

    def rows(name):
        return [list(map(cell, row.split(","))) for row in (SAMPLES / "flat" / name).read_text("utf-8").splitlines()]

    observed = [["007" if value == 7 else value for value in row] for row in rows("observations.csv")]
    sheets = {"Notes": [["May"]], "Measured": observed, "Points": [["Title"], [], *rows("stations.csv"), [" "]]}
    (tmp_path / "Survey.XLSX").write_bytes(workbook(sheets, [("A4", "000")]))
    sink = record(tmp_path)
    assert content(sink) == content(record(SAMPLES / "flat")) and warned(sink, "[Notes]")
    assert sink.stations[0].line == 4


@pytest.mark.parametrize(
    "row, words",
    [
        (["A", "=1+1", 0], "no saved result"),
        ([date(2020, 3, 1), 0, 0], "date"),
        (["#REF!", 0, 0], "error"),
        ([1e17], "digits"),
    ],
)
def test_cells_that_a_spreadsheet_has_spoilt(read, row, words):
    assert refused(read(workbook({"stations": [["id", "east", "north"], row]})), words)


def archive(text):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        packed.writestr("xl/sharedStrings.xml", text)
    return saved.getvalue()


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda: gzip.compress(STATIONS.encode() + (b"#" * 999 + b"\n") * 40_000), "200 times"),
        (lambda: archive(" " * 40_000_000), "200 times"),
        (lambda: archive('<!DOCTYPE a [<!ENTITY b "c">]><a>&b;</a>'), "never expanded"),
        (lambda: archive('<row r="999999999"/>'), "1,048,576 rows"),
        (lambda: archive("<a>" * 100), "64 deep"),
        (lambda: b"PK\x03\x04", "workbook"),
        (lambda: "kind,from,to,value,sd,cluster\n" + "dh,A,B,1,1,a\n" * 12_001, "12,000"),
    ],
)
def test_limits(read, make, words):
    assert refused(read(make()), words)


def test_an_empty_table(tmp_path):
    (tmp_path / "stations.csv").write_text(STATIONS)
    (tmp_path / "observations.csv").write_text(HEADER)
    with pytest.raises(InputError, match="no observations"):
        ooc.adjust([tmp_path / "stations.csv", tmp_path / "observations.csv"], out=tmp_path / "run", workers=1)


def test_values_that_cannot_be_used_are_named(read):
    assert warned(read("id,lat,lon,height\nA,,,5\n"), "station A has a height but no lat and lon")
    assert warned(read("id,lat,lon,Elevation\nA,1,2,5\n"), "above the ellipsoid")
    assert warned(record(SAMPLES / "space", SAMPLES / "dna/network.geo"), "geoid values do not reach")
    assert not warned(record(*(SAMPLES / "dna").iterdir()), "geoid values do not reach")


def test_damaged_input_is_read_or_refused():
    accepted, failures = fuzz(cases=400, seed=1)
    assert not failures and 20 < accepted < 360
