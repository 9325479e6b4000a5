"""Columns that hold a part of another's value, which would be misread without them."""

import re

from deploy.experiment.inputs.columns import unit_named, words_of
from deploy.experiment.inputs.table import BLANKS, Table
from leafward.errors import InputError

_UNIT = frozenset(("unit", "units"))
_MINUTES = frozenset(("min", "minute", "minutes"))
_WHOLE = re.compile(r"-?\d*")


def join_units(table: Table) -> None:
    """Move the units of a column such as `delay_unit` into the cells that they belong to."""
    for role, index in table.columns.items():
        if table.unit(role) or (other := _unit_column(table, role)) is None:
            continue
        for _, cells in table.rows:
            if cells[index][-1:].isdigit() and cells[other].lower() not in BLANKS:
                cells[index] += f" {cells[other]}"
            cells[other] = ""


def _unit_column(table: Table, role: str) -> int | None:
    measured = set(words_of(table.heading(role)))
    for index in table.ignored():
        words = set(words_of(table.header[index]))
        if words.isdisjoint(_UNIT) or not words - _UNIT <= measured:
            continue
        if table.roles[role].units and words - _UNIT == measured - {"value"}:
            return index
        # A heading such as `unit` does not say whose it is, so its cells must.
        texts = {row.cells[index] for row in table.rows if row.cells[index].lower() not in BLANKS}
        units = (unit_named(text, table.roles[role]) for text in texts)
        if all(unit and not unit.is_loose for unit in units):
            return index
    return None


def check_degrees(table: Table) -> None:
    """Refuse coordinates whose minutes, or whose sign, are in another column or in the heading."""
    for role, negative in (("latitude", ("s", "south")), ("longitude", ("w", "west"))):
        if role not in table.columns:
            continue
        heading, own = table.heading(role), words_of(table.heading(role))
        texts = [table.text(row, role) for row in table.rows]
        is_unsigned = not any(text.startswith("-") or text[-1:].isalpha() for text in texts)
        found = [heading] if is_unsigned and own[1:] and own[-1] in negative else []
        for index in table.ignored():
            words = words_of(table.header[index])
            if set(words).isdisjoint(table.roles[role].words.split()):
                continue
            has_sign = any(row.cells[index].lower() in negative for row in table.rows)
            has_minutes = not _MINUTES.isdisjoint(words) and all(map(_WHOLE.fullmatch, texts))
            if (is_unsigned and has_sign) or has_minutes:
                found.append(table.header[index])
        if found:
            raise InputError(
                f"{table.source}: {found[0]!r} gives the sign or the minutes of the {role}. Write "
                "it whole in each cell of one column, as -74.01 or 74°00'36\"W."
            )
