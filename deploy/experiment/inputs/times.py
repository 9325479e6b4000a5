"""A column of times, whether numbers or dates, as seconds from its earliest."""

import logging
import re
from typing import Protocol
from unicodedata import normalize

import numpy as np
from numpy.typing import NDArray

from deploy.experiment.inputs.batch import Batch, Floats
from deploy.experiment.inputs.columns import words_of
from deploy.experiment.inputs.moments import (
    COMPACT,
    COMPACT_DAY,
    DATE_ORDERS,
    NUMERIC_DATE,
    Moments,
)
from deploy.experiment.inputs.table import BLANKS, Table
from deploy.experiment.inputs.units import SECONDS, Unit
from leafward.errors import InputError

_log = logging.getLogger("leafward")

UNITS = ("s", "ms", "us", "ns", "min", "h", "d")
_CLOCKS = {"hhmm": 4, "hhmmss": 6}
_NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d\.?(e[-+]?\d+)?\s*[a-zµμ]*", re.IGNORECASE)
_DAY_OR_HOUR = re.compile(rf"{COMPACT_DAY}(?:[01]\d|2[0-3])?")
_BARE_CLOCK = re.compile(r"[0-2]\d[0-5]\d(?:[0-5]\d)?")
_ROUNDED = re.compile(r"1[.,]\d{1,5}E\+(?:09|1\d)")
"""A Unix time, as a spreadsheet shows and then saves it."""
_GAP = re.compile(r"\b(?:inter ?arrival|gap|since (?:the )?(?:last|previous))\b")
_UNIX_UNITS = ((1e17, "ns"), (1e14, "us"), (1e11, "ms"))
"""Above each, a time in the next coarser unit would be thousands of years from now."""
_DAY_S, _YEAR_S = 86_400.0, 31_557_600.0


class TimeColumn(Protocol):
    """Takes its rows a batch at a time. Its attributes stand once `seconds` has been called."""

    reading: str
    origin_s: float
    """The earliest time, on a scale that two columns of one spelling share."""
    unit_s: float | None
    """Of plain numbers."""

    def add(self, batch: Batch) -> None: ...

    def seconds(self) -> Floats: ...

    def error(self, index: int, line: int, problem: str) -> InputError: ...


def check_options(unit: str | None, date_order: str | None) -> None:
    if unit not in (None, *UNITS, *_CLOCKS):
        raise InputError(f"--time-unit {unit}: choose from {', '.join((*UNITS, *_CLOCKS))}.")
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"--date-order {date_order}: choose from {', '.join(DATE_ORDERS)}.")


def time_column(table: Table, role: str, unit: str | None, date_order: str | None) -> TimeColumn:
    """Most of the table's first rows decide how it is read, so that no stray one can."""
    rows = [row for row in table.rows if table.text(row, role).lower() not in BLANKS]
    texts = [normalize("NFKC", table.text(row, role)) for row in rows]
    words = words_of(table.heading(role))
    if clock := next((word for word in (unit, *words) if word in _CLOCKS), None):
        return Moments(table, role, date_order, _CLOCKS[clock])
    if {"mm", "ss"} <= set(words) and {"h", "hh"}.isdisjoint(words) and rows:
        raise table.error(rows[0], role, "has no hours. Write it like 0:01:15, or in seconds.")
    if 2 * sum(bool(_ROUNDED.fullmatch(text)) for text in texts) > len(texts):
        problem = "has lost its last digits in a spreadsheet. Export the column as whole numbers."
        raise table.error(rows[0], role, problem)
    numbers = [
        text for text in texts if _NUMBER.fullmatch(text) and not NUMERIC_DATE.fullmatch(text)
    ]
    if 2 * len(numbers) < len(texts):
        return Moments(table, role, date_order)
    if unit or table.unit(role) or not texts:
        return _Numbers(table, role, unit)
    if 2 * sum(len(text) > 10 and bool(COMPACT.fullmatch(text)) for text in texts) >= len(texts):
        return Moments(table, role, date_order)
    if _may_be_dates(texts):
        if date_order or any(word.startswith(("date", "day", "yyyy")) for word in words):
            return Moments(table, role, date_order)
        problem = "may be seconds, or a date. Give --time-unit s, or --date-order ymd."
        raise table.error(rows[0], role, problem)
    if len(widths := set(map(len, texts))) == 1 and all(map(_BARE_CLOCK.fullmatch, texts)):
        digits, is_padded = widths.pop(), any(text.startswith("0") for text in texts)
        if "date" in table.columns and (digits == 6 or is_padded):
            return Moments(table, role, date_order, digits)
        if is_padded and len({text[:4] for text in texts}) > 1:
            name = "hhmmss"[:digits]
            problem = f"may be seconds, or a time of day. Give --time-unit s or --time-unit {name}."
            raise table.error(rows[0], role, problem)
    return _Numbers(table, role, None)


def _may_be_dates(texts: list[str]) -> bool:
    """Every text of a date's length must be one, since seconds soon spell a day such as 32."""
    alike = [text for text in texts if len(text) in (8, 10)]
    return 2 * len(alike) > len(texts) and all(map(_DAY_OR_HOUR.fullmatch, alike))


