"""The one reader of CSV files and their kin, however they were saved."""

import csv
import logging
import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from deploy.experiment.inputs.columns import Role, check_choices, find_columns, words_of
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed
from leafward.scenario.text import tidy

_log = logging.getLogger("leafward")

_DELIMITERS = ",;\t| "
_PREAMBLE_LINES = 100
_NUMBER = re.compile(r"[-+]?[\d.,]*\d")
_RULE = re.compile(r"[-=:+ ]*")
_TOTAL = re.compile(r"(?i)(grand |sub)?(totals?|sum|summe|gesamt|totale)\b:?")

Needs = Sequence[Sequence[str]]
"""Sets of roles. A table must have all the roles of one of them."""


def read_table(
    path: Path, text: str, roles: Mapping[str, Role], needs: Needs, choices: Mapping[str, str]
) -> Table:
    lines = text.split("\n")
    start, table = _find_header(lines, str(path), roles, choices, needs)
    check_choices(choices, table.columns, table.header, str(path))
    if not _suffices(table, needs):
        raise InputError(
            f"{path}: the columns must give {', or '.join(' and '.join(n) for n in needs)}. "
            f"Line {start + 1} has: {listed(map(repr, table.header), 12)}. Say which is which with "
            "--column ROLE=HEADING, or with --column ROLE=NUMBER if there is no header."
        )
    if _is_data(table, choices):
        table.header = [f"column {number + 1}" for number in range(len(table.header))]
        start -= 1
    _check_headings(table)
    table.rows = _without_footer([*_rows(lines, start + 1, table)], table)
    if table.rows and _are_units(table.rows[0], table):
        units = table.rows.pop(0).cells
        table.header = [f"{h} {unit}".strip() for h, unit in zip(table.header, units, strict=False)]
    if not table.rows:
        raise InputError(f"{path}: there are no rows under the header. Check the export.")
    return table


def _find_header(
    lines: list[str],
    source: str,
    roles: Mapping[str, Role],
    choices: Mapping[str, str],
    needs: Needs,
) -> tuple[int, Table]:
    """The line and the delimiter under which the most roles find a column."""
    candidates = []
    for number, line in enumerate(lines[:_PREAMBLE_LINES]):
        if not line.strip() or line.lower().startswith(("sep=", '"sep=')):
            continue
        for delimiter in _DELIMITERS:
            header = _split(line.lstrip("#"), delimiter)
            table = Table(
                source, header, [], roles, find_columns(header, roles, choices), delimiter
            )
            # Split at its spaces, a title such as "Calls by time and node" looks like a header.
            below = next((text for text in lines[number + 1 : number + 20] if text.strip()), line)
            fits = len(_split(below, delimiter)) == len(header) > 1
            credible = delimiter != " " or (fits and not re.search("[,;\t|]", line))
            rank = (credible, _suffices(table, needs), len(table.columns), len(header) > 1)
            candidates.append((rank, number, table))
    if not candidates:
        raise InputError(f"{source}: the file is empty. Check the export.")
    if choices and all(choice.isdecimal() or not choice for choice in choices.values()):
        first = next((c for c in candidates if c[0][:2] == (True, True)), None)
        if first:
            return first[1:]
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def _split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line[:20_000].strip(" ")], delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error:
        return [line]
    return [_cell(cell) for cell in cells]


def _cell(text: str) -> str:
    text = tidy(text)
    # A spreadsheet keeps the zeros of 007 by writing ="007".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _suffices(table: Table, needs: Needs) -> bool:
    return any(all(role in table.columns for role in need) for need in needs)


def _is_data(table: Table, choices: Mapping[str, str]) -> bool:
    """Whether the first line is a row: its columns were given by number, and one holds a figure."""
    return all(choices.get(role, "").isdecimal() for role in table.columns) and any(
        re.match(r"[-+(]?\d|POINT", table.heading(role)) for role in table.columns
    )


def _are_units(row: Row, table: Table) -> bool:
    """Whether a row is a second header, with words such as `ms` where figures belong."""
    words = {role: "".join(words_of(table.text(row, role))) for role in table.columns}
    return not any(character.isdigit() for cell in row.cells for character in cell) and any(
        word in table.roles[role].units or (role == "latitude" and word in ("deg", "degrees"))
        for role, word in words.items()
    )


def _check_headings(table: Table) -> None:
    folded = [heading.casefold() for heading in table.header]
    for role, index in table.columns.items():
        if folded[index] and folded.count(folded[index]) > 1:
            _log.warning(
                f"warning: {table.source} has several columns named {table.header[index]!r}, and "
                f"column {index + 1} is taken. Choose another with --column {role}=NUMBER."
            )


def _rows(lines: list[str], start: int, table: Table) -> Iterator[Row]:
    spaced = table.delimiter == " "
    body = (f"{line.strip() if spaced else line}\n" for line in lines[start:])
    reader = csv.reader(body, delimiter=table.delimiter, skipinitialspace=True)
    line = start + 1
    try:
        for raw in reader:
            cells = [_cell(cell) for cell in raw]
            end = start + reader.line_num
            if end > line:
                _check_quotes(raw, line, table)
            if not _is_filler(cells, table):
                yield _fitted(Row(line, cells), table)
            line = end + 1
    except csv.Error as error:
        raise InputError(f"{table.source}, line {line}: {error}. Is a quote left open?") from None


def _check_quotes(cells: list[str], line: int, table: Table) -> None:
    """A cell may span lines, but one that holds whole rows has swallowed them by mistake."""
    for cell in cells:
        swallowed = cell.split("\n")[1:]
        if any(text.count(table.delimiter) >= max(len(table.header) - 1, 1) for text in swallowed):
            raise InputError(f"{table.source}, line {line}: a quote is left open. Close it.")


def _is_filler(cells: list[str], table: Table) -> bool:
    """An empty row, a rule, a comment, or the header again where two files were joined."""
    if _RULE.fullmatch("".join(cells)) or cells == table.header:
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
    row.cells.extend([""] * (width - len(row.cells)))
    return row


def _without_footer(rows: list[Row], table: Table) -> list[Row]:
    """Drop the totals and remarks under the data, and say so."""
    while len(rows) > 1:
        filled = [cell for cell in rows[-1].cells if cell]
        is_remark = len(filled) == 1 and " " in filled[0] and not _is_named(filled[0], rows[:-1])
        if not is_remark and not _TOTAL.fullmatch(filled[0]):
            break
        _log.warning(f"note: {table.source}, line {rows.pop().line} is taken for a footer.")
    return rows


def _is_named(text: str, rows: list[Row]) -> bool:
    """A root's row may hold nothing but its name, which others then give as their parent."""
    return any(text in row.cells for row in rows)
