"""The replica store: what a node holds, the room that takes, and eviction.

On disk, `replicas` maps a collection to its space. A snapshot fills a new space, and one record
switches to it.
"""

from __future__ import annotations

from typing import TYPE_CHECKING

from msgspec import convert

from agent.core.effects import Records
from agent.core.eventual import EventualReplica
from agent.core.messages import Cell, Progress
from agent.core.replica import PAST, Replica
from agent.core.strong import StrongReplica
from agent.core.table import Table
from leafward.model import MB

if TYPE_CHECKING:
    from agent.core.node import Core

_SPACE = "replica/"


class Replicas:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.held: dict[str, Replica] = {}
        self.evictions = 0
        self._fitted_at = -1
        """The disk's ticket when all last fitted. Nothing grows without a write."""
        index = convert(records.get("replicas", {}), dict[str, tuple[str, bool, str]])
        for name, (space, strong, reason) in index.items():
            self.held[name] = self._read(name, strong, space, records)
            self.held[name].reason = reason
        in_use = {replica.space for replica in self.held.values()}
        for space in records:
            if space.startswith(_SPACE) and space not in in_use:
                core.disk.drop(space)  # A transfer that a crash cut short.

    def strong(self, name: str) -> StrongReplica:
        replica = self.held[name]
        assert isinstance(replica, StrongReplica)
        return replica

    def new_space(self) -> str:
        return f"{_SPACE}{self._core.new_id():x}"

    def install(
        self, name: str, strong: bool, space: str, table: Table, progress: Progress, reason: str
    ) -> Replica:
        """Switch to a table whose cells have been written to `space`."""
        core = self._core
        replica = self._make(name, strong, space, table, progress)
        replica.reason, replica.last_used = reason, core.clock.now
        if (old := self.held.get(name)) is not None:
            core.disk.drop(old.space)
            replica.last_used, replica.ticket = old.last_used, old.ticket
            if core.is_root:  # It remembers more than a snapshot says.
                replica.past = {k: v for k, v in old.past.items() if k not in replica.past}
                replica.past |= progress.past
        replica.store_progress()
        core.disk.put("replicas", name, (space, strong, reason))
        self.held[name] = replica
        core.reachability.announce(name)
        return replica

    def remove(self, name: str) -> None:
        """Safe at any time: unsent writes are in the outbox, not in the replica."""
        core = self._core
        if (replica := self.held.pop(name, None)) is not None:
            core.disk.drop(replica.space)
            core.disk.put("replicas", name, None)
        core.sync.cancel(name)
        core.reachability.announce(name)
        core.changed(name)

    def size_mb(self, name: str) -> float:
        """The greater of the declared size and the measured one."""
        replica = self.held.get(name)
        if replica is None:
            return self._core.catalogue.size_mb(name)
        return max(self._core.catalogue.declared_mb(name), replica.table.size / MB)

    @property
    def used_mb(self) -> float:
        """Replicas on their way count already."""
        return sum(map(self.size_mb, (*self.held, *self._core.sync.incoming)))

    def could_hold(self, name: str) -> bool:
        storage_mb = self._core.node.storage_mb
        return storage_mb > 0 and self.size_mb(name) <= storage_mb and not self._core.drain.active

    def evictable(self) -> list[str]:
        return [name for name in self.held if not self._core.leadership.pins(name)]

    def make_room(self, needed_mb: float) -> bool:
        """Evict until `needed_mb` is free. If that cannot be done, evict nothing."""
        # The slack keeps rounding from refusing a plan that fills a node exactly.
        short_mb = self.used_mb + needed_mb - self._core.node.storage_mb - 1e-9
        if short_mb <= 0:
            return True
        victims = []
        for name in sorted(self.evictable(), key=self._core.policy.eviction_priority, reverse=True):
            if short_mb > 0 and self.size_mb(name) > 0:
                victims.append(name)
                short_mb -= self.size_mb(name)
        if short_mb > 0:
            return False
        for name in victims:
            self.evict(name)
        return True

    def review(self) -> None:
        """Collections grow. What no longer fits moves up the tree."""
        core = self._core
        if core.is_root or self._fitted_at == core.disk.ticket:
            return
        for name in self.evictable():
            if not self.could_hold(name):
                core.catalogue.sizes_mb[name] = self.size_mb(name)
                self.evict(name)
        if self.make_room(0):
            self._fitted_at = core.disk.ticket
        elif led := core.leadership.led():
            core.leadership.hand_up(max(led, key=self.size_mb), "it has outgrown the node")

    def evict(self, name: str, reason: str | None = None) -> None:
        core = self._core
        idle_s = core.clock.now - self.held[name].last_used
        usual = f"{self.size_mb(name):.3g} MB, idle for {idle_s:.1f} s"
        core.record(name, "evict", reason or usual)
        self.evictions += 1
        self.remove(name)
        core.policy.evicted(name)

    def _read(self, name: str, strong: bool, space: str, records: Records) -> Replica:
        table, vector, frontier = Table(), {}, {}
        stored = records.get(space, {})
        past, floor = convert(stored.get(PAST, ({}, 0)), tuple[dict[int, int], int])
        for key, value in stored.items():
            if isinstance(key, str):
                table.put(key, convert(value, Cell))
            elif key != PAST:
                vector[key] = abs(value)
                if value > 0:
                    frontier[key] = value
        if strong and past:
            past[next(reversed(past))] = max(vector.values())
        replica = self._make(name, strong, space, table, Progress(vector, frontier, past, floor))
        replica.unsynced_since = None if self._core.is_root else 0
        if isinstance(replica, EventualReplica):
            replica.forgotten = records.get("node", {}).get("horizon", 0)
        return replica

    def _make(
        self, name: str, strong: bool, space: str, table: Table, progress: Progress
    ) -> Replica:
        kind = StrongReplica if strong else EventualReplica
        return kind(name, space, table, progress, self._core.disk, self._core.is_root)
