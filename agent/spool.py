"""Rows on their way from a backup into the store, of which there are too many for memory."""

from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryFile

import msgspec

from agent.core.effects import Row

_LENGTH_BYTES = 4


class Spool:
    """Its file has no name, so not even a crash leaves it behind. Every method blocks."""

    def __init__(self, folder: Path) -> None:
        self._file = TemporaryFile(dir=folder)  # noqa: SIM115

    def add(self, rows: list[Row]) -> None:
        block = msgspec.msgpack.encode(rows)
        self._file.write(len(block).to_bytes(_LENGTH_BYTES) + block)
        self._file.flush()

    def __iter__(self) -> Iterator[Row]:
        """From the start each time, since a commit that fails is tried again."""
        self._file.seek(0)
        while length := int.from_bytes(self._file.read(_LENGTH_BYTES)):
            yield from msgspec.msgpack.decode(self._file.read(length), type=list[Row])

    def close(self) -> None:
        self._file.close()
