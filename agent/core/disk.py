"""Group commit: writes gather while one batch is on its way to the disk."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any

from agent.core.effects import Records, Store

MOST_BEHIND_BYTES = 256_000
"""A call that commits next has to wait for these too."""


class Disk:
    """A ticket numbers a batch. Whatever must not be seen before a write waits on its ticket."""

    def __init__(self, spaces: Iterable[str] = ()) -> None:
        self.spaces = set(spaces)
        self.durable = 0
        self.failure: str | None = None
        self.dirty = False
        self._issued = 0
        self._behind_bytes = 0
        self._records: Records = {}
        self._idle: Records = {}
        self._dropped: list[str] = []
        self._kept: dict[str, dict[str, bytes]] = {}
        self._waiting: defaultdict[int, list[Callable[[], None]]] = defaultdict(list)

    @property
    def ticket(self) -> int:
        """Covers all that has been written so far, unless by `behind`."""
        return self._issued + self.dirty

    def put(self, space: str, key: str | int, value: Any) -> None:
        """None deletes."""
        self.edit(space)[key] = value

    def edit(self, space: str) -> dict[str | int, Any]:
        """To put several records, in the course of this event."""
        self.dirty = True
        if (records := self._records.get(space)) is None:
            records = self._records[space] = {}
            self.spaces.add(space)
        return records

    def drop(self, space: str) -> None:
        self.dirty = True
        self._records.pop(space, None)
        self._idle.pop(space, None)
        self._dropped.append(space)
        self.spaces.discard(space)

    def keep(self, collection: str, contents: dict[str, bytes]) -> None:
        """Have a dump saved before the next batch is written."""
        self._kept[collection] = contents

    def put_idly(self, space: str, key: str | int, value: Any) -> None:
        """Write what is not worth a batch. It goes with the next, whenever that may be."""
        self._idle.setdefault(space, {})[key] = value

    def behind(self, size: int, write: Callable[[], None]) -> None:
        """Write what a neighbour could send again. It starts no batch, and goes with the next."""
        dirty = self.dirty
        write()
        self._behind_bytes += size
        self.dirty = dirty or self._behind_bytes > MOST_BEHIND_BYTES

    def catch_up(self) -> None:
        if self._records:
            self.dirty = True

    def after(self, ticket: int, action: Callable[[], None]) -> None:
        """Actions run in the order of their tickets, and then in the order given."""
        if ticket <= self.durable and ticket not in self._waiting:
            action()
        else:
            self._waiting[ticket].append(action)

    def forget_waiters(self) -> None:
        self._waiting.clear()

    def next_batch(self) -> Store | None:
        if self._issued > self.durable:
            return None
        while self._idle:
            space, idle = self._idle.popitem()
            self.edit(space).update(idle)
        batch = Store(self._dropped, self._records, self._kept)
        self._dropped, self._records, self._kept, self.dirty = [], {}, {}, False
        self._behind_bytes = 0
        self._issued += 1
        return batch

    def stored(self) -> None:
        self.durable = ticket = self._issued
        self.failure = None
        try:
            for action in self._waiting.get(ticket, ()):
                action()
        finally:
            self._waiting.pop(ticket, None)
