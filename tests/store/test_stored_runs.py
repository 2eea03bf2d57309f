"""Runs stored by each released format must open, whole, for ever. Never regenerate these folders."""

import shutil

import dense
import numpy as np
import pytest
from dense_sessions import assert_agrees
from places import STORED
from runs import writes

import ooc


@pytest.mark.parametrize("lost", [None, "results"])
@pytest.mark.parametrize("folder", sorted(STORED.glob("format-*")), ids=lambda folder: folder.name)
def test_a_released_run_resumes_without_its_input(tmp_path, folder, lost):
    run, expected = shutil.copytree(folder, tmp_path / "run"), dense.adjust(STORED / "valley")
    if lost:  # so that its blocks, equations and factor are read too
        shutil.rmtree(run / "store" / lost)
    with writes() as written:
        result = ooc.resume(run, quiet=True)
    assert result.summary["warnings"] == []
    assert not [name for name in written if name.startswith(("network", "plan", "work/blocks", "work/equations"))]
    np.testing.assert_allclose(result.stations["east"], expected.coordinates[:, 0], rtol=0, atol=1e-6)
    np.testing.assert_allclose(result.observations["redundancy"], expected.redundancy, atol=1e-6)
    np.testing.assert_allclose(result.columns(expected.ids[1]).column(2), expected.cofactor[:, 2], atol=1e-10)


@pytest.mark.parametrize("folder", sorted(STORED.glob("stopped-format-*")), ids=lambda folder: folder.name)
def test_correlated_sessions_carry_on_from_half_a_factor(tmp_path, folder):
    with writes() as written:
        result = ooc.resume(shutil.copytree(folder, tmp_path / "run"), quiet=True)
    assert result.summary["warnings"] == []
    assert not [name for name in written if (folder / "store" / f"{name}.h5").exists()]
    assert_agrees(result, STORED / "sessions")
