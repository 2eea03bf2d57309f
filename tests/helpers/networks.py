"""Folders of input tables as lists of dicts of text, for tests to build and edit. Imports nothing of ooc."""

import csv
import math
import random
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet

NUMBER_COLUMNS = {"east", "north", "value", "sd"}


@dataclass
class Network:
    stations: list[dict]
    observations: list[dict]

    def write(self, folder, format="csv"):
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        write_rows(folder / f"stations.{format}", self.stations)
        write_rows(folder / f"observations.{format}", self.observations)
        return folder

    def station(self, id):
        return next(row for row in self.stations if row["id"] == id)

    def mark(self, column, letters_by_id):
        """Set `fixed` or `datum` for these stations, and clear it for all others."""
        for row in self.stations:
            row[column] = letters_by_id.get(row["id"], "")
        return self

    def drop_kinds(self, *kinds):
        self.observations = [row for row in self.observations if row["kind"] not in kinds]
        return self

    def shuffle(self, seed):
        rng = random.Random(seed)
        rng.shuffle(self.stations)
        rng.shuffle(self.observations)
        return self

    def add_station(self, id, east, north, fixed=""):
        self.stations.append({"id": id, "east": east, "north": north, "fixed": fixed})
        return self

    def observe(self, kind, start, end, sd, *, back="", set="", error=0.0):
        """Add the value that the stations' coordinates give, plus `error` in metres or degrees."""
        if kind == "distance":
            value = math.hypot(*self._offset(start, end)) + error
        else:
            zero = self._azimuth(start, back) if back else 0.0
            value = (self._azimuth(start, end) - zero + error) % 360
        row = {"kind": kind, "from": start, "to": end, "back": back, "set": set, "value": value, "sd": sd}
        self.observations.append(row)
        return self

    def _offset(self, start, end):
        return [float(self.station(end)[axis]) - float(self.station(start)[axis]) for axis in ("east", "north")]

    def _azimuth(self, start, end):
        return math.degrees(math.atan2(*self._offset(start, end)))


def read(folder):
    return Network(*(read_rows(next(Path(folder).glob(f"{name}.*"))) for name in ("stations", "observations")))


def read_rows(path):
    if path.suffix == ".parquet":
        rows = pyarrow.parquet.read_table(path).to_pylist()
        return [{name: "" if cell is None else str(cell) for name, cell in row.items()} for row in rows]
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def write_rows(path, rows):
    names = list(dict.fromkeys(name for row in rows for name in row))
    if path.suffix == ".parquet":
        columns = {
            name: [(float if name in NUMBER_COLUMNS else str)(row.get(name, "")) for row in rows] for name in names
        }
        pyarrow.parquet.write_table(pa.table(columns), path)
        return
    with path.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, names, lineterminator="\n")
        writer.writeheader()
        writer.writerows(rows)


def line_of(index):
    """The line of a CSV file that holds the row at this index: lines count from 1, and the header is the first."""
    return index + 2
