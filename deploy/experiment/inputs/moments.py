"""A column of dates and times of day, in whichever spelling, as seconds."""

import logging
import re
from collections.abc import Hashable, Iterable
from datetime import date, datetime, time
from functools import lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
from dateutil import parser
from numpy.typing import NDArray

from deploy.experiment.inputs.batch import Batch, Floats, coded, plain_numbers
from deploy.experiment.inputs.table import Table
from leafward.errors import InputError

_log = logging.getLogger("leafward")

DATE_ORDERS = ("dmy", "mdy", "ymd")
COMPACT_DAY = r"(?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01])"
COMPACT = re.compile(
    rf"({COMPACT_DAY})[T _-]?([01]\d|2[0-4])(?:([0-5]\d)(?:([0-5]\d)(\d{{3}})?)?)?([^\d:].*)?"
)
NUMERIC_DATE = re.compile(r"(\d{1,4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?")
_CLOCK = re.compile(
    r"T?(?P<hours>\d{1,3}):(?P<minutes>[0-5]?\d)(?::(?P<seconds>(?:[0-5]?\d|60)(?:[.,]\d+)?))?"
    r"(?![\d:])\s*(?:(?P<half>[AaPp])\.?[Mm]\b\.?)?\s*(?P<zone>Z\b|UTC?|GMT|[A-Z]{1,4}T\b)?"
    r"\s*(?:(?P<sign>[-+])(?P<zone_hours>\d\d?):?(?P<zone_minutes>\d\d)?\b)?"
)
_OTHER_CLOCKS = (
    (re.compile(r"(?<=\d{4}):(?=\d\d:\d\d:\d\d)"), " "),  # 01/Feb/2024:13:30:00
    (re.compile(r"(?<=\d[ T])(\d\d?)\.(\d\d)\.(\d\d)\b"), r"\1:\2:\3"),  # 2024-02-01 13.30.00
    (re.compile(r"(?<=\s)(\d\d?)(?=\s?[AaPp][Mm]\b)"), r"\1:00"),  # 1 Feb 2024 9 AM
)
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30).toordinal()
_NO_DAY = re.compile(r"1899-12-3[01]|1900-01-01|1970-01-01|(?:12/30|30[/.]12)[/.]1899")
"""What spreadsheets and databases write before a time of day that has no date."""
_MIDNIGHT = re.compile(r"[ T]0?0:00(?::00(?:\.0+)?)?$")
"""What they write after a date that has no time of day."""
_UNIVERSAL = ("Z", "UT", "UTC", "GMT")
# Each finds, on every line, what comes before the minutes, the minutes, the seconds and the rest.
_WITHIN_THE_HOUR = [
    re.compile(rf"^(?:{pattern})?(.*)$", re.MULTILINE)
    for pattern in (
        rf"({COMPACT_DAY}[T _-]?\d\d)([0-5]\d)([0-5]\d(?:\.\d+)?)?(?!\d)",
        r"(.*\d[ T]\d\d?)\.([0-5]\d)\.([0-5]\d)\b",
        r"([^:\n]*(?::\d\d(?=:\d\d:\d\d))?):([0-5]?\d)(?::([0-5]?\d(?:[.,]\d+)?))?(?![\d:])",
    )
]


class _Written(NamedTuple):
    line: int
    time: str
    date: str


class _Hour(NamedTuple):
    first: _Written
    day: str
    start_s: float
    zone: str


