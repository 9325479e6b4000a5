"""Progress on standard error: a bar on a terminal, and an occasional line in a log."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from time import monotonic

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

Advance = Callable[[float, str], None]
"""Takes how much is done in all, and a note to show beside it."""

_LINE_EVERY_S = 10.0


@contextmanager
def progress(title: str, total: float) -> Iterator[Advance]:
    console = Console(stderr=True)
    if not console.is_terminal:
        yield _lines(title, total)
        return
    with Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
        TextColumn("{task.fields[note]}", markup=False),
        console=console,
        auto_refresh=False,
        transient=True,
    ) as bar:
        task = bar.add_task(title, total=total, note="")
        yield lambda done, note: bar.update(task, completed=done, note=note, refresh=True)


def _lines(title: str, total: float) -> Advance:
    last = monotonic()

    def advance(done: float, note: str) -> None:
        nonlocal last
        if monotonic() - last >= _LINE_EVERY_S:
            last = monotonic()
            print(f"{title}: {min(done / total, 1):.0%}, {note}", file=sys.stderr, flush=True)

    return advance
