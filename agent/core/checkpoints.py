"""At the root: the entries of its own that keep an eventual collection's replicas in order."""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec.structs import replace

from agent.core.eventual import EventualReplica
from agent.core.messages import Checkpoint, Entry

if TYPE_CHECKING:
    from agent.core.node import Core

LONGEST_FRONTIER = 32
MOST_ENDED = 8
MARK_BYTES = 12


class Checkpoints:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._strays: set[tuple[str, int]] = set()
        self._muddled: dict[str, None] = {}

    def changed(self, name: str) -> None:
        replica = self._core.replicas.held.get(name)
        if isinstance(replica, EventualReplica) and len(replica.frontier) > LONGEST_FRONTIER:
            self._make(replica)

    def vet(self, entry: Entry, replica: EventualReplica) -> None:
        """Note a write from a node that the horizon did not wait for, such as one on an old disk.

        It may touch a key whose tombstone some replicas have dropped and others have not.
        """
        if entry.horizon >= replica.forgotten:
            return
        source = entry.collection, entry.origin
        if entry.seq == 1 or entry.time < self._core.horizon.time or source in self._strays:
            self._strays.add(source)
            self._muddled[entry.collection] = None

    def review(self) -> None:
        core, roll = self._core, self._core.arrivals.roll
        if core.disk.failure is not None:
            return
        while self._muddled:
            self._start_afresh(self._muddled.popitem()[0])
        if roll.changed:
            roll.changed = False
            for replica in core.replicas.held.values():
                is_due = len(roll.ended.intersection(replica.vector)) >= MOST_ENDED
                if is_due and isinstance(replica, EventualReplica):
                    self._make(replica)

    def _make(self, replica: EventualReplica) -> None:
        core, over = self._core, self._core.arrivals.roll.ended
        ended = {origin: seq for origin, seq in replica.vector.items() if origin in over}
        checkpoint = Checkpoint(replica.marks(), ended if len(ended) >= MOST_ENDED else {})
        size = MARK_BYTES * (len(checkpoint.after) + len(checkpoint.ended))
        origin, seq = core.replication.name_write(replica.name)
        entry = Entry(replica.name, origin, seq, (), core.clock.tick(), core.horizon.time, size)
        core.replication.publish(replace(entry, checkpoint=checkpoint))

    def _start_afresh(self, name: str) -> None:
        """Have every other replica take a snapshot."""
        core, replica = self._core, self._core.replicas.held[name]
        assert isinstance(replica, EventualReplica)
        replica.skip(*core.replication.name_write(name))
        core.lineage.advance()
        replica.ticket = core.disk.ticket
        core.sync.resync_below(name)
