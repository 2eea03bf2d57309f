import json

import numpy as np
import pyarrow as pa
import pyarrow.parquet
import pytest
from places import SHARED
from recording_sink import record

import ooc
from ooc.errors import InputError, ResourceError
from ooc.formats.tables import writer

CORPUS = SHARED / "corpus"
CASES = [
    "gama/axes-right-sw", "gama/fixed-constrained", "gama/from-to-dh", "gama/krumm-1d-krumm-height-dyn",
    "gama/jezerka-dir", "dynadjust/apr-cluster-dna", "dynadjust/dsg-alltypes-dna", "dynadjust/gnss-xml",
    "dynadjust/itrf05-sinex", "dynadjust/skye-free-dna", "dynadjust/urban-geoid-dna",
]  # fmt: skip
FLAT = {
    "network.toml": 'angle_unit = "gon"\nclockwise = false\naxes = "sw"\nsigma = "aposteriori"\nconfidence = 0.9\n',
    "stations.csv": "id,east,north,height,fixed,outside\nA,0,0,10,enu,\nB,100,0,11,n,\nC,0,100,12,,\nD,5,5,,,enu\n",
    "observations.csv": "kind,from,to,back,value,sd,set,from_height,cluster,covariance\n"
    "direction,A,B,,0,10,1,,g,\ndirection,A,C,,100.001,10,1,,g,30\ndistance,A,B,,100.002,0.003,,,g,0.01 -0.005\n"
    "angle,B,A,C,50.002,10,,,,\nslope,A,C,,100.004,0.003,,1.5,,\ndh,B,C,,1.002,0.002,,,,\n"
    "distance,A,D,,7,0.01,,,,\ndistance,A,nowhere,,7,0.01,,,,\n",
    "vectors.csv": "from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz,cluster,covariance\n"
    "B,C,-100.003,100,1,4e-6,1e-6,2e-6,5e-6,-1e-6,9e-6,,\nA,C,0.002,100,2,4e-6,0,0,5e-6,0,9e-6,s,\n"
    "A,B,100,0,1.004,4e-6,0,0,5e-6,0,9e-6,s,1e-6 2e-7 0 0 1e-6 0 0 0 3e-6\n",
    "constraints.csv": "station,east,north,sd_e,sd_n\nC,0.001,100.002,0.004,0.005\n",
}
ELLIPSOID = {
    "network.toml": "ellipsoid = {a = 6378200, b = 6356800}\nwest_positive = true\nazimuth_from_south = true\n",
    "stations.csv": "id,lat,lon,fixed,xi,eta\nA,40,100,en,1.5,-2\nB,40.01,100,,,\n",
    "observations.csv": "kind,from,to,value,sd,astronomic_longitude\nlaplace,A,B,180-00-03,1,100-00-02\n"
    "azimuth,B,A,0-00-01,1,\ndistance,A,B,1110.4,0.01,\nlon,B,,100,0.001,\n",
}


def folder_of(path, files):
    path.mkdir()
    for name, text in files.items():
        (path / name).write_text(text, encoding="utf-8")
    return path


def assert_same_results(inputs, root, format, **options):
    tables = ooc.convert(inputs, root / "tables", format=format, quiet=True)
    first, second = (
        ooc.adjust(source, root / name, quiet=True, **options) for name, source in (("a", inputs), ("b", tables))
    )
    for key in ("stations", "observations", "unknowns", "defect", "dof", "left_out"):
        assert first.summary[key] == second.summary[key], key
    assert second.summary["vtpv"] == pytest.approx(first.summary["vtpv"], rel=1e-6, abs=1e-9)
    assert first.stations.column_names == second.stations.column_names
    assert first.stations["id"] == second.stations["id"]
    for name in set(first.stations.column_names) - {"id", "ellipse_azimuth"}:
        one, other = (result.stations[name].to_numpy() for result in (first, second))
        np.testing.assert_allclose(other, one, rtol=0, atol=1e-11 if name in ("lat", "lon") else 1e-6, err_msg=name)


def corpus_case(case):
    facts = json.loads((case / "expected.json").read_text(encoding="utf-8"))
    return [case / name for name in facts["inputs"]], {"free": "--free" in facts.get("options", [])}


@pytest.mark.parametrize("format", ["csv", "parquet"])
@pytest.mark.parametrize("files", [FLAT, ELLIPSOID], ids=["flat", "ellipsoid"])
def test_converted_tables_adjust_alike(tmp_path, monkeypatch, files, format):
    monkeypatch.setattr(writer, "PIECE_NUMBERS", 8)  # so that pieces end inside clusters
    source = folder_of(tmp_path / "source", files)
    assert_same_results(source, tmp_path, format)
    assert record(tmp_path / "tables").settings == record(source).settings


@pytest.mark.skipif(not CORPUS.is_dir(), reason="the corpus is absent")
@pytest.mark.parametrize("case", CASES)
def test_converted_corpus_cases_adjust_alike(tmp_path, case):
    inputs, options = corpus_case(CORPUS / case)
    assert_same_results(inputs, tmp_path, ("csv", "parquet")[CASES.index(case) % 2], **options)


def leveling_line(path, ids):
    folder_of(path, {"network.toml": "exact_text = true"})
    pyarrow.parquet.write_table(pa.table({"id": ids, "height": [0.0] * len(ids)}), path / "stations.parquet")
    rows = [
        {"kind": "dh", "from": a, "to": b, "set": a, "value": 1, "sd": 1} for a, b in zip(ids, ids[1:], strict=False)
    ]
    pyarrow.parquet.write_table(pa.Table.from_pylist(rows), path / "observations.parquet")
    return path


@pytest.mark.parametrize("format", ["csv", "parquet"])
def test_ids_survive_exactly(tmp_path, format):
    ids = [
        "#1",
        " A",
        "A ",
        "A",
        " ",
        'a "b"',
        '"',
        "x,y;z",
        "=1+1",
        "'q",
        "-5",
        "007",
        "NA",
        "a\n#b",
        "A\u00a0B",
        "A B",
    ]
    sink = record(ooc.convert(leveling_line(tmp_path / "in", ids), tmp_path / "out", format=format, quiet=True))
    assert [s.id for s in sink.stations] == ids and not sink.faults
    assert [(o.start, o.set, o.end) for o in sink.observations] == list(zip(ids, ids, ids[1:], strict=False))
    assert format != "csv" or '"\'=1+1"' in (tmp_path / "out" / "stations.csv").read_text(encoding="utf-8")


def test_an_id_that_csv_would_change_is_refused(tmp_path):
    with pytest.raises(InputError, match="--format parquet"):
        ooc.convert(leveling_line(tmp_path / "in", ["a\rb", "c"]), tmp_path / "out", quiet=True)
    assert not (tmp_path / "out").exists()


def test_only_an_earlier_conversion_is_replaced_and_only_by_a_whole_one(tmp_path, monkeypatch):
    source, out = leveling_line(tmp_path / "in", ["a", "b"]), tmp_path / "out"
    for taken, said in (source, "holds the input"), (folder_of(tmp_path / "mine", FLAT), "other files"):
        with pytest.raises(InputError, match=said):
            ooc.convert(source, taken, quiet=True)
    ooc.convert(source, out, quiet=True)
    ooc.convert(source, out, format="parquet", quiet=True)

    def full_disk(*_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(writer, "settings_text", full_disk)
    with pytest.raises(ResourceError):
        ooc.convert(source, out, quiet=True)
    assert sorted(file.name for file in out.iterdir()) == ["network.toml", "observations.parquet", "stations.parquet"]
