"""Reading the partitions in the root's store, without the core and without holding many at once."""

import time
from collections.abc import Iterator
from contextlib import closing

from agent.core.data import shelf
from agent.database import Database
from agent.dumps import Contents, Partition

_PAGE_BYTES = 500_000
_PAGE_S = 0.02
"""Commits wait for a page."""


def every(database: Database, prefix: str) -> Iterator[Partition]:
    """In the order of their names. `prefix` is what their collection's full names start with."""
    after: str | None = ""
    while after is not None:
        found, after = page(database, prefix, after)
        yield from found.items()


def page(
    database: Database, prefix: str, after: str, cutoff: int = 0
) -> tuple[dict[str, Contents], str | None]:
    """Some whole partitions, and the name after which more may follow."""
    found, size, until = {}, 0, time.monotonic() + _PAGE_S
    with closing(database.scan(shelf.SHELF + prefix, after)) as spaces:
        for partition, records in spaces:
            if (contents := shelf.contents(records, cutoff)) is not None:
                found[partition] = contents
                size += sum(len(key) + len(value) for key, value in contents.items())
            if size > _PAGE_BYTES or time.monotonic() > until:
                return found, partition
    return found, None


def one(database: Database, name: str, cutoff: int = 0) -> Contents | None:
    """None for a partition that was never written."""
    space = shelf.SHELF + name
    return shelf.contents(database.read([space]).get(space, {}), cutoff)
