"""How a write travels: up to the root through outboxes, and from each node into its `flood`."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Sequence
from functools import partial
from operator import attrgetter
from typing import TYPE_CHECKING

from msgspec.structs import replace

from agent.core.effects import Records
from agent.core.messages import Entry, Settled, Taken, Updates
from agent.core.origins import NOBODY, Origin, enrolment
from agent.core.outbox import EntryId, Outbox, Parcel, identify

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

_time = attrgetter("time")
_horizon = attrgetter("horizon")


class Replication:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.outbox = Outbox(core.disk, records)
        self.origin = Origin(core.new_id)
        self._batch: list[Parcel] = []
        self._batch_ticket = 0

    def publish(self, entry: Entry) -> None:
        """Apply this node's own write, and pass it on once it is on disk."""
        core = self._core
        core.lineage.advance()
        self.absorb(entry.collection, (entry,))
        if not core.is_root:
            self.outbox.add(parcel := Parcel(entry, None), core.clock.now)
            self.pass_on(parcel)
        elif entry.collection in core.reachability.subscribers:
            self.pass_on(Parcel(entry, None))
        if (replica := core.replicas.held.get(entry.collection)) is not None:
            replica.ticket = core.disk.ticket

    def name_write(self, name: str) -> tuple[int, int]:
        """The origin and number of this node's next write to an eventual collection."""
        origin, replica = self.origin, self._core.replicas.held.get(name)
        if replica is not None and not replica.covers({origin.id: origin.seqs.get(name, 0)}):
            origin.renew()  # The node was forgotten, and its origin with it.
        if not origin.enrolled:
            self.enrol()
        return origin.id, origin.next_seq(name)

    def enrol(self) -> None:
        node, self.origin.enrolled = self._core.node, True
        self._from_below(enrolment(node.parent, node.name, self.origin.id, self._tick()), None)

    def strike_off(self, child: str) -> None:
        """Tell the root that no more will come from a child, or from below it."""
        self._from_below(enrolment(self._core.node.name, child, NOBODY, self._tick()), None)

    def absorb(self, name: str, entries: Sequence[Entry]) -> None:
        core = self._core
        core.clock.observe(max(map(_time, entries), default=0))
        core.horizon.raise_to(max(map(_horizon, entries), default=0))
        core.sync.witness(name, entries)
        if (replica := core.replicas.held.get(name)) is None:
            return
        if replica.strong:
            if core.leadership.lead(name).forks:
                entries = [entry for entry in entries if not core.leadership.strikes(entry)]
        elif era := core.leadership.era(name):
            # A write from before the collection was dropped keeps only its place.
            entries = [e if e.era == era or not e.ops else replace(e, ops=()) for e in entries]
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

    def _from_above(self, shares: dict[str, list[Entry]]) -> None:
        for name, entries in shares.items():
            self.absorb(name, entries)
            self._core.flood.add(name, entries)
        self._core.flood.send()

    def _from_below(self, entry: Entry, via: Peer | None) -> None:
        core, parcel = self._core, Parcel(entry, via)
        if (known := self.outbox.parcels.get(identify(entry))) is not None:
            known.via = via
            return
        core.lineage.advance()
        if via is not None and core.leadership.is_usurped(entry, via.name):
            parcel.annul()
        if core.is_root:
            core.arrivals.accept(parcel)
            return
        if not parcel.entry.void:
            self.absorb(entry.collection, (entry,))
        self.outbox.add(parcel, core.clock.now)
        self.pass_on(parcel)

    def _tick(self) -> int:
        return self._core.clock.tick()

    def pass_on(self, parcel: Parcel) -> None:
        """Stored first: no one may see a write that a crash here could take back."""
        disk = self._core.disk
        if self._batch_ticket == disk.ticket > disk.durable:
            self._batch.append(parcel)
        else:
            self._batch, self._batch_ticket = [parcel], disk.ticket
            disk.after(disk.ticket, partial(self._release, self._batch))

    def _release(self, parcels: list[Parcel]) -> None:
        for parcel in parcels:
            if not parcel.entry.void:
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
