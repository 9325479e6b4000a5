"""Finding a table's header and delimiter among the first lines of a file."""

import csv
import logging
import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deploy.experiment.inputs.columns import Role, check_choices, find_columns
from deploy.experiment.inputs.table import Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed
from leafward.scenario.text import tidy

_log = logging.getLogger("leafward")

_DELIMITERS = ",;\t| "
PREAMBLE_LINES = 100
_MOST_CELLS = 10_000
"""Of a wide table, fewer lines are tried."""
_FIGURE = re.compile(r"[-+(]?\d|POINT")

Needs = Sequence[Sequence[str]]
"""Sets of roles. A table must have all the roles of one of them."""


class _Rank(NamedTuple):
    """How much a line looks like a header. Each field outweighs those after it."""

    is_credible: bool
    suffices: bool
    roles: int
    is_split: bool


class _Candidate(NamedTuple):
    rank: _Rank
    table: Table
    number: int


def read_header(
    source: str,
    lines: list[str],
    roles: Mapping[str, Role],
    needs: Needs,
    choices: Mapping[str, str],
) -> tuple[Table, int]:
    """A table with no rows yet, and the index of the line on which they start."""
    table, start = find_header(source, lines, roles, needs, choices)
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
) -> tuple[Table, int]:
    """The table in which the most roles find a column, and the index of its header's line."""
    candidates, cells_left = [], _MOST_CELLS
    for number, line in enumerate(lines[:PREAMBLE_LINES]):
        if not line.strip() or line.lower().startswith(("sep=", '"sep=')) or cells_left < 0:
            continue
        later = lines[number + 1 : number + 20]
        below = next((text for text in later if text.strip() and not is_comment(text)), line)
        for delimiter in (each for each in _DELIMITERS if each == "," or each in line):
            header = split(line.lstrip("#"), delimiter)
            cells_left -= len(header)
            columns = find_columns(header, roles, choices)
            table = Table(source, header, [], roles, columns, delimiter)
            is_credible = _is_credible(table, line, below, choices)
            rank = _Rank(is_credible, suffices(table, needs), len(columns), len(header) > 1)
            candidates.append(_Candidate(rank, table, number))
    if not candidates:
        raise InputError(f"{source}: the file is empty. Check the export.")
    best = _best(candidates, choices)
    return best.table, best.number


def _is_credible(table: Table, line: str, below: str, choices: Mapping[str, str]) -> bool:
    """A line that is split at its spaces must be as wide as the row below it.

    Otherwise a title such as "Calls by time and node" would pass for a header. The same holds for
    a comment in which no heading has a role but those that the user has chosen.
    """
    fits = len(split(below, table.delimiter)) == len(table.header) > 1
    if is_comment(line) and not fits and table.columns.keys() <= choices.keys():
        return False
    return table.delimiter != " " or (fits and not re.search("[,;\t|]", line))


def is_comment(line: str) -> bool:
    return line.startswith(("# ", "% "))


def _best(candidates: list[_Candidate], choices: Mapping[str, str]) -> _Candidate:
    """Columns that are given by number fit every row alike, so then the earliest line wins."""
    chosen = list(filter(None, choices.values()))
    fitting = [each for each in candidates if each.rank.is_credible and each.rank.suffices]
    if fitting and chosen and all(map(str.isdecimal, chosen)):
        return next((each for each in fitting if each.rank.is_split), fitting[0])
    return max(candidates, key=lambda each: each.rank)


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
