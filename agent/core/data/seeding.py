"""What a collection holds when it is first deployed."""

from collections.abc import Iterator
from functools import cache
from random import Random
from zlib import crc32

from agent.core.data import cells
from agent.core.data.table import HIDDEN
from agent.core.messages import Cell
from leafward.model import MB, Application, Collection

_BLOCK = 64_000
_DISTINCT_BLOCKS = 256
"""Blocks are shared in memory, so that one simulator can hold 10,000 collections."""


def handled(application: Application) -> set[str]:
    """The collections that real code touches."""
    return {name for each in application.functions if each.handler for name in each.collections}


def first_cells(collection: Collection, *, fill: bool) -> Iterator[tuple[str, Cell]]:
    """Its `initial` values and, to `fill` it to its declared size, random bytes."""
    room = round(collection.size_mb * MB) if fill else 0
    for key, value in collection.initial.items():
        room -= cells.size(key, Cell(value))
        yield key, Cell(value)
    index = crc32(collection.name.encode()) % _DISTINCT_BLOCKS
    while (length := room - cells.size(key := f"{HIDDEN}{index}", Cell(None))) > 0:
        if length >= _BLOCK:
            cell = _noise(_BLOCK, index % _DISTINCT_BLOCKS)
        else:
            cell = _noise(length // 1000 * 1000 or length, -1)
        room -= cells.size(key, cell)
        index += 1
        yield key, cell


@cache
def _noise(length: int, variant: int) -> Cell:
    return Cell(Random(f"{length}/{variant}").randbytes(length))
