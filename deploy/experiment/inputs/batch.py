"""Many rows of a table, read a column at a time, which is what makes a long trace quick."""

import re
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain, count
from math import nan
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from deploy.experiment.inputs.header import clean
from deploy.experiment.inputs.table import BLANKS, Row, Table

Floats = NDArray[np.float64]
Indices = NDArray[np.intp]
Mask = NDArray[np.bool_]

_Item = TypeVar("_Item", bound=Hashable)
_LONGEST_BLANK = max(map(len, BLANKS))
_POINT = re.compile(r"(?im)^point ?\((-?[\d.]+) (-?[\d.]+)\)$")
_PAIR = re.compile(r"(?m)^\(?(-?[\d.]+)(?:, ?| )(-?[\d.]+)\)?$")


@dataclass
class Batch:
    """Each reading gives what `Table` would give row by row, and leaves odd cells to it."""

    table: Table
    lines: NDArray[np.int32]
    cells: list[str]
    """Row after row, as they were split."""
    _texts: dict[str, list[str]] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, table: Table, rows: Sequence[Row]) -> "Batch":
        cells = list(chain.from_iterable(row.cells for row in rows))
        return cls(table, np.array([row.line for row in rows], np.int32), cells)

    def __len__(self) -> int:
        return len(self.lines)

    def row(self, index: int) -> Row:
        width = len(self.table.header)
        cells = self.cells[index * width : (index + 1) * width]
        return Row(int(self.lines[index]), [clean(cell) for cell in cells])

    def rows(self, indices: Iterable[int] | None = None) -> list[Row]:
        return [self.row(index) for index in (range(len(self)) if indices is None else indices)]

    def only(self, rows: Mask | slice) -> "Batch":
        if len(lines := self.lines[rows]) == len(self):
            return self
        grid = np.array(self.cells, object).reshape(len(self), -1)
        return Batch(self.table, lines, grid[rows].ravel().tolist())

    def texts(self, role: str) -> list[str]:
        """Empty if there is no such column."""
        if (index := self.table.columns.get(role)) is None:
            return [""] * len(self)
        if role not in self._texts:
            self._texts[role] = _cleaned(self.cells[index :: len(self.table.header)])
        return self._texts[role]

    def filled(self, role: str) -> Mask:
        texts = self.texts(role)
        if min(map(len, texts), default=0) > _LONGEST_BLANK:
            return np.ones(len(self), np.bool_)
        return ~np.fromiter(map(BLANKS.__contains__, map(str.lower, texts)), np.bool_, len(self))

    def numbers(self, role: str) -> Floats:
        """In the role's own unit, with NaN for a blank."""
        texts = self.texts(role)
        with np.errstate(over="ignore"):
            numbers = plain_numbers(texts, self.table.plain_mark) * self.table.scale(role)
        odd: dict[str, float | None] = {}
        for index in np.flatnonzero(~np.isfinite(numbers)).tolist():
            if (text := texts[index]) not in odd:
                odd[text] = self.table.number(self.row(index), role)
            numbers[index] = nan if odd[text] is None else odd[text]
        return numbers

    def positions(self, wanted: Mask) -> Floats:
        """A latitude and a longitude for each row: NaN if it has none, or is not wanted."""
        pairs = self._plain_positions()
        is_plain = (np.abs(pairs) <= (90, 180)).all(axis=1)
        pairs[~wanted | ~pairs.any(axis=1)] = nan
        for index in np.flatnonzero(wanted & ~is_plain).tolist():
            pairs[index] = self.table.position(self.row(index)) or nan
        return pairs

    def _plain_positions(self) -> Floats:
        if "latitude" in self.table.columns and "longitude" in self.table.columns:
            columns = (self.texts(role) for role in ("latitude", "longitude"))
            return np.stack([plain_numbers(texts, ".,") for texts in columns], axis=1)
        joined = "\n".join(self.texts("position"))
        for pattern, order in ((_POINT, [1, 0]), (_PAIR, [0, 1])):
            if len(pairs := pattern.findall(joined)) == len(self) == joined.count("\n") + 1:
                return plain_numbers(list(chain.from_iterable(pairs)), ".").reshape(-1, 2)[:, order]
        return np.full((len(self), 2), nan)


def _cleaned(cells: list[str]) -> list[str]:
    joined = "".join(cells)
    if joined.isascii() and '"' not in joined:
        has_space = " " in joined or "\t" in joined or "\n" in joined
        return list(map(str.strip, cells)) if has_space else cells
    cleaned = {cell: clean(cell) for cell in set(cells)}
    return list(map(cleaned.__getitem__, cells))


def plain_numbers(texts: list[str], marks: str) -> Floats:
    """NaN for each text that is not a bare number, with one of `marks` for its decimal mark."""
    joined = "".join(texts)
    if "," in marks and "," in joined:
        is_point = "." in marks
        texts = [text.replace(",", ".") if is_point or "." not in text else "" for text in texts]
    elif "." not in marks and "." in joined:
        texts = ["" if "." in text else text for text in texts]
    try:
        return np.fromiter(map(float, texts), np.float64, len(texts))
    except ValueError:
        return np.fromiter(map(_plain_number, texts), np.float64, len(texts))


def _plain_number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return nan


def coded(items: Iterable[_Item]) -> tuple[list[_Item], NDArray[np.int32], list[int]]:
    """The distinct items, each row's index among them, and the first row of each."""
    known: dict[_Item, int] = defaultdict(count().__next__)
    codes = np.fromiter(map(known.__getitem__, items), np.int32)
    highest = np.maximum.accumulate(codes)
    return list(known), codes, np.searchsorted(highest, np.arange(len(known))).tolist()


class Texts:
    """A whole column, in a few bytes a row: a list of strings would take sixty or more."""

    def __init__(self) -> None:
        self._parts: list[tuple[str, NDArray[np.int32]]] = []

    def extend(self, texts: list[str]) -> None:
        self.extend_coded(*coded(texts)[:2])

    def extend_coded(self, distinct: list[str], codes: NDArray[np.int32]) -> None:
        self._parts.append(("\0".join(distinct), codes))

    def at(self, rows: Indices) -> list[str]:
        """The texts of these rows, which are in rising order."""
        texts: list[str] = []
        start = 0
        for joined, codes in self._parts:
            first, last = np.searchsorted(rows, (start, start + len(codes)))
            if last > first:
                wanted = codes[rows[first:last] - start].tolist()
                texts.extend(map(joined.split("\0").__getitem__, wanted))
            start += len(codes)
        return texts
