"""Starting values, as the pipeline gets them, against the coordinates from which the observations were made."""

import numpy as np
import pytest
from networks import Network
from scipy.spatial import Delaunay, KDTree

import ooc
from ooc.errors import DoesNotFit, SingularError
from ooc.starting import measurements, multigrid, positions


class Computed(BaseException):
    pass


@pytest.fixture
def start(tmp_path, monkeypatch):
    """Runs a network as far as its starting values, and gives those by id."""
    compute = positions.starting_positions

    def stop(runtime, network, selection):
        position = compute(runtime, network, selection)
        given = ~np.isnan(network.position)
        assert (position[given] == network.position[given]).all()
        raise Computed(dict(zip(network.id.to_pylist(), position, strict=True)))

    def run(network):
        monkeypatch.setattr(positions, "starting_positions", stop)
        with pytest.raises(Computed) as computed:
            ooc.adjust(network.write(tmp_path / "network"), tmp_path / "run", quiet=True)
        return computed.value.args[0]

    return run


def figure(points, *observations):
    """Each observation is a kind, a station and its targets. Every set has an orientation of its own."""
    network = Network([], [])
    for id, (east, north) in points.items():
        network.add_station(id, east, north)
    for number, (kind, station, targets) in enumerate(observations):
        for target in targets:
            if kind == "angle":
                network.observe(kind, station, target[1], 1, back=target[0])
            elif kind == "direction":
                network.observe(kind, station, target, 1, set=str(number), error=37.0 * number + 11)
            else:
                network.observe(kind, station, target, 0.01 if kind == "distance" else 1)
    return network


def blanked(network, known, letters="en"):
    for row in network.stations:
        if row["id"] not in known:
            row.update({name: "" for name in row if name != "id"})
    return network.mark("fixed", dict.fromkeys(known, letters))


def worst(found, points):
    return np.max([np.abs(found[id][: len(point)] - point).max() for id, point in points.items()])


def mesh(count, seed):
    """Random points, and each one's neighbours in their triangulation."""
    xy = np.random.default_rng(seed).uniform(0, 1000 * count**0.5, (count, 2))
    first, neighbours = Delaunay(xy).vertex_neighbor_vertices
    points = {str(k): tuple(point.tolist()) for k, point in enumerate(xy)}
    return points, {str(k): [str(j) for j in neighbours[first[k] : first[k + 1]]] for k in range(count)}


POINTS = {"A": (0, 0), "B": (1000, 100), "C": (400, 1200), "P": (350, 420), "Q": (800, 650), "R": (1300, 700)}
FIGURES = {
    "polar": ("P", ("direction", "A", "BP"), ("distance", "A", "P")),
    "azimuth and distance": ("P", ("azimuth", "P", "A"), ("distance", "A", "P")),
    "intersection": ("P", ("direction", "A", "CP"), ("angle", "B", ["CP"])),
    "resection": ("P", ("direction", "P", "ABC")),
    "resection by angles": ("P", ("angle", "P", ["AB", "BC"])),
    "three distances": ("P", ("distance", "P", "ABC")),
    "two distances and an angle": ("P", ("distance", "P", "AB"), ("angle", "P", ["AB"])),
    "two distances and a ray": ("P", ("distance", "P", "AB"), ("direction", "C", "AP")),
    "Hansen": ("PQ", ("direction", "P", "ABQ"), ("direction", "Q", "ABP")),
    "unoriented traverse": (
        "PQ", ("direction", "P", "AQ"), ("direction", "Q", "PB"), ("distance", "P", "AQ"), ("distance", "Q", "B"),
    ),
    "free stations that meet between known points": (
        "PQR",
        *((kind, "P", "AQR") for kind in ("direction", "distance")),
        *((kind, "B", "QR") for kind in ("direction", "distance")),
    ),
}  # fmt: skip


@pytest.mark.parametrize("name", FIGURES)
def test_classical_figures(start, name):
    new, *observations = FIGURES[name]
    found = start(blanked(figure(POINTS, *observations), "ABC"))
    assert worst(found, {id: POINTS[id] for id in new}) < 1e-6


def test_what_nothing_decides_stays_missing(start):
    observations = ("distance", "P", "AB"), ("direction", "A", "BQR"), ("distance", "A", "R")
    found = start(blanked(figure(POINTS, *observations), "ABC"))
    assert np.isnan([found["P"][:2], found["Q"][:2]]).all()
    assert worst(found, {"R": POINTS["R"]}) < 1e-6


