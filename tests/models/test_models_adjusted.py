"""The models through the whole engine: Laplace azimuths, and the datum of free networks in every frame."""

from itertools import permutations

import numpy as np
import pytest
from folders import numbers
from networks import Network
from pyproj import Geod, Transformer

import ooc
from ooc.models.ellipsoid import Ellipsoid
from ooc.models.flat import Flat
from ooc.models.space import Space
from ooc.network.batches import Settings
from ooc.network.kinds import CODE, KINDS

GRS80 = Geod(ellps="GRS80")
GEOCENTRIC = Transformer.from_pipeline("+proj=cart +ellps=GRS80")
FRAMES = {"flat": Flat(Settings()), "ellipsoid": Ellipsoid(Settings()), "space": Space(Settings())}
NAMES = {"flat": ("east", "north", "height"), "ellipsoid": ("lon", "lat"), "space": ("x", "y", "z")}
COUNT = 8


def adjusted(network, folder, **options):
    result = ooc.adjust(network.write(folder / "network"), folder / "run", quiet=True, workers=1, **options)
    assert result.summary["converged"]
    assert result.summary["observations"] == len(network.observations)
    return result


def table(result, names):
    return numbers(result.stations, *names)


def survey(name, kinds, place=(15.0, 50.0), size_m=3e3, prefix="P"):
    """Every kind between all stations, with errors of one deviation, and the starting positions, a decimetre off."""
    rng, frame = np.random.default_rng(4), FRAMES[name]
    true = rng.uniform(-1, 1, (COUNT, 3)) * [size_m, size_m, 600]
    if name != "flat":
        outward = np.degrees(np.arctan2(true[:, 0], true[:, 1])), np.hypot(true[:, 0], true[:, 1])
        lon, lat, _ = GRS80.fwd(*np.tile(place, (COUNT, 1)).T.copy(), *outward)
        true = np.column_stack(GEOCENTRIC.transform(lon, lat, true[:, 2]) if name == "space" else (lon, lat, 0 * lon))
    observations, points = [], frame.locate(true, None)
    for word in kinds.split():
        kind = KINDS[CODE[word]]
        pairs = np.array(list(permutations(range(COUNT), 2)) if kind.stations == 2 else [(0, -1), (1, -1), (2, -1)])
        values = frame.evaluate(np.full(len(pairs), CODE[word]), pairs, points)[0]
        sd = (0.001 if kind.stations == 1 else 1.0) if kind.angular else 0.003
        errors = sd * rng.normal(size=len(pairs))
        values = np.degrees(values) + errors / 3600 if kind.angular else values + errors
        observations += [
            {"kind": word, "from": f"{prefix}{i}", "to": f"{prefix}{j}" if j >= 0 else "", "value": value, "sd": sd}
            for (i, j), value in zip(pairs, values.tolist(), strict=True)
        ]
    start = frame.shifted(true, rng.normal(0, 0.1, true.shape))
    stations = [
        {"id": f"{prefix}{i}", **dict(zip(NAMES[name], row, strict=False))} for i, row in enumerate(start.tolist())
    ]
    return Network(stations, observations), start


def assert_fits(result):
    """vᵀPv is χ², and starting errors of 30 deviations would show in it if the datum held too much."""
    dof = result.summary["dof"]
    assert abs(result.summary["vtpv"] - dof) < 4 * (2 * dof) ** 0.5


DEFECTS = [
    *((frame, "height_difference", 1) for frame in ("flat", "space")),
    *((frame, "direction", 4) for frame in FRAMES),
    *((frame, "direction distance", 3) for frame in FRAMES),
    *((frame, "azimuth distance", 2) for frame in FRAMES),
    *((frame, "slope_distance", 6) for frame in ("flat", "space")),
    *((frame, "direction zenith", 5) for frame in ("flat", "space")),
    *((frame, "direction zenith slope_distance", 4) for frame in ("flat", "space")),
    *((frame, "distance height_difference height", 3) for frame in ("flat", "space")),
    ("flat", "east_difference north_difference height_difference", 3),
    ("ellipsoid", "azimuth distance latitude", 1),
    ("ellipsoid", "direction latitude longitude", 0),
    ("space", "dx dy dz", 3),
    ("space", "dx dy dz direction zenith height_difference", 3),
    ("space", "dx dy dz height", 2),
    ("space", "dx dy dz x y z", 0),
]


