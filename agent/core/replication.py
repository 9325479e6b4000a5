"""How a write travels: up to the root through outboxes, and from each node into its `flood`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

from msgspec import convert

from agent.core.effects import Log, Records
from agent.core.messages import Entry, Op, Settled, Taken, Updates
from agent.core.outbox import EntryId, Outbox, Parcel, identify
from leafward.context import Verb

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

_ENROLMENT = ""
"""In place of a collection: the entry says that its origin now has the place that its key names."""
_time = attrgetter("time")
_horizon = attrgetter("horizon")


class Replication:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.outbox = Outbox(core.disk, records)
        self.retired = set(records.get("retired", ()))
        """At the root: identities whose disks were lost."""
        self._places = convert(records.get("places", {}), dict[str, int])
        """At the root: each node's identity. Its parent may lose its own disk, and forget."""
        self.set_aside = convert(records.get("set-aside", {}), dict[str, Entry])
        """At the root: strong writes that a takeover left out of history."""
        self._early: dict[str, dict[EntryId, Parcel]] = {}
        """At the root: entries that cannot settle, because one before them is missing."""
        self._batch: list[Parcel] = []
        self._batch_ticket = 0

    def publish(self, entry: Entry) -> None:
        """Apply this node's own write, and pass it on once it is on disk."""
        core = self._core
        self.absorb(entry.collection, (entry,))
        if not core.is_root:
            self.outbox.add(parcel := Parcel(entry, None), core.clock.now)
            self._pass_on(parcel)
        elif entry.collection in core.reachability.subscribers:
            self._pass_on(Parcel(entry, None))
        if (replica := core.replicas.held.get(entry.collection)) is not None:
            replica.ticket = core.disk.ticket

    def enrol(self, child: str, identity: int) -> None:
        """Tell the root. The news follows the last writes that any earlier identity passed on."""
        core = self._core
        place = Op(f"{core.node.name}\0{child}", Verb.ASSIGN, None)
        self._from_below(Entry(_ENROLMENT, identity, 0, (place,), core.clock.tick(), 0, 0), None)

    def absorb(self, name: str, entries: Sequence[Entry]) -> None:
        core = self._core
        core.clock.observe(max(map(_time, entries), default=0))
        core.horizon.raise_to(max(map(_horizon, entries), default=0))
        core.sync.witness(name, entries)
        if (replica := core.replicas.held.get(name)) is not None:
            replica.absorb(entries, core.horizon.time)
            if replica.held:
                core.sync.suspect(name)

    def on_updates(self, peer: Peer, updates: Updates) -> None:
        core = self._core
        shares: defaultdict[str, list[Entry]] = defaultdict(list)
        for entry in updates.entries:
            shares[entry.collection].append(entry)
        if peer.is_parent:
            # These are on their origins' disks, so nothing waits for ours.
            core.disk.behind(updates.size, partial(self._from_above, shares))
        else:
            for entry in updates.entries:
                self._from_below(entry, peer)
            core.disk.after(core.disk.ticket, partial(peer.send, Taken(updates.size)))
        for name in shares:
            core.changed(name)

    def on_taken(self, peer: Peer, taken: Taken) -> None:
        if peer.is_parent:
            self.outbox.grant(taken.size)
            self._send_up()

    def on_settled(self, peer: Peer, settled: Settled) -> None:
        if peer.is_parent:
            self._confirm(filter(None, map(self.outbox.settle, settled.entries)))

    def joined(self, peer: Peer) -> None:
        if peer.is_parent:
            self.outbox.rewind()
            self._send_up()

    def changed(self, name: str) -> None:
        if name in self._early:
            for parcel in self._early.pop(name).values():
                self._accept(parcel)

    def _from_above(self, shares: dict[str, list[Entry]]) -> None:
        for name, entries in shares.items():
            self.absorb(name, entries)
            self._core.flood.add(name, entries)
        self._core.flood.send()

    def _from_below(self, entry: Entry, via: Peer | None) -> None:
        if self._core.is_root:
            self._accept(Parcel(entry, via))
        elif (known := self.outbox.parcels.get(identify(entry))) is not None:
            known.via = via
        else:
            self.absorb(entry.collection, (entry,))
            self.outbox.add(parcel := Parcel(entry, via), self._core.clock.now)
            self._pass_on(parcel)

    def _accept(self, parcel: Parcel) -> None:
        """At the root, where a write's way up ends."""
        core, entry = self._core, parcel.entry
        name, write = entry.collection, {entry.origin: entry.seq}
        replica = core.replicas.held.get(name)
        if name == _ENROLMENT:
            self._succeed(entry.ops[0].key, entry.origin)
        elif replica is not None and replica.strong and core.leadership.excludes(name, write):
            self._put_aside(entry)
        elif replica is not None:
            self.absorb(name, (entry,))
            if not replica.covers(write):
                self._early.setdefault(name, {})[identify(entry)] = parcel
                return
        self._pass_on(parcel)

    def _succeed(self, place: str, identity: int) -> None:
        former = self._places.get(place)
        if identity == former or identity in self.retired:
            return
        if former is not None:
            self.retired.add(former)
            self._core.disk.put("retired", former, True)
        self._places[place] = identity
        self._core.disk.put("places", place, identity)

    def _put_aside(self, entry: Entry) -> None:
        key = f"{entry.origin}/{entry.seq}/{entry.collection}"
        if entry.ops and key not in self.set_aside:
            self.set_aside[key] = entry
            self._core.disk.put("set-aside", key, entry)
            message = f"set aside write {entry.seq} of a former leader of {entry.collection!r}"
            self._core.emit(Log(message, warning=True))

    def _pass_on(self, parcel: Parcel) -> None:
        """Stored first: no one may see a write that a crash here could take back."""
        disk = self._core.disk
        if self._batch_ticket == disk.ticket > disk.durable:
            self._batch.append(parcel)
        else:
            self._batch, self._batch_ticket = [parcel], disk.ticket
            disk.after(disk.ticket, partial(self._release, self._batch))

    def _release(self, parcels: list[Parcel]) -> None:
        for parcel in parcels:
            self._core.flood.add(parcel.entry.collection, (parcel.entry,), parcel.via)
        self._core.flood.send()
        if self._core.is_root:
            self._confirm(parcels)
        else:
            self._send_up()

    def _confirm(self, parcels: Iterable[Parcel]) -> None:
        shares: defaultdict[Peer, list[EntryId]] = defaultdict(list)
        for parcel in parcels:
            if parcel.via is not None:
                shares[parcel.via].append(identify(parcel.entry))
        for child, entries in shares.items():
            child.send(Settled(entries))

    def _send_up(self) -> None:
        if (parent := self._core.links.parent) is not None:
            parent.unsent += self.outbox.take()
            parent.flush()
