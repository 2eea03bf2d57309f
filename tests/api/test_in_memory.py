"""Tables in memory, and Parquet tables in parts."""

import datetime

import pyarrow as pa
import pyarrow.dataset
import pyarrow.parquet
import pytest
from runs import Killed, raising, writes

import ooc


class Stream:
    """All that ooc asks of a pandas or polars data frame."""

    def __init__(self, table):
        self.__arrow_c_stream__ = table.__arrow_c_stream__


@pytest.fixture
def case(tmp_path):
    folder = ooc.simulate(tmp_path / "in", 40, format="parquet")
    tables = {name: pyarrow.parquet.read_table(folder / f"{name}.parquet") for name in ("stations", "observations")}
    return folder, tables, ooc.adjust(folder, tmp_path / "expected", quiet=True)


def test_a_run_from_memory_resumes(tmp_path, case):
    _, tables, expected = case
    rows, run = tables["observations"], tmp_path / "run"
    rows = rows.set_column(0, rows.column_names[0], rows[0].dictionary_encode())
    with pytest.raises(Killed), writes("network/rows", raising(Killed)):
        ooc.adjust(tables | {"observations": Stream(rows)}, run, workers=1, quiet=True)
    assert ooc.resume(run, quiet=True).stations.equals(expected.stations)
    assert ooc.adjust(tables | {"observations": rows.to_reader(7)}, run, quiet=True).summary["resumed"]
    with pytest.raises(ooc.InputError, match="another adjustment"):
        ooc.adjust(tables | {"observations": rows[1:]}, run, quiet=True)
    assert len(list((run / "input").iterdir())) == 1 and ooc.resume(run, quiet=True).summary["converged"]


def test_settings_dates_and_the_other_calls(tmp_path, case):
    _, tables, expected = case
    days = pa.array([datetime.date(2020, 3, 1)] * len(tables["stations"]))
    given = tables | {"stations": tables["stations"].append_column("epoch", days), "network": {"confidence": 0.99}}
    assert ooc.check(given, quiet=True)["dof"] == expected.summary["dof"]
    assert ooc.plan(given, tmp_path / "plan", quiet=True).summary["confidence"] == 0.99
    assert "2020-03-01" in (ooc.convert(given, tmp_path / "tables", quiet=True) / "network.toml").read_text()
    for wrong, message in ({"obsevations": 1}, "did you mean observations"), ({"vectors": [1]}, "must be an Arrow"):
        with pytest.raises(ooc.InputError, match=message):
            ooc.check(tables | wrong)


def test_a_table_in_parts_keeps_its_order(tmp_path, case):
    folder, tables, expected = case
    (parts := folder / "observations.parquet").unlink()
    pyarrow.dataset.write_dataset(
        tables["observations"], parts, format="parquet", max_rows_per_file=9, max_rows_per_group=9, use_threads=False
    )
    (parts / "_SUCCESS").touch()
    for inputs in folder, [folder / "stations.parquet", parts]:
        result = ooc.adjust(inputs, tmp_path / "run", overwrite=True, quiet=True)
        assert result.observations["line"].equals(expected.observations["line"])
        assert result.stations["east"].to_pylist() == pytest.approx(expected.stations["east"].to_pylist(), abs=1e-8)
    (parts / "group=1").mkdir()
    with pytest.raises(ooc.InputError, match="partitioned"):
        ooc.check(folder)