class Moments:
    """Rows of one hour differ only in their minutes and seconds, so each hour is parsed once."""

    def __init__(self, table: Table, role: str, date_order: str | None, digits: int = 0) -> None:
        """`digits` is 4 or 6 for times of day that have no colons."""
        self._table, self._role = table, role
        self._date_order, self._digits = date_order, digits
        self._hours: list[_Hour] = []
        self._known: dict[Hashable, int] = {}
        self._codes: list[NDArray[np.int32]] = []
        self._within_s: list[Floats] = []
        self.reading = "as dates and times"
        self.origin_s = 0.0
        self.unit_s: float | None = None

    def add(self, batch: Batch) -> None:
        texts, dates = batch.texts(self._role), batch.texts("date")
        if self._digits:
            texts = [self._with_colons(text) for text in texts]
        hours, within_s = _by_hour(texts)
        keys, codes, firsts = coded(zip(hours, dates, strict=True) if any(dates) else hours)
        for key, index in zip(keys, firsts, strict=True):
            if key not in self._known:
                first = _Written(int(batch.lines[index]), texts[index], dates[index])
                day, clock_s, zone = _split(self._table, self._role, first)
                self._known[key] = len(self._hours)
                self._hours.append(_Hour(first, day, round(clock_s - within_s[index], 6), zone))
        self._codes.append(np.array([self._known[key] for key in keys], np.int32)[codes])
        self._within_s.append(within_s)

    def seconds(self) -> Floats:
        """From the earliest."""
        hours = self._hours
        for hour in hours:
            if hour.zone != hours[0].zone or bool(hour.day) != bool(hours[0].day):
                part = "time zone" if hour.zone != hours[0].zone else "date"
                problem = f"and line {hours[0].first.line} do not give the {part} alike."
                line, text, _ = hour.first
                raise self._table.error_at(
                    line, self._role, text, f"{problem} Write all in one way."
                )
        days, codes = self._days(), np.concatenate(self._codes)
        clocks = np.array([hour.start_s for hour in hours])[codes] + np.concatenate(self._within_s)
        seconds: Floats = (days - days[0])[codes] * 86_400 + clocks
        self.origin_s = float(days[0] * 86_400 + seconds.min())
        if not hours[0].day:
            self.reading = "as times of day"
            self._note_midnight(codes, seconds)
        return seconds - float(seconds.min())

    def error(self, index: int, line: int, problem: str) -> InputError:
        """About the first row of that row's hour, which is as far out as it is."""
        return self._error(self._hours[np.concatenate(self._codes)[index]], problem)

    def _note_midnight(self, codes: NDArray[np.int32], seconds: Floats) -> None:
        """Rows may be in any order, so one fall of nearly a day is suspect, but not wrong."""
        falls = np.flatnonzero(np.diff(seconds) < -20 * 3600)
        if len(falls) == 1:
            problem = (
                "follows a time late in the day, and is taken as earlier on that day. If midnight "
                "has passed, add the date, or write 24:30:00 for 00:30:00."
            )
            _log.warning(f"warning: {self._error(self._hours[codes[falls[0] + 1]], problem)}")

    def _error(self, hour: _Hour, problem: str) -> InputError:
        line, text, day = hour.first
        role, text = ("date", day) if day else (self._role, text)
        return self._table.error_at(line, role, text, problem)

    def _days(self) -> NDArray[np.int64]:
        """The order of day and month matters only if both orders are valid and the gaps differ."""
        orders = [self._date_order] if self._date_order else ["dmy", "mdy"]
        if not self._date_order and re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", self._hours[0].day):
            orders = ["dmy"]  # Those who write 04.03.2024 put the day first.
        readings = [[_day_number(hour.day, order) for hour in self._hours] for order in orders]
        valid = [np.array(days, np.int64) for days in readings if None not in days]
        if not valid:
            hour = self._hours[max(days.index(None) for days in readings)]
            problem = "has no valid date or time. Write 2024-02-01 13:30:00, or seconds."
            raise self._error(hour, problem)
        if not self._date_order and self._span("ymd") < min(map(np.ptp, valid)):
            problem = "may have the year first. Give --date-order ymd, dmy or mdy."
            raise self._error(self._hours[0], problem)
        if not np.array_equal(valid[0] - valid[0][0], valid[-1] - valid[-1][0]):
            problem = (
                "may have the day or the month first. Give --date-order dmy or --date-order mdy."
            )
            raise self._error(self._hours[0], problem)
        return valid[0]

    def _span(self, order: str) -> float:
        """In days. Read day first, 24-01-30 and 24-01-31 are valid too, but a year apart."""
        days = [_day_number(hour.day, order) for hour in self._hours]
        return inf if None in days else float(np.ptp(np.array(days)))

    def _with_colons(self, text: str) -> str:
        full = text.zfill(self._digits)
        return f"{full[:2]}:{full[2:4]}:{full[4:] or '00'}" if len(full) == self._digits else text


def _by_hour(texts: list[str]) -> tuple[Iterable[Hashable], Floats]:
    """Of each text, all that it has but for its minutes and seconds, and those in seconds."""
    if (joined := "\n".join(texts)).count("\n") >= len(texts):
        joined = "\n".join(text.replace("\n", " ") for text in texts)
    matches = (pattern.match(joined) for pattern in _WITHIN_THE_HOUR)
    first = next((match for match in matches if match and match[1]), None)
    if first and joined.isascii() and (aligned := _aligned(joined, len(texts), first)):
        return aligned
    parts = (first.re if first else _WITHIN_THE_HOUR[-1]).findall(joined)
    heads, minutes, seconds, tails = zip(*parts, strict=True)
    return zip(heads, tails, strict=True), _figures(minutes) * 60 + _figures(seconds)


