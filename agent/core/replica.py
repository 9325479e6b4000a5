"""One node's copy of one collection, and the writes that it has applied."""

from collections import deque
from collections.abc import Iterable
from itertools import groupby
from operator import attrgetter

from agent.core import cells
from agent.core.bookmark import Vector
from agent.core.disk import Disk
from agent.core.messages import Cell, Entry, Op
from agent.core.table import Table

LOG_BYTES = 1_000_000
"""A neighbour further behind than this gets a snapshot."""
MAX_HELD = 10_000


class Replica:
    def __init__(
        self, name: str, strong: bool, space: str, table: Table, vector: Vector, disk: Disk
    ) -> None:
        self.name = name
        self.strong = strong
        self.space = space
        self.table = table
        self.vector = vector
        self.reason = ""
        self.last_used = 0.0
        self.written = 0
        """Bytes of entries applied since it came."""
        self.ticket = 0
        """Until this is durable, the table shows writes that a crash would undo."""
        self.unsynced_since: int | None = None
        """The logical time since which updates may have passed it by."""
        self.held: dict[tuple[int, int], Entry] = {}
        """Entries that came before their turn."""
        self._disk = disk
        self._log: deque[Entry] = deque()
        self._log_bytes = 0

    @property
    def position(self) -> tuple[int, int]:
        """A strong replica's era and last write."""
        return max(self.vector.items())

    def covers(self, need: Vector) -> bool:
        """For a strong collection, a later era stands for all that survives of earlier ones."""
        if self.strong:
            return not need or self.position >= max(need.items())
        return all(self.vector.get(origin, 0) >= seq for origin, seq in need.items())

    def absorb(self, entries: Iterable[Entry], horizon: int) -> None:
        """Apply each entry, unless it has been already or must wait for an earlier one."""
        vector, held = self.vector, self.held
        for entry in entries:
            origin = entry.origin
            if self.strong and origin not in vector:
                continue  # Of another era.
            expected = vector.get(origin, 0) + 1
            if entry.seq == expected:
                self._apply(entry, horizon)
                while held and (later := held.pop((origin, vector[origin] + 1), None)):
                    self._apply(later, horizon)
            elif entry.seq > expected and len(held) < MAX_HELD:
                held[origin, entry.seq] = entry

    def since(self, have: Vector) -> list[Entry] | None:
        """The entries that take another replica from `have` to here, if the log has them all."""
        if self.strong and have.keys() != self.vector.keys():
            return None
        if not self.covers(have):
            # A strong replica that is ahead stays so. An eventual one has writes that went with a
            # lost disk, and must forget them to converge.
            return [] if self.strong else None
        missed = [entry for entry in self._log if entry.seq > have.get(entry.origin, 0)]
        return missed if len(missed) == sum(self.vector.values()) - sum(have.values()) else None

    def begin_era(self, era: int) -> None:
        old, seq = self.position
        self._disk.put(self.space, old, None)
        self._disk.put(self.space, era, seq)
        self.vector, self.unsynced_since = {era: seq}, None
        self.held.clear()
        self._log.clear()
        self._log_bytes = 0

    def forget_tombstones(self, horizon: int) -> None:
        if self.unsynced_since is not None or self.held:
            return  # Among the entries that it lacks may be one that a tombstone supersedes.
        for key in [key for key, cell in self.table.tombstones.items() if cell.stamp[0] < horizon]:
            self.table.put(key, None)
            self._disk.put(self.space, key, None)

    def _apply(self, entry: Entry, horizon: int) -> None:
        table, ops, records = self.table, entry.ops, self._disk.edit(self.space)
        if self.strong:
            for op in ops:
                cell = records[op.key] = None if op.operand is None else Cell(op.operand, op.stamp)
                table.put(op.key, cell)
        else:
            for group in (ops,) if len(ops) == 1 else _by_key(ops):
                key = group[0].key
                old = table.visible.get(key)  # Only a strong entry has hidden keys.
                cell = records[key] = cells.merge(old, group, entry, self.vector, horizon)
                table.put(key, cell)
        self.vector[entry.origin] = records[entry.origin] = entry.seq
        self.written += entry.size
        self._log.append(entry)
        self._log_bytes += entry.size
        while self._log_bytes > LOG_BYTES:
            self._log_bytes -= self._log.popleft().size


def _by_key(ops: Iterable[Op]) -> list[tuple[Op, ...]]:
    return [tuple(group) for _, group in groupby(ops, attrgetter("key"))]
