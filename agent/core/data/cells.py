"""How the changes to one key of an eventual collection merge.

A cell is the key's last assignment, and what has been done on top of it. A deletion is an
assignment with no value, and its cell is a tombstone. These rules make the result the same in every
order of arrival:

1. Every assignment has a stamp, which is later than that of any that its call could see. Of two
   assignments, the later stamp wins, and takes away all that was done on top of the other.
2. An increment, an add or a discard names the stamp of the assignment that its call saw. It counts
   if that is the cell's stamp, and is dropped if the cell's is later. If the cell's is earlier, the
   assignment is still on its way or has been lost, and the change brings it along as its `base`.
3. Stamps from before the horizon count as equal, since a replica may have dropped a tombstone that
   old, and then cannot tell it from a key that never was. For the stamp that a change names, the
   horizon is the one that its writer knew. For the cell's, it is this replica's. A change that
   brings its `base` is never old: its writer may be one that the horizon did not wait for.
4. Increments are added up exactly, so that a sum of floats is the same everywhere.
5. A set's member has a dot for each origin that added it: the number of that write. A discard takes
   away only the dots that its call saw, so a concurrent add wins. If a discard comes before an add
   that it saw, it leaves the dot negated, and the add then cancels against it. Origin 0 stands for
   the assigned set itself.
"""

from collections.abc import Iterable, Sequence
from fractions import Fraction
from functools import lru_cache
from math import inf
from typing import Any

from agent.core.bookmark import Vector
from agent.core.messages import Cell, Dots, Entry, Op, Stamp
from leafward.draft import Change, Verb, is_number
from leafward.values import pack, unpack

OVERHEAD = 16
"""The bytes that a key counts for beside its name and value."""

_ENTRY_OVERHEAD = 48
_NOTHING = Cell(None)
_ASSIGNED = 0
_ASSIGN, _INCREMENT = Verb.ASSIGN, Verb.INCREMENT  # An enum is slow to give up its members.


def size(key: str, cell: Cell) -> int:
    total = OVERHEAD + len(key) + len(cell.value or b"")
    if cell.members:
        total += sum(map(len, cell.members)) + OVERHEAD * len(cell.members)
    return total


def entry_size(ops: Iterable[Op]) -> int:
    total = _ENTRY_OVERHEAD
    for op in ops:
        total += OVERHEAD + len(op.key) + len(op.operand or b"") + len(op.base or b"")
    return total


def is_tombstone(cell: Cell) -> bool:
    return cell.value is None and cell.total is None and cell.members is None


def read(cell: Cell | None) -> bytes | None:
    """The packed value that a handler sees."""
    if cell is None:
        return None
    if cell.total is None and cell.members is None:
        return cell.value
    base = None if cell.value is None else unpack(cell.value)
    if cell.members is not None:
        return pack(_members(base if isinstance(base, set) else set(), cell.members))
    assert cell.total is not None
    return pack(_number(base if is_number(base) else 0, cell.total))


def describe(changes: Sequence[Change], seen: Cell | None, stamp: Stamp) -> list[Op]:
    """A call's changes to one key of an eventual collection, with what it had `seen` of the key."""
    seen = seen or _NOTHING
    if all(verb is not Verb.DISCARD for _, verb, _ in changes):
        return [
            Op(key, verb, operand, stamp if verb is Verb.ASSIGN else seen.stamp)
            for key, verb, operand in changes
        ]
    base = None if seen.value is None else unpack(seen.value)
    assigned, members, ops = base if isinstance(base, set) else (), seen.members or {}, []
    for key, verb, member in changes:
        assert member is not None
        dots = None
        if verb is Verb.DISCARD:
            dots = {origin: seq for origin, seq in members.get(member, {}).items() if seq > 0}
            if unpack(member) in assigned:
                dots[_ASSIGNED] = 1
        ops.append(Op(key, verb, member, seen.stamp, dots))
    return ops


def merge(
    cell: Cell | None, ops: Sequence[Op], entry: Entry, applied: Vector, horizon: int
) -> Cell:
    """`cell` after an entry's `ops` on it: one assignment, one increment, or changes to a set.

    Every replica has every assignment from before the `horizon`.
    """
    cell, op = cell or _NOTHING, ops[0]
    if op.verb is _ASSIGN:
        if op.stamp == cell.stamp:  # What was built on it got here first.
            return Cell(op.operand, op.stamp, cell.total, cell.members)
        return Cell(op.operand, op.stamp) if op.stamp > cell.stamp else cell
    if cell.stamp != op.stamp:
        # Old stamps count as equal, because either side may have dropped an old tombstone. What the
        # writer may have dropped goes by its horizon then: ours depends on when the entry got here.
        if cell.stamp > max(op.stamp, (entry.horizon, 0)):
            return cell
        if op.stamp > max(cell.stamp, (horizon if op.base is None else 0, 0)):
            cell = Cell(op.base, op.stamp)
    if op.verb is _INCREMENT:
        if cell.value is None and cell.members is None:
            return _counter(cell.stamp, cell.total, op.operand)
        assert op.operand is not None
        return Cell(cell.value, cell.stamp, _plus(cell.total, unpack(op.operand)), cell.members)
    members = dict(cell.members or {})
    for op in ops:
        assert op.operand is not None
        dots = members.pop(op.operand, {})
        if op.verb is Verb.ADD:
            dots = _added(dots, entry.origin, entry.seq)
        else:
            dots = _discarded(dots, op.seen or {}, applied)
        if dots:
            members[op.operand] = dots
    return Cell(cell.value, cell.stamp, cell.total, members)


@lru_cache(maxsize=1024)
def _counter(stamp: Stamp, total: int | str | None, by: bytes) -> Cell:
    """Most counters hold small numbers, and keys with the same one can share a cell."""
    return Cell(None, stamp, _plus(total, unpack(by)))


def _added(dots: Dots, origin: int, seq: int) -> Dots:
    discarded_to = -dots.get(origin, 0)
    if discarded_to > seq:
        return dots
    rest = {other: dot for other, dot in dots.items() if other != origin}
    return rest if discarded_to == seq else rest | {origin: seq}


def _discarded(dots: Dots, seen: Dots, applied: Vector) -> Dots:
    dots = dict(dots)
    for origin, seq in seen.items():
        if abs(dots.get(origin, 0)) > seq:
            continue
        if applied.get(origin, 0) < seq != dots.get(origin):
            dots[origin] = -seq
        else:
            dots.pop(origin, None)
    return dots


def _members(assigned: set[Any], members: dict[bytes, Dots]) -> set[Any]:
    assigned -= {unpack(member) for member, dots in members.items() if _ASSIGNED in dots}
    return assigned | {unpack(member) for member, dots in members.items() if max(dots.values()) > 0}


def _plus(total: int | str | None, by: float) -> int | str:
    """Exact, since a sum of floats would depend on the order of arrival."""
    total = total or 0
    if isinstance(by, int) and not (isinstance(total, str) and "/" in total):
        whole = int(total) + by
        return whole if abs(whole) < 2**63 else str(whole)
    exact = Fraction(total) + Fraction(by)
    return f"{exact.numerator}/{exact.denominator}"


def _number(base: Any, total: int | str) -> Any:
    exact = Fraction(total) if isinstance(total, str) and "/" in total else int(total)
    try:
        return base + (float(exact) if isinstance(exact, Fraction) else exact)
    except OverflowError:
        return inf if exact > 0 else -inf
