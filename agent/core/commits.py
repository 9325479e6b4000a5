"""Turning what a handler changed into entries, if it may still take effect."""

from __future__ import annotations

from collections.abc import Iterable
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING

from msgspec.structs import replace

from agent.core import cells
from agent.core.bookmark import Vector, join
from agent.core.events import Outcome
from agent.core.execution import RESTORE
from agent.core.job import Job
from agent.core.messages import Cell, Entry, Op, Stamp
from agent.core.receipts import Receipt, Receipts
from agent.core.replica import Replica
from agent.core.strong import FIRST_AUTHOR, StrongReplica
from agent.core.table import Table
from leafward.context import Change, Verb, is_number
from leafward.model import MB
from leafward.values import pack, unpack

if TYPE_CHECKING:
    from agent.core.node import Core

ENTRY_OVERHEAD = 48
EXPIRY_BATCH = 5_000
MOST_RESTATED = 10_000


class Commits:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._receipts = Receipts(core.clock)
        self._restated: dict[tuple[int, str, str], Stamp] = {}

    def commit(self, job: Job, outcome: Outcome) -> None:
        """All of a call's entries go into one batch, so they reach the disk together."""
        core, strong = self._core, job.profile.strong
        ops = [] if strong is None else self._validate(job, strong, outcome)
        if ops is None:
            return
        if refusal := self._refusal(job, outcome):
            core.calls.fail(job, *refusal)
            return
        job.marks = marks = job.marks or {}
        for name, changes in outcome.changes.items():
            if name != strong:
                marks[name] = marks.get(name, {}) | self._commit_eventual(job, name, changes)
        if strong is not None:
            replica = core.replicas.strong(strong)
            if job.call.idempotency_key is not None:
                eventual = {name: vector for name, vector in marks.items() if name != strong}
                ops += self._receipts.issue(job.call, replica, outcome.body, eventual)
            elif replica.table.receipts_size and job.profile.name.startswith(RESTORE):
                ops.append(self._receipts.annul(replica))
            if ops:
                marks[strong] = self.append(strong, tuple(ops))
        job.committed, job.ticket = True, core.disk.ticket
        core.runs.conclude(job, outcome.body, None)
        for name in outcome.changes:
            core.changed(name)

    def append(self, name: str, ops: tuple[Op, ...]) -> Vector:
        """As the leader, add a write to a strong collection's history."""
        core, replica = self._core, self._core.replicas.strong(name)
        (era, seq), time = replica.position, core.clock.tick()
        replica.author = author = replica.author or core.new_id() | FIRST_AUTHOR
        follows = replica.last_author
        core.replication.publish(
            Entry(name, era, seq + 1, ops, time, 0, _size(ops), author, follows)
        )
        if replica.table.receipts_size:
            self._receipts.time_s(replica)  # The time runs on from this write.
        return {era: seq + 1, author: seq + 1}

    def replay(self, job: Job, replica: Replica) -> bool:
        """Answer a call from its receipt, if it has one."""
        if (found := self._receipts.find(job.call, replica.table)) is None:
            return False
        job.ticket, job.marks = replica.ticket, None
        if isinstance(found, Receipt):
            need = job.call.need or {}
            job.marks = {name: join(need.get(name, {}), each) for name, each in found.marks.items()}
            job.marks[replica.name] = replica.marks()
            self._core.runs.conclude(job, found.body, None)
        else:
            self._core.runs.conclude(job, b"", found)
        return True

    def review(self) -> None:
        """A leader deletes old receipts, as an ordinary write."""
        core = self._core
        for name, replica in core.replicas.held.items():
            if replica.table.receipts_size and isinstance(replica, StrongReplica):
                self._receipts.time_s(replica)  # A follower keeps the time too.
                if core.disk.failure is None and core.leadership.leading(name):
                    ops = self._receipts.expire(replica, core.catalogue.limits.idempotency_s)
                    for start in range(0, len(ops), EXPIRY_BATCH):
                        self.append(name, tuple(ops[start : start + EXPIRY_BATCH]))

    def _validate(self, job: Job, name: str, outcome: Outcome) -> list[Op] | None:
        """The call's strong writes, or None if it has been sent to run again."""
        core, view = self._core, job.views[name]
        replica = core.replicas.held.get(name)
        if replica is None or replica.table is not view.table or not core.leadership.leading(name):
            core.meters.reruns += 1
            core.calls.advance(job)
            return None
        if job.call.idempotency_key is not None and self.replay(job, replica):
            return None
        changes, changed = outcome.changes.get(name, ()), view.changed()
        ops = [op for change in changes if (op := _resolve(change, view.table)) is not None]
        stale = bool(changed) and (outcome.scanned or not changed.keys().isdisjoint(outcome.read))
        written = [change[0] for change in changes]
        if stale or len(ops) < len(changes) or core.contention.blocks(job, name, written):
            used = [None] if outcome.scanned else sorted({*outcome.read, *written})
            core.contention.retry(job, name, used)
            return None
        return ops

    def _refusal(self, job: Job, outcome: Outcome) -> tuple[str, str] | None:
        core, limits = self._core, self._core.catalogue.limits
        if core.disk.failure is not None:
            return "disk-failed", core.troubles.disk_failure()
        if core.replication.outbox.size >= limits.outbox_mb * MB:
            return "outbox-full", f"{core.node.name} is at limits.outbox_mb ({limits.outbox_mb:g})"
        strong = job.profile.strong if job.call.idempotency_key is not None else None
        if strong and job.views[strong].table.receipts_size >= limits.receipts_mb * MB:
            limit = f"limits.receipts_mb ({limits.receipts_mb:g})"
            return "overloaded", f"{strong!r} is at {limit} until some idempotency keys expire"
        for name, changes in outcome.changes.items():
            table, growth = job.views[name].table, 0
            for key, edits in _by_key(changes):
                cell = table.visible.get(key)
                before = 0 if cell is None else cells.size(key, cell)
                after = _size_after(edits, cell, before)
                growth += after - before
                is_set = edits[0][1] in (Verb.ADD, Verb.DISCARD)
                if is_set and after > max(before, limits.value_mb * MB):
                    limit = f"limits.value_mb ({limits.value_mb:g})"
                    return "too-large", f"{name}[{key[:40]!r}] would pass {limit}"
            if growth > 0 and table.size - table.receipts_size + growth > limits.collection_mb * MB:
                limit = f"limits.collection_mb ({limits.collection_mb:g})"
                return "too-large", f"collection {name!r} would pass {limit}"
        return None

    def _commit_eventual(self, job: Job, name: str, changes: list[Change]) -> Vector:
        core, view = self._core, job.views[name]
        seen = [(edits, view.cell(key)) for key, edits in _by_key(changes)]
        for _, cell in seen:
            if cell is not None:
                core.clock.observe(cell.stamp[0])  # A write wins over all that it has seen.
        origin, seq = core.replication.name_write(name)
        time = core.clock.tick()
        ops: list[Op] = []
        for edits, cell in seen:
            first, *rest = cells.describe(edits, cell, (time, origin))
            ops += self._restating(name, origin, first, cell), *rest
        core.horizon.wrote(job.began, time)
        entry = Entry(name, origin, seq, tuple(ops), time, core.horizon.time, _size(ops))
        era = core.leadership.era(name)
        core.replication.publish(replace(entry, era=era) if era else entry)
        return {origin: seq}

    def _restating(self, name: str, origin: int, op: Op, seen: Cell | None) -> Op:
        """An origin's first change on top of another's assignment carries the assigned value.

        That assignment may yet be lost with a disk. The change would then replace the key's
        earlier value, and have nothing to build on.
        """
        if op.verb is Verb.ASSIGN or seen is None or seen.value is None:
            return op
        is_safe = seen.stamp[0] <= self._core.horizon.time or seen.stamp[1] == origin
        if is_safe or self._restated.get((origin, name, op.key)) == seen.stamp:
            return op
        if len(self._restated) >= MOST_RESTATED:
            self._restated.clear()
        self._restated[origin, name, op.key] = seen.stamp
        return replace(op, base=seen.value)


