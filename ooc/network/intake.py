"""Checks what the readers send, numbers its stations and groups, and stores it."""

from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ooc.arrays import Floats, Ints, Mask, any_in_row, run_starts, starts_of
from ooc.network import correlations, measurements
from ooc.network.batches import ObservationBatch, Settings, StationBatch
from ooc.network.exclusions import Exclusions
from ooc.network.faults import MOST_LISTED, Faults, place
from ooc.network.interning import Interner, grown
from ooc.network.kinds import CODE, KINDS, signature, trait
from ooc.network.row_checks import LARGEST_NUMBER, check_clusters, check_rows
from ooc.network.stored import Network, Rows, describe
from ooc.store import Store


class Intake:
    """The readers' Sink. `after_batch` is told the number of observations so far.

    With `whole_measurements`, the rows of a vector or a position go into one cluster even if they are uncorrelated.
    """

    def __init__(
        self,
        store: Store,
        after_batch: Callable[[int], None],
        values_needed: bool = True,
        exclusions: Exclusions | None = None,
        whole_measurements: bool = False,
    ) -> None:
        self._exclusions, self._whole_measurements = exclusions, whole_measurements
        self._has_ids, self._excluded = False, 0
        self._values_needed = values_needed
        self._max_variance: Floats | None = None
        self.faults = Faults()
        self._store, self._after_batch = store, after_batch
        self._settings: tuple[Path, Settings] | None = None
        self._ids, self._sets, self._group_labels = Interner(), Interner(), Interner()
        self._other_groups = 0
        self._position = np.zeros((0, 3))
        self._role = np.zeros((0, 3), np.int8)
        self._file, self._line = np.zeros(0, np.int32), np.zeros(0, np.uint32)
        self._listing = [np.zeros(0, np.int32)]
        self._files: dict[str, int] = {}
        self._batch_file: list[int] = []
        self._batch_rows: list[int] = []
        self._warnings: list[str] = []
        self._geoid: Floats | None = None
        self._unread: list[dict[str, Any]] = []
        self._kinds: set[int] = set()
        self._labels: dict[str, dict[str, str]] = {"reference frames": {}, "epochs": {}}  # each label's first file

    def configure(self, file: Path, settings: Settings) -> None:
        first_file, first = self._settings = self._settings or (file, settings)
        if differing := [name for name, value in vars(settings).items() if getattr(first, name) != value]:
            self.fault(file, 0, f"cannot be adjusted with {first_file}: they differ in {', '.join(differing)}")

    def fault(self, file: Path, line: int, message: str) -> None:
        self.faults.add(file, line, message)
        # The surplus lets a batch's own checks add earlier lines before the list is cut.
        if len(self.faults) >= 10 * MOST_LISTED:
            self.faults.raise_any()

    def leave_out(self, file: Path, line: int, observation: str, reason: str) -> None:
        self._unread.append(
            {"what": "observation", "id": observation, "file": str(file), "line": line, "reason": reason}
        )

    def label(self, file: Path, frame: str, epoch: str) -> None:
        for seen, label in zip(self._labels.values(), (frame.upper(), epoch), strict=True):
            if label:
                seen.setdefault(label, file.name)

    def warn(self, message: str) -> None:
        self._warnings.append(message)

    def add_stations(self, batch: StationBatch) -> None:
        code = self._ids.codes(batch.id)
        self._make_room()

        def report(bad: Mask, message: Callable[[int], str]) -> None:
            for row in np.flatnonzero(bad)[:MOST_LISTED]:
                self.faults.add(batch.file, batch.line[row], message(int(row)))

        report(code < 0, lambda _: "a station has no id")
        too_large = any_in_row(abs(batch.position) > LARGEST_NUMBER)
        report(too_large, lambda i: f"station {batch.id[i]}: a coordinate is out of range")
        named = np.flatnonzero(code >= 0)
        first = np.sort(named[np.unique(code[named], return_index=True)[1]])
        first = first[self._file[code[first]] < 0]
        new = code[first]
        self._position[new], self._role[new] = batch.position[first], batch.role[first]
        self._file[new], self._line[new] = self._file_number(batch.file), batch.line[first]
        self._listing.append(new)
        if batch.geoid is not None and batch.geoid.any():
            not_finite = any_in_row(~np.isfinite(batch.geoid))
            report(not_finite, lambda i: f"station {batch.id[i]}: a geoid value is not finite")
            self._geoid = grown(np.zeros((0, 3)) if self._geoid is None else self._geoid, len(self._position))
            self._geoid[new] = batch.geoid[first]
        if batch.max_variance is not None:
            report(batch.max_variance <= 0, lambda i: f"station {batch.id[i]}: max_variance must be positive")
            so_far = np.zeros(0) if self._max_variance is None else self._max_variance
            self._max_variance = grown(so_far, len(self._position), np.nan)
            self._max_variance[new] = batch.max_variance[first]
        if len(new) < len(named):
            known = self._position[code]
            moved = ((known != batch.position) & ~(np.isnan(known) & np.isnan(batch.position))).any(axis=1)
            differs = (code >= 0) & (moved | (self._role[code] != batch.role).any(axis=1))
            files = list(self._files)
            report(
                differs,
                lambda i: (
                    f"station {batch.id[i]} is given twice with different "
                    f"{'coordinates' if moved[i] else 'held components'}; "
                    f"the first is at {place(files[self._file[code[i]]], self._line[code[i]])}"
                ),
            )
        self._end_batch()

    def add_observations(self, batch: ObservationBatch) -> None:
        if not len(batch.kind):
            return
        kind = np.asarray(batch.kind, np.uint8)
        needed = trait("stations")[kind]
        ends = self._ends(batch, max(2, needed.max()))
        oriented = trait("oriented")[kind]
        labels = pa.repeat("", len(kind)) if batch.set is None else batch.set.cast(pa.string()).fill_null("")
        sets = self._set_numbers(ends[:, 0], labels, oriented)
        rows = Rows(kind, ends, batch.value, batch.sd, sets, batch.line.astype(np.uint32), labels)

        def report(bad: Mask | Ints, message: str) -> None:
            for row in (np.flatnonzero(bad) if bad.dtype == bool else bad)[:MOST_LISTED]:
                observation = describe(kind[row], ends[row], self._ids.strings())
                self.faults.add(batch.file, batch.line[row], f"{observation}: {message}")

        self._kinds.update(np.flatnonzero(np.bincount(kind)).tolist())
        rows.label, rows.cost = None if batch.label is None else self._group_labels.codes(batch.label), batch.cost
        if self._values_needed:
            report(np.isnan(rows.value), "the value is missing; for a network not yet observed, use `ooc plan`")
        if batch.coefficients is None:
            rows.extras = _extras(batch)
            check_rows(rows, needed, report)
        else:
            rows.extras = batch.coefficients  # `least_squares` has checked them, in its caller's terms
        starts, component = np.arange(len(kind) + 1), None
        if self._whole_measurements or self._exclusions:
            component = measurements.components_of(kind, ends, rows.line)
        if self._whole_measurements and component is not None:
            rows.component = component
            batch.links, batch.covariance = measurements.linked(component, batch.links, batch.covariance)
        if batch.links is not None and batch.covariance is not None and batch.links.any():
            row, column = correlations.entries(batch.links)
            rows.links = batch.links.astype(np.int32)
            with np.errstate(all="ignore"):
                rows.correlation = batch.covariance / (rows.sd[row] * rows.sd[column])
            starts = correlations.cluster_starts(rows.links)
            check_clusters(rows, starts, report)
        if self._exclusions and component is not None:
            self._exclude(rows, self._exclusions.factors(batch, component), component)
        if batch.id is not None:
            rows.id, self._has_ids = batch.id.cast(pa.string()).fill_null(""), True
        self._number_groups(rows, starts)
        rows.save(self._store, len(self._batch_rows))
        self._batch_file.append(self._file_number(batch.file))
        self._batch_rows.append(len(kind))
        self._end_batch()

    def network(self) -> Network:
        self._make_room()
        count = self._ids.count
        return Network(
            settings=self._settings[1] if self._settings else Settings(),
            id=self._ids.strings(),
            position=self._position[:count],
            role=self._role[:count],
            listing=np.concatenate(self._listing),
            file=self._file[:count],
            line=self._line[:count],
            files=list(self._files),
            batch_file=np.array(self._batch_file, np.int32),
            batch_start=starts_of(np.array(self._batch_rows, np.int64)),
            set_count=self._sets.count,
            group_count=self._sets.count + self._other_groups,
            warnings=[*self._warnings, *self._label_warnings()],
            unread=self._unread,
            labels=[list(seen) for seen in self._labels.values()],
            signatures={KINDS[code].name: signature(KINDS[code]) for code in sorted(self._kinds)},
            group_labels=self._group_labels.strings(),
            max_variance=None if self._max_variance is None else grown(self._max_variance, count, np.nan)[:count],
            geoid=None if self._geoid is None else grown(self._geoid, count)[:count],
            has_ids=self._has_ids,
            excluded=self._excluded,
        )

    def _exclude(self, rows: Rows, factors: Floats, component: Ints) -> None:
        """A finite factor only weights a measurement down, and frees it of its correlations with the others."""
        if (out := np.isinf(factors)).any():
            rows.excluded, self._excluded = out, self._excluded + int(out.sum())
        if (lessened := (factors > 1) & ~out).any():
            rows.sd = rows.sd * np.where(lessened, factors, 1)
            if rows.links is not None and rows.correlation is not None:
                row, column = correlations.entries(rows.links)
                rows.correlation[(lessened[row] | lessened[column]) & (row - column > component[row])] = 0

    def _ends(self, batch: ObservationBatch, width: int) -> Ints:
        if batch.coefficients is not None:
            return self._ids.codes(batch.start).reshape(batch.coefficients.shape)
        nobody = np.full(len(batch.kind), -1, np.int32)
        columns = [batch.start, batch.end, batch.back][:width]
        return np.column_stack([nobody if ids is None else self._ids.codes(ids) for ids in columns])

    def _label_warnings(self) -> Iterator[str]:
        for what, seen in self._labels.items():
            if len(seen) > 1:
                named = ", ".join(f"{label} ({file})" for label, file in list(seen.items())[:12])
                more = f" and {len(seen) - 12:,} more" if len(seen) > 12 else ""
                yield f"the input names several {what}, and nothing is transformed: {named}{more}"

    def _set_numbers(self, start: Ints, labels: pa.Array, oriented: Mask) -> Ints:
        """Each direction's set, known by its station and label; -1 for other rows."""
        numbers = np.full(len(start), -1, np.int32)
        rows = np.flatnonzero(oriented)
        if len(rows):
            label = pc.dictionary_encode(labels).indices.to_numpy()
            runs = run_starts(start[rows].astype(np.int64) << 32 | label[rows])
            first = rows[runs[:-1]]
            keys = pc.binary_join_element_wise(pa.array(start[first]).cast(pa.string()), labels.take(first), " ")
            numbers[rows] = np.repeat(self._sets.codes(keys), np.diff(runs))
        return numbers

    def _number_groups(self, rows: Rows, starts: Ints) -> None:
        """A cluster joins the set of the directions in it; any other cluster or row is a group of its own."""
        group = rows.group if rows.links is None else np.maximum.reduceat(rows.group, starts[:-1])
        others = np.flatnonzero(group < 0)
        group[others] = -1 - self._other_groups - np.arange(len(others))
        self._other_groups += len(others)
        rows.group = np.repeat(group, np.diff(starts))

    def _make_room(self) -> None:
        count = self._ids.count
        self._position, self._role = grown(self._position, count, np.nan), grown(self._role, count)
        self._file, self._line = grown(self._file, count, -1), grown(self._line, count)

    def _file_number(self, file: Path) -> int:
        return self._files.setdefault(str(file), len(self._files))

    def _end_batch(self) -> None:
        if len(self.faults) >= MOST_LISTED:
            self.faults.raise_any()
        self._after_batch(sum(self._batch_rows))


def _extras(batch: ObservationBatch) -> Floats | None:
    laplace = batch.kind == CODE["laplace_azimuth"]
    if not laplace.any() and (batch.heights is None or not batch.heights.any()):
        return None
    extras = np.zeros((len(laplace), 3))
    if batch.heights is not None:
        extras[:, :2] = batch.heights
    extras[laplace, 2] = np.nan if batch.longitude is None else batch.longitude[laplace]
    return extras
