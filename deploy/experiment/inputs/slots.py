"""A trace that has a column for each minute, and in it the number of calls."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from deploy.experiment.inputs.batch import Batch, Floats
from deploy.experiment.inputs.table import Table
from deploy.experiment.inputs.units import SECONDS
from leafward.errors import InputError

_NUMBERED = re.compile(r"(?i)([a-z]*)[ _.-]?(\d{1,9}(?:\.\d+)?(?:e\+?0?\d)?)")
_CLOCK = re.compile(r"(\d\d?):([0-5]\d)(?::([0-5]\d))?")
_NO_UNIT = ("", "m", "t", "x", "slot")
"""R puts an X before a heading that is a number."""
_MOST = 1e9


def first_slot(header: Sequence[str]) -> int | None:
    """Where a header starts to count: `1, 2, 3`, `minute_1, minute_2` or `00:00, 00:01`."""
    first = next((index for index, heading in enumerate(header) if _slot(heading)), None)
    if first is None:
        return None
    numbers = list(_series(header, first).values())
    return first if len(numbers) > 1 and all(a < b for a, b in pairwise(numbers)) else None


def _slot(heading: str) -> tuple[str, float] | None:
    if clock := _CLOCK.fullmatch(heading):
        return "s", int(clock[1]) * 3600 + int(clock[2]) * 60 + int(clock[3] or 0)
    match = _NUMBERED.fullmatch(heading)
    if (
        match
        and ((word := match[1].lower()) in SECONDS or word in _NO_UNIT)
        and not float(match[2]) % 1
    ):
        return word, float(match[2])
    return None


def _series(header: Sequence[str], first: int) -> dict[int, float]:
    """By column, the number of each heading that is spelled like the first."""
    slots = {index: slot for index in range(first, len(header)) if (slot := _slot(header[index]))}
    word = slots[first][0] if first in slots else None
    return {index: number for index, (each, number) in slots.items() if each == word}


class Slots:
    """Keeps only the cells that have calls, which in real traces are few."""

    def __init__(self, table: Table, unit: str | None) -> None:
        first = table.columns["minutes"]
        series = _series(table.header, first)
        if not series:
            raise InputError(
                f"{table.source}: {table.header[first]!r} does not number a minute. Name the "
                "columns 1, 2, 3 and so on."
            )
        self.columns = list(series)
        numbers = np.array(list(series.values()), float)
        step = float(np.diff(np.sort(numbers)).min()) if len(series) > 1 else 1.0
        word, _ = _slot(table.header[first]) or ("", 0)
        named = SECONDS.get(unit or word)
        if not named and step != 1:
            raise InputError(
                f"{table.source}: the columns from {table.header[first]!r} on count in steps of "
                f"{step:g}, of seconds or of minutes. Give --time-unit s or --time-unit min."
            )
        unit_s = (named or SECONDS["min"]).size
        self.step_s, self._starts_s = step * unit_s, numbers * unit_s
        self.reading = (
            f"to {table.header[self.columns[-1]]!r}, as counts of calls in {self.step_s:g} s each"
            f"{'' if named else ' (assumed)'}"
        )
        self._table, self._rows = table, 0
        self._day = table.text(table.rows[0], "date")
        self._parts: list[tuple[NDArray[np.int32], ...]] = []

    def add(self, batch: Batch) -> None:
        table, width = self._table, len(self.columns)
        if others := [i for i, day in enumerate(batch.texts("date")) if day != self._day]:
            problem = (
                f"is another day than {self._day!r}, and the columns count the calls of one. Keep "
                "the rows of one day. To add all days up: --column date="
            )
            raise table.error(batch.row(others[0]), "date", problem)
        grid = np.array(batch.cells, object).reshape(len(batch), -1)[:, self.columns].ravel()
        filled = np.flatnonzero(grid != "0")
        rows, slots = np.divmod(filled, width)
        view = replace(table, header=["calls in a minute"], rows=[], columns={"count": 0})
        lines = batch.lines[rows]
        counts = np.nan_to_num(read_counts(Batch(view, lines, grid[filled].tolist())))
        parts = (rows + self._rows, slots, counts)
        self._parts.append(tuple(part[counts > 0].astype(np.int32) for part in parts))
        self._rows += len(batch)

    def cells(self) -> tuple[NDArray[np.int32], Floats, NDArray[np.int32]]:
        """Of each that has calls: its row, the time at which it starts, and its count."""
        rows, slots, counts = map(np.concatenate, zip(*self._parts, strict=True))
        return rows, self._starts_s[slots], counts


def read_counts(batch: Batch) -> Floats:
    """NaN for a blank."""
    counts = batch.numbers("count")
    if (odd := np.flatnonzero((counts < 0) | (counts > _MOST) | (counts % 1 > 0))).size:
        problem = "is not a number of calls. Give a whole number, 0 or more."
        raise batch.table.error(batch.row(int(odd[0])), "count", problem)
    return counts
