"""Rows of text whose columns have roles, and the numbers and positions in them."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from math import isfinite
from typing import NamedTuple
from unicodedata import normalize

from deploy.experiment.inputs.columns import Role, unit_named, unit_of
from deploy.experiment.inputs.geography import Position
from deploy.experiment.inputs.units import Unit
from leafward.errors import InputError
from leafward.scenario.mistakes import listed

BLANKS = frozenset(
    ("", "-", "--", "–", "—", "?", "na", "n/a", "#n/a", "nan", "null", "none", "\\n")
)
"""How spreadsheets, databases and people say that there is no value."""

SUMMARY = re.compile(
    r"(?i)(?:grand |sub)?(?:totals?|totale|sum|summe|gesamt|mean|average|avg|median|all):?"
)
"""What a spreadsheet calls a row or a column that sums up the others."""

_QUANTITY = re.compile(r"([-+]?[\d.,]*\d[.,]?(?:e[-+]?\d+)?)(\D*)", re.IGNORECASE)
FIGURE = re.compile(r"[-+−]?[\d.,' ]*\d\.?(?:e[-+]?\d+)?(?: ?[mnuµμ]?s(?:ec)?)?", re.IGNORECASE)
_TWO_WAYS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([.,])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_DEGREES = re.compile(
    r"([nsew]?)\s*([-+]?)([\d.,]+)\s*[°º]?\s*"
    r"(?:([\d.,]+)\s*['′’]\s*)?(?:([\d.,]+)\s*(?:[\"″”]|'')\s*)?([nsew]?)"  # noqa: RUF001
)
_WELL_KNOWN = re.compile(r"point\s*\(\s*(\S+)\s+(\S+)\s*\)")
_PAIR = re.compile(r"\(?\s*([^\s,;]+)\s*[,;\s]\s*([^\s,;)]+)\s*\)?")


class Row(NamedTuple):
    line: int
    cells: list[str]


@dataclass
class Table:
    source: str
    header: list[str]
    rows: list[Row]
    roles: Mapping[str, Role]
    columns: dict[str, int]
    delimiter: str = ","
    counted: str = "line"
    """What a row's `line` counts, in a format that has no lines to speak of."""
    _scales: dict[str, float] = field(default_factory=dict, init=False)

    def heading(self, role: str) -> str:
        return self.header[self.columns[role]]

    def unit(self, role: str) -> Unit | None:
        """The one that the user or the heading names."""
        return self.roles[role].unit or unit_of(self.heading(role), self.roles[role])

    def describe(self, readings: Mapping[str, str] | None = None) -> str:
        """Each role's column and its unit, or what `readings` says in place of the unit."""
        parts = []
        for role in sorted(self.columns, key=self.columns.__getitem__):
            reading = (readings or {}).get(role) or self.reading(role)
            parts.append(f"{role} from {self.heading(role)!r} {reading}".strip())
        return ", ".join(parts)

    def reading(self, role: str) -> str:
        if not (units := self.roles[role].units):
            return ""
        unit, own = self.unit(role), next(unit for unit in units.values() if unit.size == 1)
        texts = (normalize("NFKC", self.text(row, role)) for row in self.rows)
        if any(text[:1].isdigit() and text[-1].isalpha() for text in texts):
            return f"in each value's unit, or else {(unit or own).name}"
        return f"in {unit.name}" if unit else f"in {own.name} (assumed)"

    def ignored(self) -> list[int]:
        """The columns that have no role, and are not empty."""
        unused = (index for index in range(len(self.header)) if index not in self.columns.values())
        return [index for index in unused if any(row.cells[index] for row in self.rows)]

    def listed(self, indices: list[int]) -> str:
        return listed((repr(self.header[i] or f"column {i + 1}") for i in indices), 20)

    def is_numeric(self, index: int) -> bool:
        texts = [row.cells[index] for row in self.rows if row.cells[index].lower() not in BLANKS]
        return bool(texts) and all(FIGURE.fullmatch(text) for text in texts)

    def text(self, row: Row, role: str) -> str:
        """Empty if there is no such column."""
        index = self.columns.get(role)
        return "" if index is None else row.cells[index]

    def error(self, row: Row, role: str, problem: str) -> InputError:
        return self.error_at(row.line, role, self.text(row, role), problem)

    def error_at(self, line: int, role: str, text: str, problem: str) -> InputError:
        place = f"{self.source}, {self.counted} {line}, column {self.heading(role)!r}"
        return InputError(f"{place}: {text[:80]!r} {problem}")

    def number(self, row: Row, role: str) -> float | None:
        """In the role's own unit, or None for a blank."""
        text = normalize("NFKC", self.text(row, role))
        if text.lower() in BLANKS:
            return None
        match = _QUANTITY.fullmatch(re.sub(r"[\s'’_]", "", text).replace("−", "-"))  # noqa: RUF001
        unit = unit_named(match[2], self.roles[role]) if match and match[2] else None
        if not match or (match[2] and not unit):
            raise self.error(row, role, "is not a number. Mend it, or leave the cell empty.")
        try:
            number = float(self._with_point(match[1], row, role))
        except ValueError:
            raise self.error(row, role, "is not a number. Write it like 1234.5.") from None
        number *= unit.size if unit else self.scale(role)
        if not isfinite(number):
            raise self.error(row, role, "is too large. Mend it.")
        return number

    def scale(self, role: str) -> float:
        """From a bare number to the role's own unit."""
        if role not in self._scales:
            self._scales[role] = unit.size if (unit := self.unit(role)) else 1.0
        return self._scales[role]

    @property
    def plain_mark(self) -> str:
        """The decimal mark with which every number has one reading. Empty if there is none."""
        return self._decimal_mark or ("" if self.delimiter == ";" else ".")

    def position(self, row: Row) -> Position | None:
        """None for a blank, and for (0, 0), which is what a receiver with no fix reports."""
        roles = ("latitude", "longitude")
        texts = [self.text(row, role).lower() for role in roles]
        if "latitude" not in self.columns or "longitude" not in self.columns:
            roles, texts = ("position", "position"), self._pair(row)
        if texts[0] in BLANKS or texts[1] in BLANKS:
            return None
        latitude, longitude = _degrees(texts[0]), _degrees(texts[1])
        if latitude is None or not -90 <= latitude <= 90:
            problem = "is not a latitude, from -90 to 90. Are the columns swapped, or not degrees?"
            raise self.error(row, roles[0], problem)
        if longitude is None or not -180 <= longitude <= 180:
            raise self.error(row, roles[1], "is not a longitude. Give degrees from -180 to 180.")
        return (latitude, longitude) if latitude or longitude else None

    def _pair(self, row: Row) -> list[str]:
        text = self.text(row, "position").lower()
        if text in BLANKS:
            return ["", ""]
        if match := _WELL_KNOWN.fullmatch(text):
            return [match[2], match[1]]
        if match := _PAIR.fullmatch(text):
            return [match[1], match[2]]
        problem = "is not a position. Write 'LATITUDE, LONGITUDE' or 'POINT(LONGITUDE LATITUDE)'."
        raise self.error(row, "position", problem)

    def _with_point(self, digits: str, row: Row, role: str) -> str:
        is_count = self.roles[role].is_whole and not digits.endswith(f"{self._usual_mark}000")
        if _TWO_WAYS.fullmatch(digits) and not is_count:
            if self._decimal_mark is None and digits[-4] != self._usual_mark:
                readings = f"{re.sub('[.,]', '', digits)} or {digits.replace(digits[-4], '.')}0"
                raise self.error(row, role, f"can be read in two ways. Write {readings}.")
            if self._decimal_mark in (None, digits[-4]):
                return digits.replace(",", ".")
        if grouped := _GROUPED.fullmatch(digits):
            digits = digits.replace(grouped[1], "")
        return digits.replace(",", ".")

    @property
    def _usual_mark(self) -> str:
        return "," if self.delimiter == ";" else "."

    @cached_property
    def _decimal_mark(self) -> str | None:
        """The mark of the numbers that can be read in only one way, if they all agree."""
        marks = set()
        for role, index in self.columns.items():
            in_degrees = role in ("latitude", "longitude")
            for row in self.rows if in_degrees or self.roles[role].units else ():
                match = re.fullmatch(r"[-+]?\d+(?:([.,])\d{3})*(?!\1)([.,])\d+", row.cells[index])
                if match and (in_degrees or not _TWO_WAYS.fullmatch(match[0])):
                    marks.add(match[2])
        return marks.pop() if len(marks) == 1 else None


def _degrees(text: str) -> float | None:
    text = text.replace(",", ".").replace("．", ".").replace("−", "-")  # noqa: RUF001
    try:
        return float(text)
    except ValueError:
        match = _DEGREES.fullmatch(text)
    if not match:
        return None
    before, sign, *parts, after = match.groups()
    try:
        size = sum(float(part or 0) / 60.0**place for place, part in enumerate(parts))
    except ValueError:
        return None
    return -size if sign == "-" or (before or after) in ("s", "w") else size
