"""CSV files that are safe to open in a spreadsheet."""

import csv
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from pathlib import Path


@lru_cache(maxsize=65_536)
def text(cell: str) -> str:
    """A leading apostrophe keeps a spreadsheet from running a name as a formula."""
    risky = cell.startswith(("\t", "\r", "\n")) or cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def write_cells(path: Path, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """For rows whose names have been through `text` already."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(columns)
        writer.writerows(rows)


def write(path: Path, records: Sequence[Mapping[str, object]]) -> None:
    """A column for each key that any record has."""
    columns = list(dict.fromkeys(key for record in records for key in record))
    write_cells(path, columns, ([_cell(r.get(key)) for key in columns] for r in records))


def _cell(value: object) -> object:
    if isinstance(value, float):
        return f"{value:z.8g}"
    return text(value) if isinstance(value, str) else value
