"""A trace's file, read once from end to end and kept in a few bytes a row."""

import logging
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import numpy as np
from msgspec import Struct
from numpy.typing import NDArray

from deploy.experiment.inputs import times
from deploy.experiment.inputs.batch import Batch, Floats, Indices, Mask, Texts
from deploy.experiment.inputs.columns import parse_choices, with_units
from deploy.experiment.inputs.delimited import stream_table
from deploy.experiment.inputs.places import Places, has_places
from deploy.experiment.inputs.slots import Slots, read_counts
from deploy.experiment.inputs.table import Table
from deploy.experiment.inputs.trace_columns import NEEDS, ROLES, settle
from deploy.experiment.progress import progress
from leafward.errors import InputError
from leafward.scenario.mistakes import listed
from leafward.scenario.text import read_blocks

_log = logging.getLogger("leafward")

LABELS = ("client", "app", "function", "payload", "partition")
_LARGE_BYTES = 5_000_000


class TraceOptions(Struct, frozen=True):
    file: Path
    speedup: float = 1.0
    columns: tuple[str, ...] = ()
    """Each is `ROLE=HEADING`."""
    encoding: str | None = None
    date_order: str | None = None
    time_unit: str | None = None
    units: tuple[str, ...] = ()
    """Each is `ROLE=UNIT`."""


