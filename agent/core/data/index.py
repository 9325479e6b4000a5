"""A large table's keys in order. The core writes it while handlers' threads read it.

It has no lock, because the core must never wait for a handler, which may be interrupted at any
point. A reader sees from `_version` that a write overlapped its read, and reads again.
"""

from collections.abc import Iterable
from itertools import islice

from sortedcontainers import SortedList

from leafward.spans import Span


class Index:
    __slots__ = ("_keys", "_version")

    def __init__(self, keys: Iterable[str]) -> None:
        self._keys = SortedList(keys)
        self._version = 0
        """Odd in the midst of a write."""

    def __len__(self) -> int:
        return len(self._keys)

    def mark(self, key: str, present: bool) -> None:
        """For a key that has just come or gone."""
        self._version += 1
        try:
            (self._keys.add if present else self._keys.remove)(key)
        finally:
            self._version += 1

    def first(self, span: Span, reverse: bool, limit: int) -> list[str]:
        while True:
            version = self._version
            try:
                keys = list(islice(self._keys.irange(*span, (True, False), reverse), limit))
            except IndexError:
                if version == self._version and version % 2 == 0:
                    raise
            else:
                if version == self._version and version % 2 == 0:
                    return keys
