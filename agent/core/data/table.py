"""A collection's cells in memory, and views of them that later writes do not disturb."""

from typing import Any

from agent.core.data import cells
from agent.core.messages import Cell

HIDDEN = "\0"
"""What our own keys start with: receipts and filler. They are replicated like any other."""
RECEIPT = f"{HIDDEN}receipt/"


class Table:
    __slots__ = ("hidden", "receipts_size", "size", "tail", "tombstones", "visible")

    def __init__(self) -> None:
        self.visible: dict[str, Cell] = {}
        self.hidden: dict[str, Cell] = {}
        self.tombstones: dict[str, Cell] = {}
        self.size = 0
        self.receipts_size = 0
        """The part of `size` that receipts take."""
        self.tail: list[Any] = []
        """The open end of a chain of [key, old cell, next link].

        Only views refer to earlier links, so history lives just as long as a call needs it.
        """

    def get(self, key: str) -> Cell | None:
        return (self.hidden if key.startswith(HIDDEN) else self.visible).get(key)

    def put(self, key: str, cell: Cell | None) -> None:
        part = self.hidden if key.startswith(HIDDEN) else self.visible
        old = part.get(key)
        # Recorded before it is made: a handler's thread that sees the change finds its undoing.
        link: list[Any] = []
        self.tail += key, old, link
        self.tail = link
        if old and cell and cell.total and old.value is cell.value and old.members is cell.members:
            part[key] = cell  # A counter has moved, which changes no size.
            self.tombstones.pop(key, None)
            return
        if part is self.hidden and key.startswith(RECEIPT):
            self.receipts_size += cells.size(key, cell) if cell else 0
            self.receipts_size -= cells.size(key, old) if old else 0
        if old is not None:
            self.size -= cells.size(key, old)
            self.tombstones.pop(key, None)
        if cell is None:
            part.pop(key, None)
            return
        part[key] = cell
        self.size += cells.size(key, cell)
        if cells.is_tombstone(cell):
            self.tombstones[key] = cell

    def values(self) -> dict[str, bytes]:
        """What a handler would see, packed."""
        values = ((key, cells.read(cell)) for key, cell in self.visible.items())
        return {key: value for key, value in values if value is not None}

    def copy(self) -> dict[str, Cell]:
        return self.visible | self.hidden


class TableView:
    """A table as it was when the view was made."""

    __slots__ = ("_link", "_was", "strong", "table")

    def __init__(self, table: Table, strong: bool) -> None:
        self.table = table
        self.strong = strong
        self._link = table.tail
        self._was: dict[str, Cell | None] = {}

    def cell(self, key: str) -> Cell | None:
        current = self.table.visible.get(key)
        return self.changed().get(key, current)

    def get(self, key: str) -> bytes | None:
        return cells.read(self.cell(key))

    def names(self) -> list[str]:
        then: dict[str, Cell | None] = {**self.table.visible.copy(), **self.changed()}
        return [
            key
            for key, cell in then.items()
            if cell is not None and not cells.is_tombstone(cell) and not key.startswith(HIDDEN)
        ]

    def changed(self) -> dict[str, Cell | None]:
        """The keys written since, each with what it held then."""
        link = self._link
        if link:
            while link:
                key, old, link = link
                self._was.setdefault(key, old)
            self._link = link
        return self._was

    def abandon(self) -> None:
        """Let history go: a handler that never returns must not keep it alive."""
        self._link = []