class Recording:
    """An *entry* is a row, or in a trace with a column for each minute, a cell that has calls."""

    rows: NDArray[np.int32]
    """Of each entry."""
    starts_s: Floats
    """Of each entry, from the earliest."""
    counts: NDArray[np.int32]
    """Of each entry."""
    lines: NDArray[np.int32]
    """Of each row."""

    def __init__(self, trace: TraceOptions, places: Places | None = None) -> None:
        """With `places` it is read to be replayed, and without them for its functions."""
        times.check_options(trace.time_unit, trace.date_order)
        self.step_s = 0.0
        """How long each entry's calls are spread over."""
        self.durations_s: Floats | None = None
        """Of each row, with NaN where it has none."""
        self._readings: dict[str, str] = {}
        self._lines: list[NDArray[np.int32]] = []
        self._skipped: list[NDArray[np.int32]] = []
        self._counts: list[NDArray[np.int32]] = []
        self._durations: list[Floats] = []
        self._has_end: list[Mask] = []
        with _opened(trace, places) as (table, batches):
            self.table = table
            self._labels = {role: Texts() for role in LABELS if role in table.columns}
            self._slots = Slots(table, trace.time_unit) if "minutes" in table.columns else None
            self._times = {
                role: times.time_column(table, role, trace.time_unit, trace.date_order)
                for role in ("time", "end")
                if role in table.columns
            }
            for batch in batches:
                self._add(batch, places if has_places(table) else None)
        self._finish()

    def labels(self, role: str, rows: Indices) -> list[str]:
        """Of these rows, which are in rising order. Empty texts if there is no such column."""
        return self._labels[role].at(rows) if role in self._labels else [""] * len(rows)

    def describe(self) -> str:
        table, slots = self.table, set(self._slots.columns if self._slots else ())
        ignored = table.listed([index for index in table.ignored() if index not in slots])
        return f"Read {table.describe(self._readings)}.{ignored and f' Ignored {ignored}.'}"

    def _add(self, batch: Batch, places: Places | None) -> None:
        columns, lines = self.table.columns, batch.lines
        needed = ["time"] if "time" in columns else ["end", "duration"] if self._times else []
        is_whole = np.ones(len(batch), bool)
        for role in columns.keys() & {*needed, "count"}:
            is_whole &= batch.filled(role)
        batch = batch.only(is_whole)
        if places and batch:
            batch = places.keep(batch)
        if len(batch) < len(lines):
            self._skipped.append(np.setdiff1d(lines, batch.lines))
        if not batch:
            return
        self._lines.append(batch.lines)
        for role, texts in self._labels.items():
            texts.extend(batch.texts(role))
        for role, column in self._times.items():
            is_filled = np.ones(len(batch), bool) if role in needed else batch.filled(role)
            if role not in needed:
                self._has_end.append(is_filled)
            if is_filled.any():
                column.add(batch.only(is_filled))
        if self._slots:
            self._slots.add(batch)
        if "count" in columns:
            self._counts.append(read_counts(batch).astype(np.int32))
        if "duration" in columns:
            self._durations.append(durations := batch.numbers("duration"))
            if (durations < 0).any():
                row = batch.row(int((durations < 0).argmax()))
                raise self.table.error(row, "duration", "is below 0. Mend it, or leave it empty.")

    def _finish(self) -> None:
        source = self.table.source
        if not self._lines:
            raise InputError(f"{source}: no row has both a time and a place. Check the columns.")
        self.lines = np.concatenate(self._lines)
        if self._skipped:
            skipped = np.concatenate(self._skipped)
            more = f" and {len(skipped) - 6:,} more" if len(skipped) > 6 else ""
            lacking = "no time, no count" if "count" in self.table.columns else "no time"
            _log.warning(
                f"warning: {source}: {len(skipped):,} of {len(skipped) + len(self.lines):,} rows "
                f"have {lacking} or no place, and are left out: lines "
                f"{listed(map(str, skipped[:6]))}{more}."
            )
        if self._slots:
            self.rows, self.starts_s, self.counts = self._slots.cells()
            self.step_s, self._readings["minutes"] = self._slots.step_s, self._slots.reading
            self._read_durations(None)
        else:
            self.starts_s = self._read_starts()
            self.rows = np.arange(len(self.lines), dtype=np.int32)
            self.counts = np.ones(len(self.lines), np.int32)
            if self._counts:
                self._read_counts()
        if not len(self.rows):
            raise InputError(
                f"{source}: every count is 0, so there are no calls. Check the export."
            )
        self.starts_s -= self.starts_s.min()

    def _read_starts(self) -> Floats:
        role, column = next(iter(self._times.items()))
        seconds = column.seconds()
        times.check_gaps(column, seconds, self.lines)
        self._readings[role] = column.reading
        self._read_durations(column.unit_s)
        if role == "time":
            if "end" in self._times and (ended := np.concatenate(self._has_end)).any():
                end = self._times["end"]
                self.durations_s = np.full(len(seconds), np.nan)
                lasting_s = end.seconds() - seconds[ended] + (end.origin_s - column.origin_s)
                self.durations_s[ended] = np.where(lasting_s < -1e-3, np.nan, lasting_s.clip(0))
                self._readings["end"] = end.reading
            return seconds
        if self.durations_s is None:
            _log.warning(
                f"warning: {self.table.source}: {self.table.heading('end')!r} says when calls "
                "ended, and no column how long they took, so they are sent at their ends. Name one "
                "with --column duration=HEADING."
            )
            return seconds
        self._readings["end"] += " less the duration"
        return seconds - self.durations_s

    def _read_durations(self, time_unit_s: float | None) -> None:
        """Durations that name no unit are taken for seconds only beside times in seconds."""
        table = self.table
        if "duration" not in table.columns:
            return
        self.durations_s = np.concatenate(self._durations)
        is_bare = any(table.text(row, "duration")[-1:].isdigit() for row in table.rows)
        if is_bare and not table.unit("duration") and time_unit_s != 1:
            raise InputError(
                f"{table.source}: {table.heading('duration')!r} may be in seconds or in a finer "
                "unit. Say which, as in --unit duration=s or --unit duration=ms."
            )

    def _read_counts(self) -> None:
        counts = np.concatenate(self._counts)
        if counts.max() > 1:
            steps_s = np.diff(np.unique(self.starts_s.round(6)))
            self.step_s = float(steps_s.min()) if len(steps_s) else 1.0
            self._readings["count"] = f"spread over {self.step_s:g} s"
        self.rows = self.rows[counts > 0]
        self.starts_s, self.counts = self.starts_s[self.rows], counts[self.rows]


@contextmanager
def _opened(trace: TraceOptions, places: Places | None) -> Iterator[tuple[Table, Iterator[Batch]]]:
    roles, choices = with_units(ROLES, trace.units), parse_choices(trace.columns, ROLES)
    if choices.get("time") or choices.get("end"):
        choices = {"minutes": "", "time": ""} | choices
    size = 0
    with suppress(OSError):  # Its reader says what is wrong with the path.
        size = trace.file.stat().st_size
    if size > _LARGE_BYTES:
        _log.warning(f"Reading {trace.file} ({size / 1e6:,.0f} MB).")
    with progress("Reading the trace", max(size, 1)) as advance:

        def on_read(done: int) -> None:
            advance(done, f"{done / 1e6:,.0f} MB")

        with closing(read_blocks(trace.file, trace.encoding, on_read=on_read)) as blocks:
            table, batches = stream_table(str(trace.file), blocks, roles, NEEDS, choices)
            settle(table, choices, for_functions=places is None)
            if places and not has_places(table) and "node" not in choices:
                places.find_column(table)
            yield table, batches