def test_a_resection_on_the_danger_circle_stays_missing(start):
    points = {id: (500 * np.cos(t), 500 * np.sin(t)) for id, t in zip("ABCP", (0, 1, 2.2, 4), strict=True)}
    assert np.isnan(start(blanked(figure(points, ("direction", "P", "ABC")), "ABC"))["P"][:2]).all()


@pytest.mark.parametrize("side", [1, -1])
def test_a_trilateration_takes_its_handedness_from_three_known_points(start, side):
    xy = np.random.default_rng(3).uniform(0, 1000, (20, 2)) * [side, 1] + np.arange(20)[:, None] * [0, 300]
    points = {str(k): tuple(point.tolist()) for k, point in enumerate(xy)}
    observations = [("distance", str(k), [str(j) for j in range(max(k - 4, 0), k)]) for k in range(20)]
    assert worst(start(blanked(figure(points, *observations), ["0", "9", "19"])), points) < 1e-4


def triangulation(count, seed=1):
    points, neighbours = mesh(count, seed)
    sets = [("direction", id, targets) for id, targets in neighbours.items()]
    lengths = [("distance", id, neighbours[id][:1]) for id in list(points)[::15]]
    return points, figure(points, *sets, *lengths, ("azimuth", "5", neighbours["5"][:1]))


def test_errors_do_not_grow_in_a_weak_triangulation(start, monkeypatch):
    monkeypatch.setattr(multigrid, "_DIRECT_NODES", 50)
    points, network = triangulation(700)
    for row, noise in zip(network.observations, np.random.default_rng(2).normal(size=10_000), strict=False):
        row["value"] += noise * (row["kind"] == "direction") / 3600
    assert worst(start(blanked(network, ["0"])), points) < 0.3


def test_errors_do_not_grow_among_free_stations(start):
    rng = np.random.default_rng(5)
    xy = rng.uniform(0, 4000, (2100, 2))
    targets = KDTree(xy[:1500]).query(xy[1500:], 14)[1]
    network = Network([{"id": str(k), "east": east, "north": north} for k, (east, north) in enumerate(xy.tolist())], [])
    for station, seen in enumerate(targets, 1500):
        for target, (east, north) in zip(seen, xy[seen] - xy[station] + rng.normal(0, 0.003, (14, 2)), strict=True):
            bearing = (np.degrees(np.arctan2(east, north)) + station) % 360
            network.observations.append(row("direction", str(station), str(target), bearing))
            network.observations.append(row("distance", str(station), str(target), np.hypot(east, north)))
    found = start(blanked(network, ["1500", "1501", "1502"]))
    assert worst(found, {str(k): xy[k] for k in range(1500, 2100)}) < 0.1


@pytest.mark.parametrize(("kind", "blunder"), [("direction", 40), ("direction", 180), ("distance", 3000)])
def test_a_blunder_is_outvoted(start, kind, blunder):
    points, network = triangulation(100)
    row = next(row for row in network.observations if row["kind"] == kind and row["from"] == "15")
    row["value"] = (row["value"] + blunder) % (360 if kind == "direction" else np.inf)
    assert worst(start(blanked(network, ["0"])), points) < 1


def test_a_network_without_coordinates_is_free_or_lacks_a_datum(tmp_path):
    folder = blanked(triangulation(30)[1].drop_kinds("azimuth"), []).write(tmp_path / "network")
    summary = ooc.adjust(folder, tmp_path / "free", free=True, quiet=True).summary
    assert (summary["stations"], summary["defect"]) == (30, 3)
    assert summary["vtpv"] < 1e-6
    with pytest.raises(SingularError, match="datum is missing"):
        ooc.adjust(folder, tmp_path / "held", quiet=True)


def test_too_little_memory_is_refused(start, monkeypatch):
    monkeypatch.setattr(measurements, "_SIGHT_BYTES", 10**12)
    with pytest.raises(DoesNotFit, match="starting values"):
        start(blanked(figure(POINTS, ("direction", "P", "ABC")), "ABC"))


def row(kind, start, end, value):
    return {"kind": kind, "from": start, "to": end, "value": float(value), "sd": 0.01 if "ce" in kind else 1}


