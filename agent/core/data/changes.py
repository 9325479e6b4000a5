"""What a call's changes come to: how much room they take, and a strong collection's operations."""

from itertools import groupby
from operator import itemgetter

from agent.core.data import cells, sets
from agent.core.data.table import LARGE_SET_BYTES
from agent.core.data.view import TableView
from agent.core.messages import Cell, Op
from leafward.draft import SET_VERBS, Change, Verb, is_number, reckon
from leafward.values import pack, unpack

_FRAME_BYTES = 2
"""What a member takes in a packed set, beside its own bytes."""


def by_key(changes: list[Change]) -> list[tuple[str, list[Change]]]:
    """Only a set has several changes, and they come together."""
    if len(changes) == 1:
        return [(changes[0][0], changes)]
    return [(key, list(edits)) for key, edits in groupby(changes, itemgetter(0))]


def resolve(changes: list[Change], view: TableView, cutoff: int = 0) -> list[Op] | None:
    """For a strong collection as it is now. None if a change no longer fits its key.

    Each becomes an assignment, but for those to a large set.
    """
    ops: list[Op] = []
    for key, edits in by_key(changes):
        _, verb, operand = edits[0]
        if verb is Verb.ASSIGN or operand is None:
            ops.append(Op(key, verb, operand))
            continue
        cell = view.table.visible.get(key)
        if cell is not None and cell.written < cutoff:
            cell = None
        if verb not in SET_VERBS:
            value = _number(cell, verb, operand)
        elif cell is None:
            value = _set(Cell(None), edits) if any(e[1] is Verb.ADD for e in edits) else None
        elif not cells.is_set(cell):
            value = None
        elif view.table.size_of(key, cell) <= LARGE_SET_BYTES:
            value = _set(cell, edits)
        else:
            ops += (Op(*edit) for edit in edits)
            continue
        if value is None:
            return None
        ops.append(Op(key, Verb.ASSIGN, value))
    return ops


def sizes(edits: list[Change], view: TableView) -> tuple[int, int]:
    """Of one key, before its changes and after them."""
    key, verb, operand = edits[0]
    cell = view.table.visible.get(key)
    before = 0 if cell is None else view.table.size_of(key, cell)
    if operand is None:
        return before, 0
    empty = cells.OVERHEAD + len(key)
    if verb is Verb.ASSIGN:
        return before, empty + len(operand)
    if cell is not None and cell.written < view.cutoff:
        return before, empty + sum(len(each or b"") for _, _, each in edits)
    if verb not in SET_VERBS:
        return before, before or empty + len(operand)
    known = (cell and cell.members) or {}
    added = [each for _, verb, each in edits if verb is Verb.ADD and each and each not in known]
    # A strong set's members have no dots of their own, and count as they would if it were packed.
    overhead = _FRAME_BYTES if view.strong else cells.OVERHEAD
    before -= (cells.OVERHEAD - overhead) * len(known)
    return before, (before or empty) + sum(map(len, added)) + overhead * len(added)


def _number(cell: Cell | None, verb: Verb, operand: bytes) -> bytes | None:
    packed = cells.read(cell)
    number = None if packed is None else unpack(packed)
    if not (packed is None or is_number(number)):
        return None
    try:
        return pack(reckon(number, verb, unpack(operand)))
    except OverflowError:
        return None


def _set(cell: Cell, edits: list[Change]) -> bytes:
    patch = {member: sets.ordered(cell, verb, member) for _, verb, member in edits if member}
    return sets.read(cell.value, sets.patch_up(dict(cell.members or {}), patch))
