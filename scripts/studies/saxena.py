#!/usr/bin/env python3
"""Does a more accurate super-control improve a triangulation chain? Saxena's study on a simulated chain."""

import argparse
import csv
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pyproj import Geod

import ooc
from ooc.arrays import Floats

STATIONS, LENGTH_M, DIRECTIONS, TAPED_BASES, GEODIMETER_BASES, LAPLACE_STATIONS = 191, 1_858_000, 919, 27, 2, 13
DIRECTION_SD, AZIMUTH_SD = 0.4, 0.8  # arc seconds
RATIOS = [300_000, 400_000, 500_000, 600_000, 700_000, 1_000_000, 1_500_000, 3_000_000]
SAXENA_M = [1.9, 2.0, 1.8, 1.5, 1.5, 1.5, 1.5, 1.4, 1.1]  # his table 3.5-2, the unconstrained chain first
SAXENA_SIGMA0 = 2.42
MIDDLE, END = STATIONS // 2, STATIONS - 1
GEOD = Geod(ellps="clrk66")


def write(path: Path, header: str, rows: list[tuple[Any, ...]]) -> None:
    with path.open("w", newline="") as file:
        csv.writer(file).writerows([header.split(), *rows])


def positions(rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Two rows of stations beside a geodesic from Washington to Minnesota, with one station at each end."""
    along = np.ceil(np.arange(STATIONS) / 2) + rng.uniform(-0.2, 0.2, STATIONS)
    along[END] += 1
    along = (along - along[0]) / (along[END] - along[0]) * LENGTH_M
    across = rng.uniform(7e3, 12e3, STATIONS) * (-1) ** np.arange(STATIONS)
    across[[0, END]] = 0
    lon, lat, back = GEOD.fwd(np.full(STATIONS, -119.3), np.full(STATIONS, 47.2), np.full(STATIONS, 92.7), along)
    return GEOD.fwd(lon, lat, back + 90, across)[:2]


def sightings() -> list[tuple[int, int]]:
    """Braced quadrilaterals, with as many second diagonals left out, evenly, as give his number of directions."""
    lines = [(i, i + step) for step in (1, 2) for i in range(STATIONS - step)]
    diagonals = np.arange(1, STATIONS - 3, 2)
    lines += [(i, i + 3) for i in diagonals[spread((DIRECTIONS + 1) // 2 - len(lines), len(diagonals))]]
    return sorted([*lines, *((j, i) for i, j in lines)][:DIRECTIONS])


def spread(count: int, among: int) -> list[int]:
    return [round(each) for each in np.linspace(0, among - 1, count)]


def write_chain(folder: Path, rng: np.random.Generator, scale: float) -> dict[str, float]:
    """His deviations times `scale`. Returns the true position of the last station."""
    lon, lat = positions(rng)
    rows: list[tuple[Any, ...]] = []

    def line(i: int, j: int) -> Any:
        return GEOD.inv(lon[i], lat[i], lon[j], lat[j])

    def angle(exact_deg: float, sd: float) -> tuple[float, float]:
        return (exact_deg + rng.normal(0, scale * sd / 3600)) % 360, scale * sd

    rows += [("direction", i, j, *angle(line(i, j)[0], DIRECTION_SD), "") for i, j in sightings()]
    for i in spread(LAPLACE_STATIONS, END):
        rows.append(("laplace_azimuth", i, i + 1, *angle(line(i, i + 1)[0], AZIMUTH_SD), lon[i]))
    bases = spread(TAPED_BASES + GEODIMETER_BASES, END)
    geodimeter = [bases[each] for each in spread(GEODIMETER_BASES + 2, len(bases))[1:-1]]
    for i in bases:
        length = line(i, i + 1)[2]
        sd = scale * (max(1e-6 * length, 0.015) if i in geodimeter else length / 500_000)
        rows.append(("distance", i, i + 1, length + rng.normal(0, sd), sd, ""))
    folder.mkdir()
    write(folder / "observations.csv", "kind from to value sd astronomic_longitude", rows)
    write(
        folder / "stations.csv", "id lat lon fixed", [(i, lat[i], lon[i], "" if i else "en") for i in range(STATIONS)]
    )
    (folder / "network.toml").write_text('ellipsoid = "clrk66"\n')
    return {"lat": lat[END], "lon": lon[END]}


def study(folder: Path, seed: int, scale: float) -> tuple[Floats, Floats, dict[str, float]]:
    """sd_e and sd_n by station and step, and how far the last step is from a full readjustment."""
    rng, chain = np.random.default_rng(seed), folder / "chain"
    true = write_chain(chain, rng, scale)
    sd = LENGTH_M / np.array(RATIOS) / np.sqrt(2)  # the ratio is that of the position error, √(sd_e² + sd_n²)
    lon, lat, _ = GEOD.fwd(true["lon"], true["lat"], rng.uniform(0, 360), LENGTH_M / RATIOS[-1])
    bare = ooc.adjust(chain, folder / "bare", quiet=True, workers=1)
    swept = bare.sweep(str(END), [np.inf, *sd], values={"lat": lat, "lon": lon}, quiet=True)
    assert swept.stations is not None
    sd_e, sd_n, east, north = (
        np.array(swept.stations[name]).reshape(STATIONS, -1) for name in ("sd_e", "sd_n", "shift_e", "shift_n")
    )
    write(chain / "constraints.csv", "station lat lon sd_e sd_n", [(END, lat, lon, sd[-1], sd[-1])])
    full = ooc.adjust(chain, folder / "full", quiet=True, workers=1)
    lons, lats = ([np.array(run.stations[name]) for run in (bare, full)] for name in ("lon", "lat"))
    azimuth, _, length = GEOD.inv(lons[0], lats[0], lons[1], lats[1])
    missed = east[:, -1] - length * np.sin(np.radians(azimuth)), north[:, -1] - length * np.cos(np.radians(azimuth))
    check = {
        "deviations (m)": max(
            abs(sd_e[:, -1] - full.stations["sd_e"]).max(), abs(sd_n[:, -1] - full.stations["sd_n"]).max()
        ),
        "shifts (m)": np.hypot(*missed).max(),
        "vtpv": abs(swept.steps["vtpv"][-1].as_py() - full.summary["vtpv"]),
        "largest rise of a deviation (m)": max(np.diff(sd_e).max(), np.diff(sd_n).max()),
    }
    print(f"{bare.summary['observations']} observations, {bare.summary['unknowns']} unknowns, deviations x {scale}")
    return sd_e, sd_n, check


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    seed, errors = parser.parse_args().seed, []
    for scale in (1, SAXENA_SIGMA0):
        with TemporaryDirectory() as folder:
            sd_e, sd_n, check = study(Path(folder), seed, scale)
        print("  against a readjustment: " + ", ".join(f"{name} {value:.1e}" for name, value in check.items()))
        errors.append(np.hypot(sd_e, sd_n))
    print(f"\n| Super-control | Its error | End | Middle | Gain | Middle, × {SAXENA_SIGMA0} | Gain | Saxena |")
    print("|---" * 8 + "|")
    for step, ratio in enumerate([0, *RATIOS]):
        cells = [f"1:{ratio:,}", f"{LENGTH_M / ratio:.2f}"] if ratio else ["None", ""]
        cells.append(f"{errors[0][END, step]:.2f}")
        for error in errors:
            cells += [f"{error[MIDDLE, step]:.2f}", f"{100 * (1 - error[MIDDLE, step] / error[MIDDLE, 0]):.0f} %"]
        print("| " + " | ".join([*cells, str(SAXENA_M[step])]) + " |")


if __name__ == "__main__":
    main()
