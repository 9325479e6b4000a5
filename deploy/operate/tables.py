"""Columns of plain text. No line is wrapped or cut, so that a URL can be copied or piped."""

from collections.abc import Iterable, Sequence
from itertools import zip_longest

from rich.cells import cell_len


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    lines = [[title.upper() for title in header], *([*map(_printable, row)] for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip_longest(*lines, fillvalue="")]
    return "\n".join(
        "  ".join(
            cell + " " * (width - cell_len(cell)) for cell, width in zip(line, widths, strict=False)
        ).rstrip()
        for line in lines
    )


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
