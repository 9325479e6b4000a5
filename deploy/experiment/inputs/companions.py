"""Columns that hold a part of another's value, which would be misread without them."""

from deploy.experiment.inputs.columns import unit_named, words_of
from deploy.experiment.inputs.table import BLANKS, Table

_UNIT = frozenset(("unit", "units"))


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
