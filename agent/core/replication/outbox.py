"""The writes that a node has made or been passed, and that the root does not have yet.

Each node on the way keeps a write until the root has it on disk, not just until the next hop does.
So a lost fog takes only its own writes with it: its children send theirs again.
"""

from collections import deque

from msgspec import Struct, convert
from msgspec.structs import replace

from agent.core.bookmark import Vector
from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.messages import Entry
from agent.core.replication.origins import ENROLMENT
from agent.core.tree.peer import Peer

WINDOW_BYTES = 500_000
"""Unanswered updates on a link. A backlog must not hold up calls."""

EntryId = tuple[str, int, int, int]


def identify(entry: Entry) -> EntryId:
    return entry.collection, entry.origin, entry.seq, entry.author


class Parcel(Struct):
    entry: Entry
    via: Peer | None
    """The child that is waiting to hear that it has settled."""
    index: int = 0
    ticket: int = 0
    added: float = 0.0

    def annul(self) -> None:
        self.entry = replace(self.entry, void=True)


class Outbox:
    def __init__(self, disk: Disk, records: Records) -> None:
        self._disk = disk
        self.parcels: dict[EntryId, Parcel] = {}
        self.size = 0
        self.writes = 0
        """How many of the parcels are writes to a collection, and not enrolments."""
        self._tips: dict[str, Vector] = {}
        self._unsent: deque[Parcel] = deque()
        self._credit = 0
        self._last_index = 0
        for index, entry in sorted(convert(records.get("outbox", {}), dict[int, Entry]).items()):
            self._track(Parcel(entry, None, index))

    def tips(self, collection: str) -> Vector:
        """The latest write from each origin that is on its way up."""
        return dict(self._tips.get(collection, ()))

    def oldest_write(self) -> Parcel | None:
        writes = (each for each in self.parcels.values() if each.entry.collection != ENROLMENT)
        return next(writes, None)

    def add(self, parcel: Parcel, now: float) -> None:
        parcel.index, parcel.added = self._last_index + 1, now
        self._disk.put("outbox", parcel.index, parcel.entry)
        parcel.ticket = self._disk.ticket
        self._track(parcel)
        self._unsent.append(parcel)

    def settle(self, entry_id: EntryId) -> Parcel | None:
        parcel = self.parcels.pop(entry_id, None)
        if parcel is not None:
            collection, origin, seq, _ = entry_id
            self._disk.put("outbox", parcel.index, None)
            self.size -= parcel.entry.size
            self.writes -= collection != ENROLMENT
            if self._tips.get(collection, {}).get(origin) == seq:
                del self._tips[collection][origin]
                if not self._tips[collection]:
                    del self._tips[collection]
        return parcel

    def rewind(self) -> None:
        """On a new link, all is sent again. The other end drops what it has."""
        self._unsent = deque(self.parcels.values())
        self._credit = WINDOW_BYTES

    def grant(self, size: int) -> None:
        self._credit += size

    def take(self) -> list[Entry]:
        """The next entries to send: on disk here, and within the window."""
        entries = []
        while self._unsent and self._credit > 0 and self._unsent[0].ticket <= self._disk.durable:
            entries.append(self._unsent.popleft().entry)
            self._credit -= entries[-1].size
        return entries

    def check(self) -> None:
        assert self.size == sum(parcel.entry.size for parcel in self.parcels.values())

    def _track(self, parcel: Parcel) -> None:
        entry = parcel.entry
        self.parcels[identify(entry)] = parcel
        self.size += entry.size
        self.writes += entry.collection != ENROLMENT
        self._last_index = parcel.index
        if not entry.void:
            tips = self._tips.setdefault(entry.collection, {})
            tips[entry.origin] = max(entry.seq, tips.get(entry.origin, 0))
