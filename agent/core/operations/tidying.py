"""At the root: clearing a partition of what has expired, when its reminder falls due.

That is old receipts, old tombstones, and at last an emptied partition itself. It is freed only
behind the horizon: by then no outbox has a write to it that could come a second time.
"""

from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from agent.core.catalogue import Catalogue
from agent.core.data import receipts
from agent.core.data.agenda import Agenda
from agent.core.data.replicas import Replicas
from agent.core.data.shelf import Label, Shelf
from agent.core.disk import MOST_READ, Disk
from agent.core.leadership.tokens import Leadership
from agent.core.replication.horizon import Horizon
from agent.core.replication.writes import Writes

LONGEST_DELAY_S = 3600.0
"""A reminder that comes too soon is set again, for as long as it has waited, up to this."""


@dataclass(eq=False)
class Tidying:
    _disk: Disk
    _catalogue: Catalogue
    _replicas: Replicas
    _agenda: Agenda
    _shelf: Shelf
    _horizon: Horizon
    _writes: Writes
    _leadership: Leadership

    def review(self) -> None:
        if self._shelf.totals and self._disk.failure is None:
            self._agenda.review(self._begin)

    def _begin(self, names: list[str]) -> None:
        if names:
            self._take_some(names)
        else:
            self._agenda.next_round(was_empty=True)

    def _take_some(self, names: list[str]) -> None:
        some = [names.pop() for _ in range(min(MOST_READ, len(names)))]
        self._shelf.fetch(some, partial(self._tidy_some, some, names))

    def _tidy_some(self, some: list[str], rest: list[str]) -> None:
        for name in some:
            if name in self._replicas.held and self._shelf.label(name).due == self._agenda.round:
                self._tidy(name, self._shelf.label(name))
        if rest:
            self._agenda.soon(partial(self._take_some, rest))
        else:
            self._agenda.next_round(was_empty=False)

    def _tidy(self, name: str, label: Label) -> None:
        replica, shelf = self._replicas.held[name], self._shelf
        is_early = False
        if not replica.strong:
            self._horizon.forget_tombstones(replica)
            is_early = bool(replica.table.tombstones)
        elif replica.table.receipts_size:
            is_old = label.waited_s >= self._catalogue.limits.idempotency_s
            is_early = not (is_old and self._leadership.leading(name))
            if not is_early:
                ops = receipts.deletions(replica.table, lambda stamp: stamp[1] <= label.seq)
                self._writes.append(name, tuple(ops))
        elif shelf.is_spent(replica, label) and label.seq in replica.vector.values():
            is_early = self._horizon.time <= label.time or not shelf.is_free_to_go(name, pins=1)
            if not is_early:
                shelf.free(name)
                return
        if is_early:
            delay_s = min(label.waited_s, LONGEST_DELAY_S)
            due = self._agenda.add(name, delay_s)
            shelf.relabel(name, replace(label, due=due, waited_s=label.waited_s + delay_s))
        else:
            shelf.relabel(name, Label(label.written))
            self._replicas.touched.setdefault(name, False)  # For a new reminder, if one is needed.
