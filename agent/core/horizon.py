"""When a tombstone may go.

Gossip finds the time before which every write has settled at the root. The next round finds out
whether every node has those writes, and has nothing in flight that was made without them. If so,
that time is the horizon: no older write can turn up, so no older tombstone is needed. A node that
is away holds the horizon back until it returns or is forgotten.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from agent.core.effects import Records
from agent.core.eventual import EventualReplica

if TYPE_CHECKING:
    from agent.core.node import Core


class Horizon:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.time: int = records.get("node", {}).get("horizon", 0)
        self._children: dict[str, tuple[int, int]] = {}
        self._seen = 0
        self._news: tuple[int, int] | None = None
        """A settled time that the root has announced, and when it got here."""
        self._straggler = 0
        """The time of the last write by a call that had begun before the news."""

    def wrote(self, began: int, time: int) -> None:
        if self._news is not None and began < self._news[1]:
            self._straggler = time

    def raise_to(self, time: int) -> None:
        if time > self.time:
            self.time = time
            self._core.clock.observe(time)
            self._core.disk.put("node", "horizon", time)

    def report(self, children: dict[str, tuple[int, int]]) -> tuple[int, int]:
        """For this subtree: the time before which all has settled, and before which all is seen."""
        core = self._core
        self._children |= children
        core.disk.put("node", "clock", now := core.clock.tick())
        parcels = core.replication.outbox.parcels.values()
        settled = min((now, *(parcel.entry.time for parcel in parcels)))
        oldest = min((settled, *core.sync.oldest(), *(j.began for j in core.calls.jobs.values())))
        if self._news is not None and oldest >= self._news[1] and settled > self._straggler:
            self._seen, self._news = self._news[0], None
        below = [self._children.get(child, (0, 0)) for child in core.links.members]
        return (
            min((settled, *(each[0] for each in below))),
            min((self._seen, *(each[1] for each in below))),
        )

    def hear(self, settled: int, horizon: int) -> None:
        core = self._core
        if self._news is None:
            self._news = settled, core.clock.tick()
        self.raise_to(horizon)
        for replica in core.replicas.held.values():
            if isinstance(replica, EventualReplica):
                replica.forget_tombstones(self.time)
