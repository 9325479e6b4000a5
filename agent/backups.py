"""Taking a backup of the store while it is written to, by way of a copy beside it."""

import asyncio
import errno
import shutil
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from agent import backupfile, database
from agent.store import Writer
from leafward.model import MB

_SPARE_MB = 16
"""What a copy must leave free, for the writes that go on meanwhile."""


class Backups:
    def __init__(self, node: str, data_dir: Path, writer: Writer) -> None:
        self._node = node
        self._data_dir = data_dir
        self._folder = data_dir / "backup-in-progress"
        self._writer = writer
        self._turn = asyncio.Lock()
        self._thread = ThreadPoolExecutor(1, "backup")
        """Each copy is read and deleted here, in that order, whatever becomes of its client."""
        self._delete_copy()

    async def send(self, write: Callable[[bytes], Awaitable[None]]) -> None:
        """One backup at a time, so that there is one copy. Raises OSError or sqlite3.Error."""
        aside = partial(asyncio.get_running_loop().run_in_executor, self._thread)
        copy = self._folder / database.FILE_NAME
        async with self._turn:
            pieces = backupfile.pieces(self._node, database.rows_in(copy))
            try:
                await aside(self._make_room)
                await self._writer.copy(copy)
                while piece := await aside(partial(next, pieces, b"")):
                    await write(piece)
            finally:
                self._thread.submit(pieces.close)
                await asyncio.shield(aside(self._delete_copy))

    def _make_room(self) -> None:
        size = sum(file.stat().st_size for file in self._data_dir.glob(f"{database.FILE_NAME}*"))
        needed_mb, free_mb = size / MB + _SPARE_MB, shutil.disk_usage(self._data_dir).free / MB
        if needed_mb > free_mb:
            detail = f"a copy of the store needs {needed_mb:.0f} MB, and {free_mb:.0f} MB are free"
            raise OSError(errno.ENOSPC, detail)
        self._folder.mkdir(mode=0o700, exist_ok=True)

    def _delete_copy(self) -> None:
        shutil.rmtree(self._folder, ignore_errors=True)
