"""Turning what a handler changed into entries, if it may still take effect."""

from __future__ import annotations

from hashlib import blake2b
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import TYPE_CHECKING

import msgspec
from msgspec import Struct

from agent.core import cells
from agent.core.bookmark import Vector
from agent.core.effects import Records
from agent.core.events import Outcome
from agent.core.job import Job
from agent.core.messages import Cell, Entry, Op
from agent.core.replica import Replica
from agent.core.table import HIDDEN, Table
from leafward.context import Change, Verb, is_number
from leafward.model import MB
from leafward.problems import problem
from leafward.values import pack, unpack

if TYPE_CHECKING:
    from agent.core.node import Core

RECEIPT = f"{HIDDEN}receipt/"
ENTRY_OVERHEAD = 48
EXPIRY_BATCH = 5_000


class Receipt(Struct, array_like=True):
    """The first reply under an idempotency key. It is a hidden key, so it moves with the lead."""

    request_digest: bytes
    body: bytes
    marks: dict[str, Vector]


class Commits:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self._seqs = msgspec.convert(records.get("written", {}), dict[str, int])
        self._expired_at = -inf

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
                marks[name] = self._commit_eventual(job, name, changes)
        if strong is not None:
            if job.call.idempotency_key is not None:
                receipt = msgspec.msgpack.encode(Receipt(_digest(job), outcome.body, marks))
                ops.append(Op(_receipt_key(job), Verb.ASSIGN, receipt, (int(core.clock.now), 0)))
            if ops:
                marks[strong] = self.append(strong, tuple(ops))
        job.committed, job.ticket = True, core.disk.ticket
        core.runs.conclude(job, outcome.body, None)
        for name in outcome.changes:
            core.changed(name)

    def append(self, name: str, ops: tuple[Op, ...]) -> Vector:
        """As the leader, add a write to a strong collection's history."""
        core = self._core
        era, seq = core.replicas.held[name].position
        core.replication.publish(Entry(name, era, seq + 1, ops, core.clock.tick(), 0, _size(ops)))
        return {era: seq + 1}

    def next_seq(self, name: str) -> int:
        seq = self._seqs[name] = self._seqs.get(name, 0) + 1
        self._core.disk.put("written", name, seq)
        return seq

    def replay(self, job: Job, replica: Replica) -> bool:
        """Answer a call from its receipt, if it has one."""
        cell = replica.table.get(_receipt_key(job))
        if cell is None or cell.value is None:
            return False
        receipt = msgspec.msgpack.decode(cell.value, type=Receipt)
        job.ticket = replica.ticket
        if receipt.request_digest == _digest(job):
            job.marks = receipt.marks | {replica.name: dict(replica.vector)}
            self._core.runs.conclude(job, receipt.body, None)
        else:
            detail = "this Idempotency-Key was first used with another body"
            self._core.runs.conclude(job, b"", problem("idempotency-mismatch", detail))
        return True

    def review(self) -> None:
        """A leader deletes old receipts, as an ordinary write."""
        core, now = self._core, self._core.clock.now
        lifetime_s = core.catalogue.limits.idempotency_s
        if now - self._expired_at < lifetime_s / 24 or core.disk.failure is not None:
            return
        self._expired_at = now
        for name, replica in core.replicas.held.items():
            if replica.strong and core.leadership.leading(name):
                old = [
                    Op(key, Verb.ASSIGN, None)
                    for key, cell in replica.table.hidden.items()
                    if key.startswith(RECEIPT) and cell.stamp[0] + 1 + lifetime_s < now
                ]
                for start in range(0, len(old), EXPIRY_BATCH):
                    self.append(name, tuple(old[start : start + EXPIRY_BATCH]))

    def disk_trouble(self) -> str:
        return f"{self._core.node.name} cannot write to its disk: {self._core.disk.failure}"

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
            return "disk-failed", self.disk_trouble()
        if core.replication.outbox.size >= limits.outbox_mb * MB:
            return "outbox-full", f"{core.node.name} is at limits.outbox_mb ({limits.outbox_mb:g})"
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
            if growth > 0 and table.size + growth > limits.collection_mb * MB:
                limit = f"limits.collection_mb ({limits.collection_mb:g})"
                return "too-large", f"collection {name!r} would pass {limit}"
        return None

    def _commit_eventual(self, job: Job, name: str, changes: list[Change]) -> Vector:
        core, view = self._core, job.views[name]
        seen = [(edits, view.cell(key)) for key, edits in _by_key(changes)]
        for _, cell in seen:
            if cell is not None:
                core.clock.observe(cell.stamp[0])  # A write wins over all that it has seen.
        time, identity = core.clock.tick(), core.identity
        stamp = time, identity
        ops = tuple(op for edits, cell in seen for op in cells.describe(edits, cell, stamp))
        core.horizon.wrote(job.began, time)
        seq = self.next_seq(name)
        entry = Entry(name, identity, seq, ops, time, core.horizon.time, _size(ops))
        core.replication.publish(entry)
        return {identity: seq}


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


def _size(ops: tuple[Op, ...]) -> int:
    size = ENTRY_OVERHEAD
    for op in ops:
        size += cells.OVERHEAD + len(op.key) + len(op.operand or b"")
    return size


def _receipt_key(job: Job) -> str:
    return f"{RECEIPT}{job.profile.name}/{job.call.idempotency_key}"


def _digest(job: Job) -> bytes:
    return blake2b(job.call.payload, digest_size=16).digest()
