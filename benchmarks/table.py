"""Markdown tables. Each row is printed as it comes, since the next may take minutes."""

from collections.abc import Iterable, Sequence


def print_table(titles: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    print_header(*titles)
    for row in rows:
        print_row(row)


def print_header(*titles: str) -> None:
    print_row(titles)
    print("|" + "---|" * len(titles), flush=True)


def print_row(cells: Iterable[object]) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)
