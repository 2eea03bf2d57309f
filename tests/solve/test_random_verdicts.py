"""Networks that are not nice, against a dense SVD. `scripts/checks/verdicts.py` runs any number of them."""

from collections import Counter

import pytest
from random_networks import trial

import ooc

AT_ONCE = 30


@pytest.mark.parametrize("first", range(0, 300, AT_ONCE))
def test_verdicts_and_numbers_agree_with_a_dense_svd(tmp_path, first):
    outcomes = Counter(trial.trial(seed, tmp_path / str(seed)) for seed in range(first, first + AT_ONCE))
    assert outcomes["adjusted"] >= AT_ONCE // 2


def test_the_judge_notices_an_iteration_that_stops_early(tmp_path, monkeypatch):
    adjust = ooc.adjust
    monkeypatch.setattr(ooc, "adjust", lambda *args, **options: adjust(*args, tolerance=1e4, **options))
    with pytest.raises(trial.Wrong, match="m off"):
        for seed in range(10):
            trial.trial(seed, tmp_path / str(seed))
