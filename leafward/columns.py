"""Columns of plain text. No line is wrapped or cut, so that a URL can be copied or piped."""

from collections.abc import Container, Iterable, Sequence
from itertools import zip_longest

from rich.cells import cell_len


def aligned(rows: Iterable[Sequence[str]], *, right: Container[int] = (), gap: int = 2) -> str:
    """Columns in `right` hold figures. A row of one cell is a remark, and widens no column."""
    lines = [[*map(_printable, row)] for row in rows]
    columns = zip_longest(*(line for line in lines if len(line) > 1), fillvalue="")
    widths = [max(map(cell_len, column)) for column in columns] or [0]

    def padded(place: int, cell: str) -> str:
        spaces = " " * (widths[place] - cell_len(cell))
        return spaces + cell if place in right else cell + spaces

    return "\n".join(
        (" " * gap).join(padded(*each) for each in enumerate(line)).rstrip() for line in lines
    )


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
