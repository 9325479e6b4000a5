"""The replica store: what a node holds, and the room that takes.

On disk, `replicas` maps a collection to its space. A snapshot fills a new space, and one record
switches to it.
"""

from dataclasses import InitVar, dataclass

from msgspec import convert

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.eventual import EventualReplica
from agent.core.data.replica import PAST, Replica
from agent.core.data.strong import StrongReplica
from agent.core.data.table import Table
from agent.core.disk import Disk
from agent.core.effects import NewId, Records
from agent.core.here import Here
from agent.core.messages import Cell, Progress
from leafward.model import MB

_SPACE = "replica/"


@dataclass(eq=False)
class Replicas:
    _here: Here
    _clock: Clock
    _disk: Disk
    _new_id: NewId
    _catalogue: Catalogue
    records: InitVar[Records]

    def __post_init__(self, records: Records) -> None:
        self.held: dict[str, Replica] = {}
        self.incoming: dict[str, None] = {}
        """Those that are on their way."""
        index = convert(records.get("replicas", {}), dict[str, tuple[str, bool, str]])
        for name, (space, strong, reason) in index.items():
            self.held[name] = self._read(name, strong, space, records)
            self.held[name].reason = reason
        in_use = {replica.space for replica in self.held.values()}
        for space in records:
            if space.startswith(_SPACE) and space not in in_use:
                self._disk.drop(space)  # A transfer that a crash cut short.

    def strong(self, name: str) -> StrongReplica:
        replica = self.held[name]
        assert isinstance(replica, StrongReplica)
        return replica

    def new_space(self) -> str:
        return f"{_SPACE}{self._new_id():x}"

    def install(
        self, name: str, strong: bool, space: str, table: Table, progress: Progress, reason: str
    ) -> Replica:
        """Switch to a table whose cells have been written to `space`."""
        replica = self._make(name, strong, space, table, progress)
        replica.reason, replica.last_used = reason, self._clock.now
        if (old := self.held.get(name)) is not None:
            self._disk.drop(old.space)
            replica.last_used, replica.ticket = old.last_used, old.ticket
            if self._here.is_root:  # It remembers more than a snapshot says.
                replica.past = {k: v for k, v in old.past.items() if k not in replica.past}
                replica.past |= progress.past
        replica.store_progress()
        self._disk.put("replicas", name, (space, strong, reason))
        self.held[name] = replica
        return replica

    def remove(self, name: str) -> None:
        if (replica := self.held.pop(name, None)) is not None:
            self._disk.drop(replica.space)
            self._disk.put("replicas", name, None)

    def size_mb(self, name: str) -> float:
        """The greater of the declared size and the measured one."""
        replica = self.held.get(name)
        if replica is None:
            return self._catalogue.size_mb(name)
        return max(self._catalogue.declared_mb(name), replica.table.size / MB)

    @property
    def used_mb(self) -> float:
        """Replicas on their way count already."""
        return sum(map(self.size_mb, (*self.held, *self.incoming)))

    def check(self) -> None:
        assert self.held.keys().isdisjoint(self.incoming)
        for replica in self.held.values():
            replica.check()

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
        replica.unsynced_since = None if self._here.is_root else 0
        if isinstance(replica, EventualReplica):
            replica.forgotten = records.get("node", {}).get("horizon", 0)
        return replica

    def _make(
        self, name: str, strong: bool, space: str, table: Table, progress: Progress
    ) -> Replica:
        kind = StrongReplica if strong else EventualReplica
        return kind(name, space, table, progress, self._disk, self._here.is_root)