def _resolve(change: Change, table: Table) -> Op | None:
    """A change to a strong collection as an assignment. None if it no longer fits the key."""
    key, verb, operand = change
    if verb is Verb.ASSIGN or operand is None:
        return Op(key, Verb.ASSIGN, operand)
    packed = cells.read(table.visible.get(key))
    number = 0 if packed is None else unpack(packed)
    try:
        return Op(key, Verb.ASSIGN, pack(number + unpack(operand))) if is_number(number) else None
    except OverflowError:
        return None


def _by_key(changes: list[Change]) -> list[tuple[str, list[Change]]]:
    """Only a set has several changes, and they come together."""
    return [(key, list(edits)) for key, edits in groupby(changes, itemgetter(0))]


def _size_after(edits: list[Change], cell: Cell | None, before: int) -> int:
    key, verb, operand = edits[0]
    if operand is None:
        return 0
    empty = cells.OVERHEAD + len(key)
    if verb is Verb.ASSIGN:
        return empty + len(operand)
    if verb is Verb.INCREMENT:
        return before or empty + len(operand)
    known = (cell and cell.members) or {}
    added = [each for _, verb, each in edits if verb is Verb.ADD and each and each not in known]
    return (before or empty) + sum(map(len, added)) + cells.OVERHEAD * len(added)


def _size(ops: Iterable[Op]) -> int:
    size = ENTRY_OVERHEAD
    for op in ops:
        size += cells.OVERHEAD + len(op.key) + len(op.operand or b"") + len(op.base or b"")
    return size