def check_gaps(column: TimeColumn, seconds: Floats, lines: NDArray[np.int32]) -> None:
    """A time that stands for "unknown", such as 0 or 1970-01-01, would make a run of decades."""
    if (span_s := seconds.max()) < 30 * _DAY_S:
        return
    ordered = np.sort(seconds)
    before = int(np.diff(ordered).argmax()) + 1
    gap_s, is_early = ordered[before] - ordered[before - 1], 2 * before <= len(seconds)
    index = int(seconds.argmin() if is_early else seconds.argmax())
    side = "before" if is_early else "after"
    if gap_s > 10 * _YEAR_S:
        problem = (
            f"is {gap_s / _YEAR_S:,.0f} years {side} the other rows. Mend it, or delete its row."
        )
        if (
            column.unit_s
            and len(seconds) > 1
            and 3 * min(before, len(seconds) - before) > len(seconds)
        ):
            problem += " If the times are in a finer unit, give --time-unit."
        raise column.error(index, int(lines[index]), problem)
    if span_s > 100 * _YEAR_S:
        problem = f"is {span_s / _YEAR_S:,.0f} years after the earliest row. Give --time-unit."
        raise column.error(last := int(seconds.argmax()), int(lines[last]), problem)
    if gap_s > 0.9 * span_s and len(seconds) > 2:
        problem = f"is {gap_s / _DAY_S:,.0f} days {side} most rows, with no call in between."
        _log.warning(f"warning: {column.error(index, int(lines[index]), problem)}")


class _Numbers:
    def __init__(self, table: Table, role: str, unit: str | None) -> None:
        self._table, self._role = table, role
        self._given = SECONDS[unit] if unit else None
        self._parts: list[Floats] = []
        self._lines: list[NDArray[np.int32]] = []
        self._dates: set[str] = set()
        self.reading = ""
        self.origin_s = 0.0
        self.unit_s: float | None = None

    def add(self, batch: Batch) -> None:
        self._parts.append(batch.numbers(self._role))
        self._lines.append(batch.lines)
        if "date" in self._table.columns and len(self._dates) < 2:
            self._dates.update(batch.texts("date"))

    def seconds(self) -> Floats:
        numbers = np.concatenate(self._parts)
        self._parts = [numbers]
        if numbers.max() < 1e8 and len(self._dates) > 1:
            raise self._refusal(
                0,
                "is a plain number beside a date. Write 13:30:00, give --time-unit hhmm or hhmmss, "
                "or ignore dates: --column date=",
            )
        named = self._table.unit(self._role)
        unit = self._given or named or self._guess(numbers)
        if named and not self._given and numbers.max() > 1e11:
            problem = f"in {named.name} is thousands of years. Mend it, or give --time-unit."
            raise self._refusal(int(numbers.argmax()), problem)
        scale = unit.size / (named.size if named else 1)
        self.reading = self.reading or f"in {unit.name}"
        words = words_of(self._table.heading(self._role))
        if _GAP.search(" ".join(words)):
            numbers = numbers.cumsum()
            self.reading += ", each since the row before"
        elif {"delta", "diff"}.intersection(words) and (falls := np.diff(numbers) < 0).any():
            raise self._refusal(
                int(falls.argmax()) + 1,
                "may count from the start or from the row before. Name the column `time` or "
                "`inter_arrival_time`.",
            )
        least = float(numbers.min())
        self.origin_s, self.unit_s = least * scale, unit.size
        return (numbers - least) * scale

    def error(self, index: int, line: int, problem: str) -> InputError:
        written = self._parts[0][index] / self._table.scale(self._role)
        return self._table.error_at(line, self._role, f"{written:.15g}", problem)

    def _refusal(self, index: int, problem: str) -> InputError:
        return self.error(index, int(np.concatenate(self._lines)[index]), problem)

    def _guess(self, numbers: Floats) -> Unit:
        """Seconds, unless all are of the size that Unix time has in a finer unit."""
        usual = float(np.quantile(numbers, 0.5, method="higher"))
        name = _unix_unit(usual)
        for index in (int(numbers.argmin()), int(numbers.argmax())):
            if _unix_unit(numbers[index]) != name:
                raise self._refusal(
                    index,
                    f"does not fit the other times, which are near {usual:.15g}. Mend it, or "
                    "delete its row. If all are in one unit, give --time-unit.",
                )
        if name != "s" and not 20 * _YEAR_S < usual * SECONDS[name].size < 130 * _YEAR_S:
            problem = "is too large for seconds, and is no Unix time of our age. Give --time-unit."
            raise self._refusal(0, problem)
        near = numbers[np.abs(numbers - usual) < 32]
        if 30_000 < usual < 60_000 and (near % 1).any():
            rest = numbers[np.abs(numbers - usual) >= 32]
            if np.ptp(near) < 32 and len(rest) < len(near) and (np.abs(rest - usual) > 1e4).all():
                problem = (
                    "may be seconds, or a spreadsheet's days. Give --time-unit s or --time-unit d."
                )
                raise self._refusal(int(np.abs(numbers - usual).argmin()), problem)
        self.reading = "in s (assumed)" if name == "s" else f"as Unix time in {name}"
        return SECONDS[name]


def _unix_unit(number: float) -> str:
    return next((name for least, name in _UNIX_UNITS if number > least), "s")
