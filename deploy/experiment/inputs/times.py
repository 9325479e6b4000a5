"""A column of times, in whichever spelling, as seconds from its earliest."""

import re
from collections.abc import Callable, Sequence
from datetime import date, datetime, time
from functools import lru_cache
from unicodedata import normalize

from dateutil import parser

from deploy.experiment.inputs.columns import unit_of
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError

UNITS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "d": 86_400.0}
UNIT_WORDS = UNITS | {"sec": 1.0, "secs": 1.0, "seconds": 1.0, "minutes": 60.0, "hours": 3600.0}
UNIT_WORDS |= {"millis": 1e-3, "msec": 1e-3, "milliseconds": 1e-3, "microseconds": 1e-6}
DATE_ORDERS = ("dmy", "mdy", "ymd")

_NUMBER = re.compile(r"[-+−]?[\d.,' ]*\d\.?(e[-+]?\d+)?\s*[a-z]*", re.IGNORECASE)
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)[T _-]?([0-2]\d)([0-5]\d)([0-5]\d)(\D.*)?")
_NUMERIC_DATE = re.compile(r"(\d{1,4}) ?[-/.年] ?(\d{1,2}) ?[-/.月] ?(\d{1,4})[.日]?")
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
_UNIVERSAL = ("Z", "UT", "UTC", "GMT")


def read_times(
    table: Table, rows: Sequence[Row], unit: str | None = None, date_order: str | None = None
) -> list[float]:
    """`unit` is for plain numbers, and `date_order` for dates such as 01/02/2024."""
    if unit not in (None, *UNITS):
        raise InputError(f"--time-unit {unit}: choose from {', '.join(UNITS)}.")
    if date_order not in (None, *DATE_ORDERS):
        raise InputError(f"--date-order {date_order}: choose from {', '.join(DATE_ORDERS)}.")
    first = normalize("NFKC", table.text(rows[0], "time"))
    if _NUMBER.fullmatch(first) and not (
        _COMPACT.fullmatch(first) or _NUMERIC_DATE.fullmatch(first)
    ):
        return _from_zero(_numbers(table, rows, unit))
    return _moments(table, rows, date_order)


def _from_zero(seconds: list[float]) -> list[float]:
    start = min(seconds)
    return [second - start for second in seconds]


def _numbers(table: Table, rows: Sequence[Row], unit: str | None) -> list[float]:
    numbers = [table.number(row, "time") or 0.0 for row in rows]
    named = unit_of(table.heading("time"), table.roles["time"])
    least, most = min(numbers), max(numbers)
    if most < 1e8 and len({table.text(row, "date") for row in rows}) > 1:
        problem = "is a plain number beside a date. Write 13:30:00, or ignore dates: --column date="
        raise table.error(rows[0], "time", problem)
    if unit:
        scale = UNITS[unit] / (named or 1)
    elif named:
        scale = 1
    elif 30_000 < least <= most < min(least + 32, 60_000) and any(n % 1 for n in numbers):
        problem = "may be seconds, or a spreadsheet's days. Give --time-unit s or --time-unit d."
        raise table.error(rows[0], "time", problem)
    else:
        # Unix time in a finer unit: as seconds it would be thousands of years from now.
        scale = 1e-9 if least > 1e17 else 1e-6 if least > 1e14 else 1e-3 if least > 1e11 else 1
    return [(number - least) * scale for number in numbers]


def _moments(table: Table, rows: Sequence[Row], date_order: str | None) -> list[float]:
    days, clocks, zones = zip(*(_split(table, row) for row in rows), strict=True)
    for row, day, zone in zip(rows, days, zones, strict=True):
        if zone != zones[0] or bool(day) != bool(days[0]):
            part = "time zone" if zone != zones[0] else "date"
            problem = f"and line {rows[0].line} do not give the {part} alike. Write all in one way."
            raise table.error(row, "time", problem)

    def reading(order: str) -> list[float]:
        starts = [_day_number(day, order) for day in days]
        first = starts[0] or 0
        for row, start in zip(rows, starts, strict=True):
            if start is None:
                role = "date" if table.text(row, "date") else "time"
                raise table.error(
                    row, role, "has no valid date or time. Write 2024-02-01 13:30:00, or seconds."
                )
        pairs = zip(starts, clocks, strict=True)
        return _from_zero([((start or 0) - first) * 86_400 + clock for start, clock in pairs])

    if not date_order and re.fullmatch(r"\d\d?\.\d\d?\.\d{4}", days[0]):
        date_order = "dmy"  # Those who write 04.03.2024 put the day first.
    return reading(date_order) if date_order else _only_reading(reading, table, rows[0])


def _only_reading(reading: Callable[[str], list[float]], table: Table, row: Row) -> list[float]:
    """The order of day and month matters only if both orders are valid and the gaps differ."""
    readings, errors = [], []
    for order in ("dmy", "mdy"):
        try:
            readings.append(reading(order))
        except InputError as error:
            errors.append(error)
    if not readings:
        raise errors[0]
    if readings[0] != readings[-1]:
        problem = "may have the day or the month first. Give --date-order dmy or --date-order mdy."
        raise table.error(row, "date" if table.text(row, "date") else "time", problem)
    return readings[0]


def _split(table: Table, row: Row) -> tuple[str, float, str]:
    """The date as written, the seconds into that day, and the zone that they are counted in."""
    text = table.text(row, "time").replace("−", "-")
    if compact := _COMPACT.fullmatch(text):
        text = f"{compact[1]} {compact[2]}:{compact[3]}:{compact[4]}{compact[5] or ''}"
    for pattern, usual in _OTHER_CLOCKS:
        text = pattern.sub(usual, text)
    clock = _CLOCK.search(text)
    if not clock:
        if re.fullmatch(r"\d\d?\.\d\d\.\d\d", text):
            raise table.error(row, "time", "may be a date or a time. Write 2024-02-01 or 13:30:00.")
        return text, 0.0, ""
    day = f"{text[: clock.start()]} {text[clock.end() :]}".strip(" ,[]_t") or table.text(
        row, "date"
    )
    hours = int(clock["hours"])
    if hours > (12 if clock["half"] else 47 if day else 999):
        raise table.error(row, "time", "has no valid hour. Write it like 13:30:00.")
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
        if numeric := _NUMERIC_DATE.fullmatch(text):
            if len(numeric[1]) == 4:
                order = "ymd"
            part = dict(zip(order, map(int, numeric.groups()), strict=True))
            year = part["y"] + 2000 if part["y"] < 100 else part["y"]
            return date(year, part["m"], part["d"]).toordinal()
        if re.fullmatch(r"[3-5]\d{4}", text):
            return _SPREADSHEET_DAY_ZERO + int(text)
        if not re.search(r"[^\W\d]{3}|^\d{8}$", text):
            return None
        # A leap year stands in for a missing one, so that 29 February is valid.
        moment = parser.parse(text, default=datetime(2000, 1, 1), ignoretz=True)
        # A time of day that is still here has a spelling that was not understood.
        return moment.toordinal() if moment.time() == time.min else None
    except (ValueError, OverflowError):
        return None
