"""The first reply under each idempotency key. A receipt is a hidden key, so it moves with the lead.

No node's clock can be trusted to say how old a receipt is, so a collection keeps its own time.
Each write of a receipt stores that time, and a replica adds what has elapsed since it saw that
write. Time that no replica has watched is lost, so a receipt may expire late, but never early.
"""

from collections.abc import Callable
from hashlib import blake2b
from math import inf
from typing import NamedTuple
from weakref import WeakKeyDictionary

import msgspec
from msgspec import Struct

from agent.core.bookmark import Vector
from agent.core.clock import Clock
from agent.core.data.strong import StrongReplica
from agent.core.data.table import HIDDEN, RECEIPT, Table
from agent.core.messages import Call, Cell, Op, Stamp
from leafward.draft import Verb
from leafward.problems import Problem, problem
from leafward.web import essence

_TIME = f"{HIDDEN}time"
_RESTORED = f"{HIDDEN}restored"


class Receipt(Struct, array_like=True):
    """Its cell's stamp is the collection's time in seconds, and the number of its write."""

    request_digest: bytes
    body: bytes
    marks: dict[str, Vector]


class _Reading(NamedTuple):
    cell: Cell | None
    time_s: float
    at: float


class Receipts:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._readings = WeakKeyDictionary[StrongReplica, _Reading]()
        self._swept_s = WeakKeyDictionary[StrongReplica, float]()

    def find(self, call: Call, table: Table) -> Receipt | Problem | None:
        cell = table.hidden.get(_key(call)) or table.hidden.get(_quoted_key(call))
        if cell is None or cell.value is None:
            return None
        receipt = msgspec.msgpack.decode(cell.value, type=Receipt)
        if receipt.request_digest != _digest(call):
            detail = "this Idempotency-Key was first used with another body"
            return problem("idempotency-mismatch", detail)
        if (restored := table.hidden.get(_RESTORED)) and cell.stamp[1] < restored.stamp[1]:
            # To run it again would apply it twice if the dump had it.
            detail = (
                "the collection has been restored since this Idempotency-Key was first used, "
                "which may have undone that call: look at the data, and use a new key"
            )
            return problem("write-lost", detail, unknown=True)
        return receipt

    def issue(
        self, call: Call, replica: StrongReplica, body: bytes, marks: dict[str, Vector]
    ) -> list[Op]:
        """To go in the replica's next write."""
        receipt = msgspec.msgpack.encode(Receipt(_digest(call), body, marks))
        time_s = self.time_s(replica)
        stamp = int(time_s), replica.position[1] + 1
        return [Op(_key(call), Verb.ASSIGN, receipt, stamp), _time_op(time_s)]

    def annul(self, replica: StrongReplica) -> Op:
        """To go in a write that restores the collection."""
        return Op(_RESTORED, Verb.ASSIGN, b"", (0, replica.position[1] + 1))

    def expire(self, replica: StrongReplica, lifetime_s: float) -> list[Op]:
        """Due 24 times in a lifetime: the time, and the deletion of old receipts."""
        time_s, period_s = self.time_s(replica), lifetime_s / 24
        if time_s - self._swept_s.get(replica, -inf) < period_s:
            return []
        self._swept_s[replica] = time_s
        ops = deletions(replica.table, lambda stamp: time_s - stamp[0] > lifetime_s + 1)
        if any(op.key == _TIME for op in ops):
            return ops
        is_stale = time_s - self._readings[replica].time_s >= period_s
        return [_time_op(time_s), *ops] if ops or is_stale else []

    def time_s(self, replica: StrongReplica) -> float:
        hidden, now = replica.table.hidden, self._clock.now
        cell, reading = hidden.get(_TIME), self._readings.get(replica)
        if reading is None or reading.cell != cell:
            # Store format 1 has receipts and no time. Its latest receipt counts as new.
            stamps = (each.stamp[0] for key, each in hidden.items() if key.startswith(RECEIPT))
            time_s = cell.stamp[0] / 1e6 if cell else max(stamps, default=0)
            reading = self._readings[replica] = _Reading(cell, time_s, now)
        return reading.time_s + now - reading.at


def deletions(table: Table, is_old: Callable[[Stamp], bool]) -> list[Op]:
    """Operations that delete the old receipts and, with the last, what was kept for their sake."""
    receipts = {key: cell for key, cell in table.hidden.items() if key.startswith(RECEIPT)}
    old = [key for key, cell in receipts.items() if is_old(cell.stamp)]
    keys = old if len(old) < len(receipts) else [*old, _TIME, _RESTORED]
    return [Op(key, Verb.ASSIGN, None) for key in keys]


def _time_op(time_s: float) -> Op:
    return Op(_TIME, Verb.ASSIGN, b"", (int(time_s * 1e6), 0))


def _key(call: Call) -> str:
    return f"{RECEIPT}{call.function}/{call.idempotency_key}"


def _quoted_key(call: Call) -> str:
    """Release 0.1 kept the quotes around a key, and a retry may come after an upgrade."""
    return f'{RECEIPT}{call.function}/"{call.idempotency_key}"'


def _digest(call: Call) -> bytes:
    return blake2b(essence(call.payload), digest_size=16).digest()
