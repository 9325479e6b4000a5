"""The one reader of CSV files and their kin, however they were saved."""

import csv
import logging
import re
from collections import deque
from collections.abc import Iterator, Mapping
from itertools import chain, repeat

import numpy as np

from deploy.experiment.inputs.batch import Batch
from deploy.experiment.inputs.columns import Role, unit_named, words_of
from deploy.experiment.inputs.companions import check_degrees, join_units
from deploy.experiment.inputs.header import Needs, clean, is_comment, read_header
from deploy.experiment.inputs.table import SUMMARY, Row, Table
from leafward.errors import InputError

_log = logging.getLogger("leafward")

_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_RULE = re.compile(r"[-=:+ ]*")
_NO_VALUE = re.compile(r'\n[-=:+"\s\u200b\u2060\ufeff]*\n')
_FOOTER_CELLS = 500
_SAMPLE_CELLS = 10_000


def read_table(
    source: str, text: str, roles: Mapping[str, Role], needs: Needs, choices: Mapping[str, str]
) -> Table:
    table, batches = stream_table(source, iter([text]), roles, needs, choices)
    table.rows = [row for batch in batches for row in batch.rows()]
    join_units(table)
    check_degrees(table)
    return table


def stream_table(
    source: str,
    blocks: Iterator[str],
    roles: Mapping[str, Role],
    needs: Needs,
    choices: Mapping[str, str],
) -> tuple[Table, Iterator[Batch]]:
    """A table that has only its first rows, as a sample, and all the rows a batch at a time."""
    lines = _lines(next(blocks, ""))
    table, start = read_header(source, lines, roles, needs, choices)
    batches = _Reader(table, start, chain([lines[start:]], map(_lines, blocks))).batches()
    batches = _without_footer(batches, table)
    first = next(batches, None)
    if first and _are_units(units := first.row(0), table):
        table.header = [f"{h} {u}".strip() for h, u in zip(table.header, units.cells, strict=True)]
        first = first.only(slice(1, None))
    if not first:
        raise InputError(f"{source}: there are no rows under the header. Check the export.")
    table.rows = first.rows(range(min(len(first), _SAMPLE_CELLS // len(table.header) + 1)))
    return table, chain([first], batches)


def _lines(block: str) -> list[str]:
    return block.removesuffix("\n").split("\n")


class _Reader:
    """Most blocks are a plain grid, and take no step in Python for each row."""

    def __init__(self, table: Table, start: int, blocks: Iterator[list[str]]) -> None:
        self._table = table
        self._header = list(table.header)
        self._blocks = blocks
        self._line = start + 1

    def batches(self) -> Iterator[Batch]:
        for lines in self._blocks:
            if self._table.delimiter == " ":
                # Once split at its spaces, a comment could not be told from a row.
                lines = ["" if is_comment(line) else line for line in map(str.strip, lines)]
            if (batch := self._grid(lines)) is not None:
                self._line += len(lines)
                yield batch
            elif rows := list(self._rows(lines)):
                yield Batch.of(self._table, rows)

    def _grid(self, lines: list[str]) -> Batch | None:
        """The lines as a batch, if each is one row of the header's width, and otherwise None."""
        delimiter, width = self._table.delimiter, len(self._header)
        text = delimiter.join(lines)
        if '"' in text or delimiter == " ":
            try:
                rows = list(
                    csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
                )
            except csv.Error:
                return None
            if len(rows) != len(lines) or set(map(len, rows)) != {width}:
                return None
            cells = list(chain.from_iterable(rows))
        elif set(map(str.count, lines, repeat(delimiter))) == {width - 1}:
            cells = text.split(delimiter)
        else:
            return None
        batch = Batch(self._table, self._line + np.arange(len(lines), dtype=np.int32), cells)
        return None if self._may_have_filler(cells) else batch

    def _may_have_filler(self, cells: list[str]) -> bool:
        """One column with a true value in every row shows that there is none."""
        width = len(self._header)
        if "#" in "".join(cells[::width]):
            return True
        for index, heading in enumerate(self._header[:10]):
            column = "\n".join(["", *map(str.strip, cells[index::width]), ""])
            if not _NO_VALUE.search(column) and f"\n{heading}\n" not in column:
                return False
        return True

    def _rows(self, lines: list[str]) -> Iterator[Row]:
        table, waiting = self._table, deque(lines)

        def source() -> Iterator[str]:
            while waiting:
                yield f"{waiting.popleft()}\n"
                if not waiting:  # A quoted cell goes on into the next block.
                    waiting.extend(next(self._blocks, ()))

        reader = csv.reader(source(), delimiter=table.delimiter, skipinitialspace=True)
        start = self._line
        try:
            while waiting:
                line, raw = self._line, next(reader)
                self._line = start + reader.line_num
                if self._line > line + 1:
                    _check_quotes(raw, line, table)
                if not _is_filler(cells := [clean(cell) for cell in raw], self._header):
                    yield _fitted(Row(line, cells), table)
        except csv.Error as error:
            problem = f"{error}. Is a quote left open?"
            raise InputError(f"{table.source}, line {self._line}: {problem}") from None


def _are_units(row: Row, table: Table) -> bool:
    """Whether a row is a second header, with words such as `ms` where figures belong."""
    return not any(character.isdigit() for cell in row.cells for character in cell) and (
        words_of(table.text(row, "latitude")) in (("deg",), ("degrees",))
        or any(unit_named(table.text(row, role), table.roles[role]) for role in table.columns)
    )


def _check_quotes(cells: list[str], line: int, table: Table) -> None:
    """A cell may span lines, but one that holds whole rows has swallowed them by mistake."""
    for cell in cells:
        swallowed = cell.split("\n")[1:]
        if any(text.count(table.delimiter) >= max(len(table.header) - 1, 1) for text in swallowed):
            raise InputError(f"{table.source}, line {line}: a quote is left open. Close it.")


def _is_filler(cells: list[str], header: list[str]) -> bool:
    """An empty row, a rule, a comment, or the header again where two files were joined."""
    if _RULE.fullmatch("".join(cells)) or cells == header:
        return True
    return cells[0].startswith("# ") or (cells[0].startswith("#") and not any(cells[1:]))


def _fitted(row: Row, table: Table) -> Row:
    width = len(table.header)
    if any(row.cells[width:]):
        # Delimiters in a last column of free text move nothing that is read.
        is_remark = width - 1 not in table.columns.values()
        if not is_remark or _NUMBER.fullmatch(row.cells[width - 1]):
            raise InputError(
                f"{table.source}, line {row.line}: {len(row.cells)} cells, under a header of "
                f"{width}. Put quotes around a value that has {table.delimiter!r} in it."
            )
    return Row(row.line, row.cells[:width] + [""] * (width - len(row.cells)))


def _without_footer(batches: Iterator[Batch], table: Table) -> Iterator[Batch]:
    """Drop the totals and remarks under the data, and say so."""
    last = next(batches, None)
    if last is None:
        return
    for batch in batches:
        if len(batch.cells) < _FOOTER_CELLS:
            last = Batch(table, np.append(last.lines, batch.lines), last.cells + batch.cells)
        else:
            yield last
            last = batch
    count = len(last)
    while count > 1 and _is_footer(row := last.row(count - 1), last):
        _log.warning(f"note: {table.source}, line {row.line} is taken for a footer.")
        count -= 1
    yield last.only(slice(count))


def _is_footer(row: Row, batch: Batch) -> bool:
    filled = [cell for cell in row.cells if cell]
    if not SUMMARY.fullmatch(filled[0]):
        if len(filled) > 1 or " " not in filled[0]:
            return False
        if len(row.cells) == 1:
            return ":" not in filled[0] and not filled[0][0].isdigit()
    # A text that other rows have too is a name, such as a function `sum`, or a root's.
    return sum(clean(cell) == filled[0] for cell in batch.cells) == 1
