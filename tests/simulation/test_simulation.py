from collections import Counter

import dense
import networks
import numpy as np
import pytest
from scipy.special import chdtri

from ooc.errors import InputError
from ooc.simulation import SHAPES, fieldwork, simulate


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def assert_chi_square(value, dof):
    assert chdtri(dof, 0.9999) < value < chdtri(dof, 0.0001)


@pytest.mark.parametrize("shape", SHAPES)
def test_every_size_is_determined_by_one_fixed_station(tmp_path, shape):
    for stations in [*range(4, 30), 37, 50]:
        solution = dense.adjust(simulate(tmp_path, stations, shape=shape, seed=stations))
        assert len(set(solution.ids)) == stations
        assert solution.defect == 0 and solution.dof > 0
        assert solution.sd.max() < 1


@pytest.mark.parametrize("shape", SHAPES)
def test_noise_matches_the_stated_deviations_and_the_truth(tmp_path, shape):
    solution = dense.adjust(simulate(tmp_path, 120, shape=shape, fixed=2))
    assert_chi_square(solution.vtpv, solution.dof)
    truth = networks.read_rows(tmp_path / "truth.csv")
    assert [row["id"] for row in truth] == solution.ids
    error = (solution.coordinates - [[float(row["east"]), float(row["north"])] for row in truth]).ravel()
    free = solution.sd.ravel() > 0
    assert (~free).sum() == 4 and not error[~free].any()
    assert_chi_square(error[free] @ np.linalg.solve(solution.cofactor[np.ix_(free, free)], error[free]), free.sum())


def test_no_fixed_station_leaves_two_shifts(tmp_path):
    assert dense.adjust(simulate(tmp_path, 20, fixed=0), free=True).defect == 2


def test_an_area_is_mostly_directions_about_six_a_station(tmp_path):
    observations = networks.read(simulate(tmp_path, 4000)).observations
    kinds = Counter(row["kind"] for row in observations)
    assert 5.5 < len(observations) / 4000 < 6.5
    assert kinds["direction"] > 0.9 * len(observations)
    assert min(kinds["distance"], kinds["azimuth"], kinds["angle"]) > 5


def test_batches_keep_direction_sets_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(fieldwork, "BATCH_STATIONS", 7)
    solution = dense.adjust(simulate(tmp_path, 40))
    assert_chi_square(solution.vtpv, solution.dof)


def test_the_seed_decides_the_files(tmp_path):
    first, again, other = (contents(simulate(tmp_path / str(i), 50, seed=seed)) for i, seed in enumerate([3, 3, 4]))
    assert first == again
    assert all(first[name] != other[name] for name in first)


def test_parquet_replaces_an_earlier_simulation_with_the_same_numbers(tmp_path):
    from_csv = dense.adjust(simulate(tmp_path, 30))
    from_parquet = dense.adjust(simulate(tmp_path, 30, format="parquet"))
    assert set(contents(tmp_path)) == {"stations.parquet", "observations.parquet", "truth.csv"}
    assert np.array_equal(from_csv.coordinates, from_parquet.coordinates)


@pytest.mark.parametrize(
    "name, value",
    [
        ("stations", 3),
        ("stations", 9.5),
        ("shape", "ring"),
        ("seed", -1),
        ("fixed", -1),
        ("fixed", 1001),
        ("format", "x"),
    ],
)
def test_a_bad_argument_is_named_and_writes_nothing(tmp_path, name, value):
    with pytest.raises(InputError, match=name):
        simulate(tmp_path / "network", **{name: value})
    assert not (tmp_path / "network").exists()


@pytest.mark.parametrize("names", [["notes.txt"], ["observations.csv", "stations.csv"], ["notes.txt", "truth.csv"]])
def test_other_files_are_never_overwritten(tmp_path, names):
    for name in names:
        (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=names[0]):
        simulate(tmp_path, 10)
    assert contents(tmp_path) == dict.fromkeys(names, b"mine")


def test_a_file_in_place_of_the_folder_is_refused(tmp_path):
    (tmp_path / "taken").write_text("mine")
    with pytest.raises(InputError, match="taken"):
        simulate(tmp_path / "taken", 10)
