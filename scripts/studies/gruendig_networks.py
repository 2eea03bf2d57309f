"""Simulated networks with the make-up of Gründig's table 1, and one like Gaździcki's 19 points."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

SIDE_M, START_SD_M, ANGLE_SD_ARCSEC = 10_000.0, 0.1, 0.7


@dataclass
class Survey:
    """Places are east + i north."""

    places: list[complex]
    fixed: Sequence[int] = (0,)
    sets: list[tuple[int, list[int]]] = field(default_factory=list)  # the occupied station and its targets
    distances: list[tuple[int, int]] = field(default_factory=list)
    azimuths: list[tuple[int, int]] = field(default_factory=list)

    @property
    def directions(self) -> int:
        return sum(len(targets) for _, targets in self.sets)

    def add(self, place: complex) -> int:
        self.places.append(place)
        return len(self.places) - 1

    def reoccupy(self, sets: int, directions: int, among: int) -> None:
        """Repeat some of the first `among` sets, shortened, until there are so many sets and directions in all."""
        for k in spread(range(among), sets - len(self.sets)):
            station, targets = self.sets[k]
            share = round((directions - self.directions) / (sets - len(self.sets)))
            self.sets.append((station, targets[: max(share, 2)]))

    def write(self, folder: Path) -> Path:
        rng, place = np.random.default_rng(1), self.places
        stations, rows = ["id,east,north,fixed"], ["kind,from,to,value,sd,set"]
        for i, true in enumerate(place):
            start = true if i in self.fixed else true + complex(*rng.normal(0, START_SD_M, 2))
            stations.append(f"P{i},{start.real:.5f},{start.imag:.5f},{'en' * (i in self.fixed)}")
        pointings = [("direction", i, j, str(k)) for k, (i, targets) in enumerate(self.sets) for j in targets]
        for kind, i, j, label in pointings + [("azimuth", i, j, "") for i, j in self.azimuths]:
            value = rng.normal(90 - np.angle(place[j] - place[i], deg=True), ANGLE_SD_ARCSEC / 3600) % 360
            rows.append(f"{kind},P{i},P{j},{value:.8f},{ANGLE_SD_ARCSEC},{label}")
        for i, j in self.distances:
            length = abs(place[j] - place[i])
            sd = 0.005 + 1e-6 * length
            rows.append(f"distance,P{i},P{j},{rng.normal(length, sd):.5f},{sd:.4f},")
        folder.mkdir(parents=True)
        for name, lines in (("stations", stations), ("observations", rows)):
            (folder / f"{name}.csv").write_text("\n".join(lines) + "\n", encoding="utf-8")
        return folder


def spread(items: Sequence[int], count: int) -> list[int]:
    return [items[k] for k in np.linspace(0, len(items) - 1, count).round().astype(int)]


def _jitter(rng: np.random.Generator) -> complex:
    return complex(*rng.uniform(-0.15, 0.15, 2))


def _chain(stations: int, bases: int, azimuths: int) -> Survey:
    """Braced quadrilaterals: stations 2k and 2k + 1 face each other."""
    rng = np.random.default_rng(stations)
    survey = Survey([SIDE_M * (complex(*divmod(i, 2)) + _jitter(rng)) for i in range(stations)])
    survey.sets = [(i, [j for j in range(stations) if j != i and abs(j // 2 - i // 2) <= 1]) for i in range(stations)]
    survey.distances, survey.azimuths = (
        [(i, i + 1) for i in spread(range(0, stations, 2), count)] for count in (bases, azimuths)
    )
    return survey


def _traverse(survey: Survey, start: int, end: int, stations: int, bulge: complex) -> None:
    """The caller sees to the directions at its ends."""
    rng, first, last = np.random.default_rng(start), survey.places[start], survey.places[end]
    leg = abs(last - first) / stations
    between = [
        survey.add(first + t * (last - first) + bulge * np.sin(np.pi * t) + leg * _jitter(rng))
        for t in np.linspace(0, 1, stations + 2)[1:-1]
    ]
    path = [start, *between, end]
    survey.sets += [(path[k], [path[k - 1], path[k + 1]]) for k in range(1, stations + 1)]
    survey.distances += zip(path, path[1:], strict=False)


def net_1(fixed: int) -> Survey:
    """A chain of 180 occupied stations, and 107 marks intersected from it."""
    survey = _chain(180, bases=16, azimuths=1)
    for number, k in enumerate(spread(range(176), 107)):
        mark = survey.add((survey.places[k] + survey.places[k + 2]) / 2 + SIDE_M * (0.7j if k % 2 else -0.7j))
        for station in (k, k + 2, k + 4)[: 2 if number < 13 else 3]:
            survey.sets[station][1].append(mark)
    survey.fixed = spread(range(180), fixed)
    return survey


def net_2(fixed: int) -> Survey:
    """A chain of 200 stations, with 12 traverses of 24 in loops along one side. The other side is its border."""
    survey = _chain(200, bases=99, azimuths=19)
    for start in range(1, 192, 16):
        first = len(survey.places)
        _traverse(survey, start, start + 16, 24, 3j * SIDE_M)
        survey.sets[start][1].append(first)
        survey.sets[start + 16][1].append(first + 23)
    survey.reoccupy(607, 2204, among=200)
    survey.fixed = spread(range(0, 200, 2), fixed)
    return survey


def net_3() -> Survey:
    survey = Survey([0j, 15 * SIDE_M + 0j], fixed=(0, 1))
    _traverse(survey, 0, 1, 149, 3j * SIDE_M)
    survey.distances += [survey.distances[k] for k in spread(range(150), 130)]
    survey.reoccupy(158, 280, among=149)
    return survey


def net_4() -> Survey:
    survey = _chain(190, bases=30, azimuths=1)
    survey.reoccupy(396, 1650, among=190)
    return survey


def nineteen_points() -> Survey:
    """A hexagon of triangles: 19 new points inside a ring of 18 fixed ones."""
    rng = np.random.default_rng(19)
    nodes = [z for a in range(-3, 4) for b in range(-3, 4) if abs(z := a + b * np.exp(1j * np.pi / 3)) < 3.1]
    survey = Survey([SIDE_M * (z + _jitter(rng)) for z in nodes], [i for i, z in enumerate(nodes) if abs(z) > 2.1])
    survey.sets = [(i, [j for j, w in enumerate(nodes) if 0 < abs(w - z) < 1.1]) for i, z in enumerate(nodes)]
    return survey


def gruendig_nets() -> dict[str, Survey]:
    return {"1": net_1(1), "1a": net_1(5), "2": net_2(1), "2a": net_2(45), "3": net_3(), "4": net_4()}
