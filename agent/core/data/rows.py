"""A table's cells as records on the disk.

A cell is one record, unless it is a large set. That is *spread*: its cell is stored with no
members, and each member has a record of its own, so that an `add` writes only one. Its date
gets a record too, once it has changed.
"""

from collections.abc import Iterable
from typing import Any

from msgspec import convert
from msgspec.structs import replace

from agent.core.data.sets import Members
from agent.core.messages import Cell, Dots, Life

Rows = dict[str | int, Any]

_MEMBER = "\0in/"


def of_members(key: str, members: Members) -> Rows:
    return {f"{_MEMBER}{member.hex()}/{key}": dots or None for member, dots in members.items()}


def of_spread(key: str, cell: Cell) -> Rows:
    own: Rows = {key: replace(cell, members={}), f"{_MEMBER}/{key}": None}
    return own | of_members(key, cell.members or {})


def of_date(key: str, cell: Cell) -> Rows:
    return {f"{_MEMBER}/{key}": (cell.written, cell.life)}


def gather(rows: Iterable[tuple[str | int, Any]]) -> tuple[dict[str, Cell], list[str], Rows]:
    """The cells, the keys of those that are spread, and the records that have a number for a key.

    Equal parts are shared, as they were when one call wrote them all. With that, and with the rows
    taken one at a time, a table takes no more memory after a restart than before.
    """
    found: dict[str, Cell] = {}
    spread: dict[str, Members] = {}
    dates: dict[str, tuple[int, Life]] = {}
    rest: Rows = {}
    share = dict[Any, Any]().setdefault
    share_dots = dict[tuple[tuple[int, int], ...], Dots]().setdefault
    for key, value in rows:
        if not isinstance(key, str):
            rest[key] = value
        elif key.startswith(_MEMBER):
            member, _, owner = key.removeprefix(_MEMBER).partition("/")
            members = spread.setdefault(owner, {})
            if member:
                members[bytes.fromhex(member)] = share_dots(tuple(value.items()), value)
            else:
                dates[owner] = convert(value, tuple[int, Life])
        else:
            cell = convert(value, Cell)
            stamp, written, life = cell.stamp, cell.written, cell.life
            stamp, written, life = share(stamp, stamp), share(written, written), share(life, life)
            cell = Cell(cell.value, stamp, cell.total, cell.members, written, life)
            found[key] = share(cell, cell) if cell.value is None is cell.members else cell
    for key, members in spread.items():
        written, life = dates.get(key, (found[key].written, found[key].life))
        found[key] = replace(found[key], members=members, written=written, life=life)
    return found, list(spread), rest