def test_heights_and_slope_distances(start):
    points = {"A": (0, 0, 10), "B": (900, 0, 60), "C": (0, 800, 300), "D": (700, 900, -40)}
    points |= {"P": (300, 200, 150), "Q": (500, 600, 220), "R": (-300, 100, 90), "S": (100, -400, 5), "T": (9, 500, 70)}
    network = figure(
        {id: point[:2] for id, point in points.items()}, ("direction", "A", "BPRS"), ("distance", "A", "S")
    )
    for station in network.stations:
        station["height"] = points[station["id"]][2]

    def line(a, b):
        return np.subtract(points[b], points[a])

    for a, b in ("AP", "AR", "QA", "QB", "QC", "QD", "TA", "TB", "TC"):
        network.observations.append(row("slope_distance", a, b, np.linalg.norm(line(a, b))))
    for a, b in ("PA", "AS"):
        network.observations.append(
            row("zenith", a, b, np.degrees(np.arccos(line(a, b)[2] / np.linalg.norm(line(a, b)))))
        )
    network.observations.append(row("height_difference", "R", "P", line("R", "P")[2]))
    found = start(blanked(network, "ABCD", "enu"))
    del points["T"]  # three spheres meet in two points
    assert np.isnan(found["T"]).all()
    assert worst(found, points) < 1e-4


@pytest.mark.parametrize(("lon", "lat"), [(-98, 39), (180, -20), (30, 75), (0, 88), (70, -89.5)])
def test_a_continent_on_the_ellipsoid(start, lon, lat):
    pyproj = pytest.importorskip("pyproj")
    points, neighbours = mesh(150, 4)
    xy = np.array(list(points.values()))
    lons, lats = pyproj.Proj(proj="aeqd", lon_0=lon, lat_0=lat, ellps="GRS80")(*(200 * (xy - 6000)).T, inverse=True)
    geod = pyproj.Geod(ellps="GRS80")
    network = Network([{"id": id, "lat": float(lats[k]), "lon": float(lons[k])} for k, id in enumerate(points)], [])
    for k, id in enumerate(points):
        for number, target in enumerate(neighbours[id]):
            azimuth, _, length = geod.inv(lons[k], lats[k], lons[int(target)], lats[int(target)])
            network.observations.append(row("direction", id, target, (azimuth + k) % 360))
            if k % 10 == number == 0:
                network.observations += [row("distance", id, target, length), row("azimuth", id, target, azimuth % 360)]
    found = start(blanked(network, ["1"]))
    assert geod.inv(lons, lats, *np.array([found[id][:2] for id in points]).T)[2].max() < 1000  # of 2,400 km


def test_a_traverse_in_space_from_the_end_of_a_vector(start, tmp_path):
    pyproj = pytest.importorskip("pyproj")
    geodetic = {"A": (147, -36, 200), "B": (147.1, -36.05, 500), "P": (147.12, -36.02, 900), "Q": (147.15, -36.03, 700)}
    xyz = {
        id: np.array(pyproj.Transformer.from_crs(4979, 4978, always_xy=True).transform(*geodetic[id]))
        for id in geodetic
    }
    network = Network([{"id": id, **dict(zip("xyz", xyz[id].tolist(), strict=True))} for id in xyz], [])
    for a, b in ("BA", "BP", "PB", "PQ"):
        lon, lat, height = geodetic[a]
        local = pyproj.Transformer.from_pipeline(
            f"+proj=topocentric +ellps=WGS84 +lon_0={lon} +lat_0={lat} +h_0={height}"
        )
        east, north, up = local.transform(*xyz[b])
        network.observations.append(row("direction", a, b, (np.degrees(np.arctan2(east, north)) + 50) % 360))
        if b in "PQ":
            network.observations.append(row("slope_distance", a, b, np.linalg.norm([east, north, up])))
            network.observations.append(row("zenith", a, b, np.degrees(np.arctan2(np.hypot(east, north), up))))
    (tmp_path / "network").mkdir()
    vector = ",".join(map(str, xyz["B"] - xyz["A"]))
    (tmp_path / "network/vectors.csv").write_text(
        f"from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz\nA,B,{vector},1,0,0,1,0,1\n"
    )
    assert worst(start(blanked(network, "A", "enu")), xyz) < 0.5
