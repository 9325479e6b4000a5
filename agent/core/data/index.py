"""A large table's keys, or their dates, in order. The core writes while handlers' threads read.

It has no lock, because the core must never wait for a handler, which may be interrupted at any
point. A reader sees from `_version` that a write overlapped its read, and reads again.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Generic, TypeVar

from sortedcontainers import SortedList

T = TypeVar("T", str, tuple[int, str])


class Index(Generic[T]):
    __slots__ = ("_items", "_version")

    def __init__(self, items: Iterable[T]) -> None:
        self._items: SortedList[T] = SortedList(items)
        self._version = 0
        """Odd in the midst of a write."""

    def __len__(self) -> int:
        return len(self._items)

    def mark(self, item: T, present: bool) -> None:
        """Add an item that has just come, or remove one that has just gone."""
        self._version += 1
        try:
            (self._items.add if present else self._items.remove)(item)
        finally:
            self._version += 1

    def count_from(self, start: T) -> int:
        """Only the core may call this, since it does not check for a write in between."""
        return len(self._items) - self._items.bisect_left(start)

    def first(self, start: T, end: T | None, reverse: bool, limit: int) -> list[T]:
        """`end` is left out."""
        while True:
            version = self._version
            try:
                items = list(islice(self._items.irange(start, end, (True, False), reverse), limit))
            except IndexError:
                if version == self._version and version % 2 == 0:
                    raise
            else:
                if version == self._version and version % 2 == 0:
                    return items