@pytest.mark.parametrize(("frame", "kinds", "defect"), DEFECTS)
def test_free_networks_have_their_textbook_defect(tmp_path, frame, kinds, defect):
    result = adjusted(survey(frame, kinds)[0], tmp_path, free=True)
    assert result.summary["defect"] == defect
    assert_fits(result)


@pytest.mark.parametrize(
    ("frame", "kinds", "defect"),
    [("ellipsoid", "direction distance", 3), ("space", "direction zenith slope_distance", 4)],
)
@pytest.mark.parametrize(("place", "size_m"), [((0.0, 90.0), 3e3), ((180.0, -17.0), 1e5)], ids=["pole", "antimeridian"])
def test_free_networks_anywhere(tmp_path, frame, kinds, defect, place, size_m):
    result = adjusted(survey(frame, kinds, place, size_m)[0], tmp_path, free=True)
    assert result.summary["defect"] == defect
    assert_fits(result)


@pytest.mark.parametrize("frame", FRAMES)
def test_held_latitudes_leave_the_longitude_free(tmp_path, frame):
    network = survey(frame, "azimuth distance")[0].mark("fixed", dict.fromkeys(["P0", "P1", "P2"], "n"))
    assert adjusted(network, tmp_path, free=True).summary["defect"] == 1


def test_a_leveled_part_beside_vectors_has_its_own_defect(tmp_path):
    vectors, leveled = survey("space", "dx dy dz")[0], survey("space", "height_difference", (16.0, 51.0), prefix="Q")[0]
    both = Network(vectors.stations + leveled.stations, vectors.observations + leveled.observations)
    result = adjusted(both, tmp_path, free=True)
    assert result.summary["defect"] == 3 + 1
    assert_fits(result)


@pytest.mark.parametrize("size_m", [50.0, 3e3, 3e5])
def test_two_stations_on_a_vector_and_a_position_lack_no_datum(tmp_path, size_m):
    network = survey("space", "dx dy dz latitude longitude ellipsoidal_height", size_m=size_m)[0]
    network.stations = network.stations[:2]
    network.observations = [row for row in network.observations if row["from"] == "P0" and row["to"] in ("", "P1")]
    assert adjusted(network, tmp_path).summary["defect"] == 0


def test_a_free_vector_network_keeps_its_centroid(tmp_path):
    network, start = survey("space", "dx dy dz", size_m=2e6)
    for station, error in zip(network.stations, np.linspace(0, 700, COUNT), strict=True):
        station["x"] += error
    result = adjusted(network, tmp_path, free=True)
    assert table(result, "xyz").mean(axis=0) == pytest.approx(start.mean(axis=0) + np.array([350, 0, 0]), abs=1e-6)
    # The pseudo-inverse of the complete graph's Laplacian, with each line measured twice.
    assert table(result, ["sd_e", "sd_n", "sd_u"]) == pytest.approx(0.003 * ((COUNT - 1) / 2) ** 0.5 / COUNT)


def test_laplace_azimuths_recover_a_traverse_with_deflections(tmp_path):
    rng = np.random.default_rng(2)
    lon, lat = 179 + 0.4 * np.arange(COUNT), 55 + rng.uniform(-0.2, 0.2, COUNT)
    eta = np.radians(rng.normal(0, 8, COUNT) / 3600)
    azimuth, _, length = GRS80.inv(lon[:-1], lat[:-1], lon[1:], lat[1:])
    astronomic_lon = (lon + np.degrees(eta / np.cos(np.radians(lat))) + 180) % 360 - 180
    astronomic_azimuth = azimuth + np.degrees(eta * np.tan(np.radians(lat)))[:-1]
    errors = rng.normal(0, 1e-3, (COUNT, 2)) * (np.arange(COUNT) > 0)[:, None]
    start = np.column_stack([lon, lat]) + errors
    stations = [{"id": f"P{i}", "lon": x, "lat": y, "fixed": "" if i else "en"} for i, (x, y) in enumerate(start)]
    observations = []
    for i in range(COUNT - 1):
        line = {"from": f"P{i}", "to": f"P{i + 1}"}
        laplace = {"value": astronomic_azimuth[i], "astronomic_longitude": astronomic_lon[i]}
        observations.append({"kind": "distance", **line, "value": length[i], "sd": 0.01})
        observations.append({"kind": "laplace_azimuth", **line, **laplace, "sd": 0.5})
    result = adjusted(Network(stations, observations), tmp_path)
    assert table(result, ["lon", "lat"]) == pytest.approx(np.column_stack([lon, lat]), abs=1e-10)
