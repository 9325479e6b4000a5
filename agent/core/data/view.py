"""A table as it was when a call began, whatever has been written since.

A handler's thread may read while the core writes. So each read looks at the table first, and then
at the table's history, which undoes whatever it may have seen too early.
"""

from collections.abc import Iterable
from itertools import islice
from typing import Any

from msgspec.structs import replace

from agent.core.data import cells, sets
from agent.core.data.sets import Members
from agent.core.data.table import HIDDEN, Amendment, Table
from agent.core.messages import Cell
from leafward.draft import Change
from leafward.spans import Span


class TableView:
    __slots__ = ("_count", "_link", "_members_were", "_was", "strong", "table")

    def __init__(self, table: Table, strong: bool) -> None:
        self.table = table
        self.strong = strong
        self._count = table.count
        self._link = table.tail
        self._was: dict[str, Cell | None] = {}
        self._members_were: dict[str, Members] = {}

    def cell(self, key: str) -> Cell | None:
        """The members of a large set may be later ones."""
        current = self.table.visible.get(key)
        return self.changed().get(key, current)

    def under(self, changes: list[Change]) -> Cell | None:
        """The cell that some changes to one key were made on, with only the members they name."""
        key = changes[0][0]
        if (cell := self.cell(key)) is None or cell.members is None:
            return cell
        were, now = self._members_were.get(key, {}), cell.members
        named = {each: were.get(each, now.get(each, {})) for _, _, each in changes if each}
        return replace(cell, members=sets.patch_up({}, named))

    def get(self, key: str) -> bytes | None:
        cell = self.cell(key)
        if cell is None or cell.members is None:
            return cells.read(cell)
        if (last := self.table.last_read) is not None and last[0] is cell:
            return last[1]
        members = cell.members.copy()
        self.changed()
        packed = sets.read(
            cell.value, sets.patch_up(members, self._members_were.get(key, {}).copy())
        )
        if key in self.table.spread:
            self.table.last_read = cell, packed
        return packed

    def get_each(self, keys: Iterable[str]) -> list[bytes | None]:
        return list(map(self.get, keys))

    def is_set(self, key: str) -> bool | None:
        cell = self.cell(key)
        return None if cell is None or cells.is_tombstone(cell) else cells.is_set(cell)

    def count(self) -> int:
        return self._count

    def names(self, span: Span, reverse: bool, limit: int) -> list[str]:
        found: list[str] = []
        while True:
            covered, rest = span, None
            if (index := self.table.index) is None:
                keys = list(filter(span.holds, list(self.table.visible)))
            elif len(keys := index.first(span, reverse, limit)) >= limit:
                covered, rest = span.split(keys[-1], reverse)
            if gone_or_come := list(filter(covered.holds, self.written())):
                keys = list({*keys, *gone_or_come})
            keys.sort(reverse=reverse)
            found += islice(filter(self._has, keys), limit - len(found))
            if rest is None or len(found) == limit:
                return found
            span = rest

    def written(self) -> list[str]:
        """The visible keys among `changed`."""
        return [key for key in list(self.changed()) if not key.startswith(HIDDEN)]

    def changed(self) -> dict[str, Cell | None]:
        """The keys written since, each with what it held then."""
        link: Any = self._link
        if link:
            while link:
                key, old, link = link
                if type(old) is Amendment:
                    self._undo(key, old)
                else:
                    self._was.setdefault(key, old)
            self._link = link
        return self._was

    def abandon(self) -> None:
        """Let history go: a handler that never returns must not keep it alive."""
        self._link = []

    def _has(self, key: str) -> bool:
        cell = self.cell(key)
        return cell is not None and not cells.is_tombstone(cell)

    def _undo(self, key: str, amendment: Amendment) -> None:
        then = self._was.setdefault(key, amendment.cell)
        if then is not None and then.members is amendment.cell.members:
            were = self._members_were.setdefault(key, {})
            for member, dots in amendment.members.items():
                were.setdefault(member, dots)
