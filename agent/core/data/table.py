"""A collection's cells in memory, with the history that `view` needs to show them as they were."""

from collections.abc import Iterable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from msgspec.structs import replace

from agent.core.data import cells, rows, sets
from agent.core.data.index import Index
from agent.core.data.rows import Rows
from agent.core.data.sets import Members
from agent.core.messages import Cell

HIDDEN = "\0"
"""What our own keys start with: receipts and filler. They are replicated like any other."""
RECEIPT = f"{HIDDEN}receipt/"
MOST_UNINDEXED = 256
"""So few keys are sorted when a scan asks for them, and cost nothing otherwise."""
LARGE_SET_BYTES = 1000
"""A smaller set is copied for each change. A larger one is changed in place, and spread."""


_PAGE = 256
SWEPT = object()
"""In the history, it says that the next change only frees an expired key."""


class Amendment(NamedTuple):
    """Undoes a change in place: a large set's cell and some of its members, as they were."""

    cell: Cell
    members: Members


class Table:
    __slots__ = (
        "_dates", "count", "hidden", "index", "lapsed", "last_read", "receipts_size", "size",
        "spread", "tail", "tombstones", "visible",
    )  # fmt: skip

    def __init__(self) -> None:
        self.visible: dict[str, Cell] = {}
        self.hidden: dict[str, Cell] = {}
        self.tombstones: dict[str, Cell] = {}
        self.lapsed: dict[str, Cell] = {}
        """Expired cells whose values have been freed."""
        self.count = 0
        """Of the visible keys that have a value."""
        self.index: Index[str] | None = None
        """Of those keys, once the table has been large."""
        self._dates: Index[tuple[int, str]] | None = None
        """With the index: those that have a date, by their dates."""
        self.spread: dict[str, int] = {}
        """The sets that are changed in place, with their sizes."""
        self.last_read: tuple[Cell, bytes] | None = None
        """One of those sets, packed. Views keep it for one another."""
        self.size = 0
        self.receipts_size = 0
        """The part of `size` that receipts take."""
        self.tail: list[Any] = []
        """The open end of a chain of [key, old cell or `Amendment`, next link].

        Only views refer to earlier links, so history lives just as long as a call needs it.
        """

    @classmethod
    def of(cls, found: dict[str, Cell], spread: Iterable[str]) -> "Table":
        """From what `rows` has gathered, which becomes the table's own."""
        table = cls()
        for key in [key for key in found if key.startswith(HIDDEN)]:
            table.put(key, found.pop(key))
        dead = {key: cell for key, cell in found.items() if cells.is_tombstone(cell)}
        table.visible, table.count = found, len(found) - len(dead)
        for key, cell in dead.items():
            (table.lapsed if cell.written else table.tombstones)[key] = cell
        table.size += sum(map(cells.size, found, found.values()))
        table.spread = {key: cells.size(key, found[key]) for key in spread}
        table._index_if_large()
        return table

    def get(self, key: str) -> Cell | None:
        return (self.hidden if key.startswith(HIDDEN) else self.visible).get(key)

    def size_of(self, key: str, cell: Cell) -> int:
        """Of the cell that the key has now."""
        return self.spread.get(key) or cells.size(key, cell)

    def put(self, key: str, cell: Cell | None) -> None:
        """In memory alone."""
        part = self.hidden if key.startswith(HIDDEN) else self.visible
        old = part.get(key)
        # Recorded before it is made: a handler's thread that sees the change finds its undoing.
        link: list[Any] = []
        self.tail += key, old, link
        self.tail = link
        if old and cell and old.total and cell.total and cells.has_only_counted(old, cell):
            part[key] = cell
            return
        growth, had_value, has_value = 0, False, False
        if old is not None:
            growth -= self.spread.pop(key, 0) or cells.size(key, old)
            had_value = (self.lapsed if old.written else self.tombstones).pop(key, None) is None
        if cell is None:
            part.pop(key, None)
        else:
            part[key] = cell
            growth += cells.size(key, cell)
            if not (has_value := not cells.is_tombstone(cell)):
                (self.lapsed if cell.written else self.tombstones)[key] = cell
        self.size += growth
        if part is self.hidden:
            self.receipts_size += growth if key.startswith(RECEIPT) else 0
            return
        if self._dates is not None:
            self._redate(key, old if had_value else None, cell if has_value else None)
        if has_value != had_value:
            self.count += has_value - had_value
            if self.index is not None:
                self.index.mark(key, has_value)
            else:
                self._index_if_large()

    def store(self, key: str, cell: Cell | None, records: Rows) -> None:
        """In memory, and among the records of a batch."""
        if key in self.spread:
            records |= dict.fromkeys(rows.of_spread(key, self.visible[key]))
        if cell and cell.members and (size := cells.size(key, cell)) > LARGE_SET_BYTES:
            self.put(key, replace(cell, members=dict(cell.members)))
            self.spread[key] = size
            records |= rows.of_spread(key, cell)
        else:
            self.put(key, cell)
            records[key] = cell

    def amend(self, key: str, cell: Cell, patch: Members, records: Rows) -> None:
        """As `store`, with some of the cell's members changed."""
        old, members = self.visible.get(key), cell.members or {}
        if not (old and key in self.spread and old.members is members and old.value is cell.value):
            self.store(key, replace(cell, members=sets.patch_up(dict(members), patch)), records)
            return
        undoing = {member: members.get(member, {}) for member in patch}
        link: list[Any] = []
        self.tail += key, Amendment(old, undoing), link
        self.tail = link
        sets.patch_up(members, patch)
        self.visible[key] = replace(cell)  # A new object, so that `last_read` is known to be old.
        growth = sum(
            (len(member) + cells.OVERHEAD) * (bool(dots) - bool(undoing[member]))
            for member, dots in patch.items()
        )
        self.size += growth
        self.spread[key] += growth
        records |= rows.of_members(key, patch)
        if (old.written, old.life) != (cell.written, cell.life):
            self._redate(key, old, cell)
            records |= rows.of_date(key, cell)

    def sweep(self, key: str, records: Rows) -> None:
        """Delete a key that has expired."""
        link: list[Any] = []
        self.tail += key, SWEPT, link
        self.tail = link
        self.store(key, None, records)

    def count_from(self, cutoff: int) -> int:
        """Of the keys that have a value that has not expired."""
        if not cutoff:
            return self.count
        if self._dates is None:
            return self.count - len(list(self.dated(0, cutoff)))
        return self._dates.count_from((cutoff, ""))

    def dated(self, start: int, end: int) -> Iterator[str]:
        """The keys with a value that were last written from `start` up to `end`.

        The table may change between two of them. A large one gives all of its keys when undated
        ones are among those.
        """
        if start >= end:
            return
        if self._dates is None:
            found = (item for item in self.visible.items() if start <= item[1].written < end)
            yield from [key for key, cell in found if not cells.is_tombstone(cell)]
        elif not start and len(self._dates) < self.count:
            yield from list(self.visible)
        else:
            first, last = (start, ""), (end, "")
            while page := self._dates.first(first, last, False, _PAGE):
                yield from map(itemgetter(1), page)
                first = page[-1][0], page[-1][1] + "\0"

    def oldest(self) -> int | None:
        """The date of a cell that is the next to be freed, or that waits to be dropped."""
        if self.lapsed:
            return next(iter(self.lapsed.values())).written
        if not self.count:
            return None
        if self._dates is None:
            return min(c.written for c in self.visible.values() if not cells.is_tombstone(c))
        return (
            0 if len(self._dates) < self.count else self._dates.first((0, ""), None, False, 1)[0][0]
        )

    def values(self, cutoff: int = 0) -> dict[str, bytes]:
        """What a handler would see, packed."""
        values = (
            (k, cells.read(cell)) for k, cell in self.visible.items() if cell.written >= cutoff
        )
        return {key: value for key, value in values if value is not None}

    def copy(self) -> dict[str, Cell]:
        copy = self.visible | self.hidden
        for key in self.spread:
            copy[key] = replace(copy[key], members=dict(copy[key].members or {}))
        return copy

    def records(self) -> Rows:
        """To store all of it."""
        records: Rows = dict((self.visible | self.hidden).items())
        for key in self.spread:
            records |= rows.of_spread(key, self.visible[key])
        return records

    def check(self) -> None:
        assert self.tombstones.keys() <= self.visible.keys()
        assert self.count == len(self.visible) - len(self.tombstones) - len(self.lapsed)
        assert self.index is None or len(self.index) == self.count

    def _index_if_large(self) -> None:
        if len(self.visible) > MOST_UNINDEXED:
            visible, tombstones, lapsed = self.visible, self.tombstones, self.lapsed
            keys = [key for key in visible if key not in tombstones and key not in lapsed]
            self._dates = Index((date, key) for key in keys if (date := visible[key].written))
            self.index = Index(keys)

    def _redate(self, key: str, old: Cell | None, new: Cell | None) -> None:
        if self._dates is not None and old and old.written:
            self._dates.mark((old.written, key), False)
        if self._dates is not None and new and new.written:
            self._dates.mark((new.written, key), True)
