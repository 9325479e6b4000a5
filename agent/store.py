"""Carries out the core's `Store`s on a thread, and keeps trying while the disk refuses."""

import asyncio
import sqlite3
import threading
from collections.abc import Callable
from functools import partial
from queue import SimpleQueue

from agent.core.effects import Store
from agent.core.events import Event, Stored, StoreFailed
from agent.database import Database
from agent.logs import log

_RETRY_S = 0.5


class Writer:
    def __init__(self, database: Database, feed: Callable[[Event], None]) -> None:
        self.commits = 0
        self.busy = False
        self.failure: str | None = None
        """Why the disk is refusing writes, while it is."""
        self._database = database
        self._feed = feed
        self._loop = asyncio.get_running_loop()
        self._jobs: SimpleQueue[Callable[[], None] | None] = SimpleQueue()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._work, name="store", daemon=True)
        self._thread.start()

    def store(self, store: Store) -> None:
        self.busy = True
        self._jobs.put(partial(self._write, store))

    def note(self, name: str, value: str) -> None:
        """For what only saves work at the next start, so that nobody need wait for it."""
        self._jobs.put(partial(self._note, name, value))

    def close(self) -> None:
        """Blocks until what was asked for has been tried once."""
        self._closing.set()
        self._jobs.put(None)
        self._thread.join()

    def _work(self) -> None:
        while job := self._jobs.get():
            job()
            del job  # It may hold a whole replica.

    def _write(self, store: Store) -> None:
        while True:
            try:
                self._database.write(store.dropped, store.records)
            except Exception as error:
                self._loop.call_soon_threadsafe(self._failed, str(error) or type(error).__name__)
                self._database.make_room()
                if self._closing.wait(_RETRY_S):
                    return
            else:
                self._loop.call_soon_threadsafe(self._stored)
                return

    def _note(self, name: str, value: str) -> None:
        try:
            self._database.note(name, value)
        except sqlite3.Error as error:
            log.warning("cannot write to the store: %s", error)

    def _failed(self, reason: str) -> None:
        if self.failure is None:
            self.failure = reason
            self._feed(StoreFailed(reason))

    def _stored(self) -> None:
        self.commits += 1
        self.busy, self.failure = False, None
        self._feed(Stored())
