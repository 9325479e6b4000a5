"""At the root, where a write's way up ends: it joins the history, waits, or is set aside."""

from __future__ import annotations

from typing import TYPE_CHECKING

from agent.core.aside import SetAside
from agent.core.effects import Log, Records
from agent.core.eventual import EventualReplica
from agent.core.messages import Entry
from agent.core.origins import ENROLMENT, Roll
from agent.core.outbox import EntryId, Parcel, identify
from agent.core.strong import StrongReplica

if TYPE_CHECKING:
    from agent.core.node import Core


class Arrivals:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.roll = Roll(core.disk, records)
        self.set_aside = SetAside(core.disk, records)
        self._early: dict[str, dict[EntryId, Parcel]] = {}
        """Entries that cannot settle, because one before them is missing."""

    def accept(self, parcel: Parcel) -> None:
        core, entry = self._core, parcel.entry
        replica = core.replicas.held.get(entry.collection)
        if entry.collection == ENROLMENT:
            core.clock.observe(entry.time)
            self.roll.enrol(entry)
        elif isinstance(replica, StrongReplica):
            if not self._accept_strong(parcel, replica):
                return
        elif isinstance(replica, EventualReplica):
            if not self._accept_eventual(parcel, replica):
                return
        elif entry.void:
            self._put_aside(parcel)
        core.replication.pass_on(parcel)

    def changed(self, name: str) -> None:
        if name in self._early:
            for parcel in self._early.pop(name).values():
                self.accept(parcel)

    def _accept_strong(self, parcel: Parcel, replica: StrongReplica) -> bool:
        core, entry = self._core, parcel.entry
        if replica.has(entry) and (entry.author or not core.leadership.strikes(entry)):
            return True
        if entry.void or core.leadership.strikes(entry) or replica.contradicts(entry):
            if replica.held.get((entry.origin, entry.seq)) == entry:
                del replica.held[entry.origin, entry.seq]
            core.leadership.disown(entry)
            self._put_aside(parcel)
            return True
        core.replication.absorb(entry.collection, (entry,))
        return replica.has(entry) or self._wait(parcel)

    def _accept_eventual(self, parcel: Parcel, replica: EventualReplica) -> bool:
        core, entry = self._core, parcel.entry
        if replica.last(entry.origin) >= entry.seq:
            return True
        if entry.void:
            self._put_aside(parcel)
            return True
        core.checkpoints.vet(entry, replica)
        core.replication.absorb(entry.collection, (entry,))
        return replica.last(entry.origin) >= entry.seq or self._wait(parcel)

    def _wait(self, parcel: Parcel) -> bool:
        self._early.setdefault(parcel.entry.collection, {})[identify(parcel.entry)] = parcel
        return False

    def _put_aside(self, parcel: Parcel) -> None:
        entry: Entry = parcel.entry
        parcel.annul()
        if self.set_aside.add(entry):
            message = f"set aside write {entry.seq} to {entry.collection!r}: it is not in history"
            self._core.emit(Log(message, warning=True))
