"""Markdown tables."""

from collections.abc import Iterable, Sequence


def table(titles: Sequence[str], rows: Iterable[Iterable[object]]) -> str:
    lines = [row(cells) for cells in rows]
    assert lines, "nothing was measured"
    return "\n".join([header(titles), *lines])


def header(titles: Sequence[str]) -> str:
    return f"{row(titles)}\n|" + "---|" * len(titles)


def row(cells: Iterable[object]) -> str:
    return f"| {' | '.join(map(str, cells))} |"
