"""The tables that commands on a running tree print."""

from collections.abc import Iterable, Sequence

from leafward.columns import aligned


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return aligned([[title.upper() for title in header], *rows])