def _aligned(joined: str, count: int, first: re.Match[str]) -> tuple[list[bytes], Floats] | None:
    """The same, at a tenth of the cost, if every line has its digits where the first has."""
    whole, _, fraction = (first[3] or "").replace(",", ".").partition(".")
    width, start, end = first.end() + 1, first.start(2), max(first.end(2), first.end(3))
    if len(joined) + 1 != count * width or len(first[2]) != 2 or len(whole) == 1:
        return None
    grid = np.frombuffer(bytearray(f"{joined}\n", "ascii"), np.uint8).reshape(count, width)
    is_digit = (grid >= ord("0")) & (grid <= ord("9"))
    places = start + np.flatnonzero(is_digit[0, start:end])
    digits = grid[:, places] - ord("0")
    if (is_digit != is_digit[0]).any() or (digits[:, :4:2] > 5).any():
        return None
    worth_s = [600, 60, 10, 1, *(10.0 ** -(place + 1) for place in range(len(fraction)))]
    grid[:, places] = ord("0")
    return grid.view(f"S{width}").ravel().tolist(), (digits * worth_s[: len(places)]).sum(1, float)


def _figures(texts: tuple[str, ...]) -> Floats:
    if not any(texts):
        return np.zeros(len(texts))
    return np.nan_to_num(plain_numbers(list(texts), ".,"))


def _split(table: Table, role: str, written: _Written) -> tuple[str, float, str]:
    """The date as written, the seconds into that day, and the zone that they are counted in."""
    text = written.time.replace("−", "-")
    if compact := COMPACT.fullmatch(text):
        day, hour, minute, second, millisecond, rest = compact.groups("")
        text = f"{day} {hour}:{minute or 0}:{second or 0}{millisecond and '.'}{millisecond}{rest}"
    for pattern, usual in _OTHER_CLOCKS:
        text = pattern.sub(usual, text)
    clock = _CLOCK.search(text)
    if not clock:
        if re.fullmatch(r"\d\d?\.\d\d\.\d\d", text):
            problem = "may be a date or a time. Write 2024-02-01 or 13:30:00."
            raise table.error_at(written.line, role, written.time, problem)
        return text, 0.0, ""
    day = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,[]_t")
    if written.date and (not day or _NO_DAY.fullmatch(day)):
        day = _MIDNIGHT.sub("", written.date)
    hours = int(clock["hours"])
    if hours > (12 if clock["half"] else 47 if day else 999):
        problem = "has no valid hour. Write it like 13:30:00."
        raise table.error_at(written.line, role, written.time, problem)
    if clock["half"]:
        hours = hours % 12 + (12 if clock["half"] in "Pp" else 0)
    minutes = hours * 60 + int(clock["minutes"])
    if clock["sign"]:
        offset = int(clock["zone_hours"]) * 60 + int(clock["zone_minutes"] or 0)
        minutes -= offset if clock["sign"] == "+" else -offset
    zone = "UTC" if clock["sign"] or clock["zone"] in _UNIVERSAL else clock["zone"] or ""
    return day, minutes * 60 + float((clock["seconds"] or "0").replace(",", ".")), zone


@lru_cache(maxsize=4096)
def _day_number(text: str, order: str) -> int | None:
    if not text:
        return 0
    try:
        if numeric := NUMERIC_DATE.fullmatch(text):
            if len(numeric[1]) == 4:
                order = "ymd"
            part = dict(zip(order, map(int, numeric.groups()), strict=True))
            year = part["y"] + 2000 if part["y"] < 100 else part["y"]
            return date(year, part["m"], part["d"]).toordinal()
        if re.fullmatch(r"[3-5]\d{4}", text):
            return _SPREADSHEET_DAY_ZERO + int(text)
        if not re.search(r"[^\W\d]{3}|^\d{8}$", text):
            return None
        # A leap year stands in for a missing one, so that 29 February is valid. The day is a
        # Monday, so that bare weekdays run from Monday to Sunday.
        moment = parser.parse(text, default=datetime(2000, 1, 3), ignoretz=True)
        # A time of day that is still here has a spelling that was not understood.
        return moment.toordinal() if moment.time() == time.min else None
    except (ValueError, OverflowError):
        return None
