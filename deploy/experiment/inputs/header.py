"""Finding a table's header and delimiter among the first lines of a file."""

import csv
import logging
import re
from collections.abc import Mapping, Sequence

from deploy.experiment.inputs.columns import Role, check_choices, find_columns
from deploy.experiment.inputs.table import Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed
from leafward.scenario.text import tidy

_log = logging.getLogger("leafward")

DELIMITERS = ",;\t| "
PREAMBLE_LINES = 100
_MOST_CELLS = 10_000
"""Of a wide table, fewer lines are tried."""
_FIGURE = re.compile(r"[-+(]?\d|POINT")

Needs = Sequence[Sequence[str]]
"""Sets of roles. A table must have all the roles of one of them."""


def read_header(
    source: str,
    lines: list[str],
    roles: Mapping[str, Role],
    needs: Needs,
    choices: Mapping[str, str],
) -> tuple[Table, int]:
    """A table with no rows yet, and the index of the line on which they start."""
    start, table = find_header(source, lines, roles, needs, choices)
    check_choices(choices, table.columns, table.header, source)
    if not suffices(table, needs):
        raise InputError(
            f"{source}: the columns must give {', or '.join(' and '.join(n) for n in needs)}. "
            f"Line {start + 1} has: {listed(map(repr, table.header), 12)}. Say which is which with "
            "--column ROLE=HEADING, or with --column ROLE=NUMBER if there is no header."
        )
    if _is_data(table, choices, lines[start + 1 :]):
        table.header = [f"column {number + 1}" for number in range(len(table.header))]
        start -= 1
    _check_headings(table)
    return table, start + 1


def find_header(
    source: str,
    lines: list[str],
    roles: Mapping[str, Role],
    needs: Needs,
    choices: Mapping[str, str],
) -> tuple[int, Table]:
    """The line and the delimiter under which the most roles find a column."""
    candidates, cells_left = [], _MOST_CELLS
    for number, line in enumerate(lines[:PREAMBLE_LINES]):
        if not line.strip() or line.lower().startswith(("sep=", '"sep=')) or cells_left < 0:
            continue
        for delimiter in (each for each in DELIMITERS if each == "," or each in line):
            header = split(line.lstrip("#"), delimiter)
            cells_left -= len(header)
            table = Table(
                source, header, [], roles, find_columns(header, roles, choices), delimiter
            )
            # Split at its spaces, a title such as "Calls by time and node" looks like a header.
            below = next((text for text in lines[number + 1 : number + 20] if text.strip()), line)
            fits = len(split(below, delimiter)) == len(header) > 1
            credible = delimiter != " " or (fits and not re.search("[,;\t|]", line))
            rank = (credible, suffices(table, needs), len(table.columns), len(header) > 1)
            candidates.append((rank, number, table))
    if not candidates:
        raise InputError(f"{source}: the file is empty. Check the export.")
    if choices and all(choice.isdecimal() or not choice for choice in choices.values()):
        fitting = [c for c in candidates if c[0][:2] == (True, True)]
        if any(choices.values()) and fitting:
            return next((c for c in fitting if c[0][3]), fitting[0])[1:]
    return max(candidates, key=lambda candidate: candidate[0])[1:]


def suffices(table: Table, needs: Needs) -> bool:
    return any(all(role in table.columns for role in need) for need in needs)


def split(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(
            csv.reader([line[:200_000].strip(" ")], delimiter=delimiter, skipinitialspace=True)
        )
    except csv.Error:
        return [line]
    return [clean(cell) for cell in cells]


def clean(text: str) -> str:
    text = tidy(text)
    # A spreadsheet keeps the zeros of 007 by writing ="007".
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text


def _is_data(table: Table, choices: Mapping[str, str], below: list[str]) -> bool:
    """Whether the first line is a row: its columns were given by number, and read like rows."""
    if not all(choices.get(role, "").isdecimal() for role in table.columns):
        return False
    headings = {table.heading(role) for role in table.columns} - {""}
    rows = (split(line, table.delimiter) for line in below)
    return any(map(_FIGURE.match, headings)) or any(
        row != table.header and not headings.isdisjoint(row) for row in rows
    )


def _check_headings(table: Table) -> None:
    folded = [heading.casefold() for heading in table.header]
    for role, index in table.columns.items():
        if folded[index] and folded.count(folded[index]) > 1:
            _log.warning(
                f"warning: {table.source} has several columns named {table.header[index]!r}, and "
                f"column {index + 1} is taken. Choose another with --column {role}=NUMBER."
            )
