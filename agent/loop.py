"""The agent's event loop, which lends the main thread to imports.

What a module makes as it is imported, such as an SQLite connection, may belong to that thread, and
async handlers use it on the loop's. So the two are one thread. But an import may take seconds, and
heartbeats must go on: if it is not done at once, a stand-in runs the loop until it is.
"""

import asyncio
import signal
import threading
from collections import deque
from collections.abc import Callable, Coroutine
from contextlib import closing
from typing import Any, TypeVar

import uvloop

from agent.forks import ENDINGS
from agent.logs import log
from leafward.errors import InputError

_PAUSE_S = 0.2
"""The longest that the loop stands still."""
_PATIENCE_S = 30.0
"""How long work may go on once nobody awaits it. To break off an import may spoil a library."""
_LAST_WORDS_S = 0.5
_INTERRUPT = signal.SIGURG

T = TypeVar("T")


def run(life: Coroutine[Any, Any, None]) -> None:
    """Unlike `asyncio.run`, it survives and outlasts whatever tasks the handlers start."""
    with closing(_Loop()) as loop:
        loop.live(life)


def on_ending(callback: Callable[[], None]) -> None:
    """The loop's own way would take a signal to a forked child for one to the agent."""
    loop = asyncio.get_running_loop()

    def hear(*_: object) -> None:
        if not loop.is_closed():
            loop.call_soon_threadsafe(callback)

    for number in ENDINGS:
        signal.signal(number, hear)


def on_main_thread(work: Callable[[], T]) -> asyncio.Future[T]:
    """Do it in its turn, outside the loop. Whatever it raises becomes an InputError."""
    loop = asyncio.get_running_loop()
    assert isinstance(loop, _Loop)
    return loop.lend(work)


class _Abandoned(BaseException):
    """Raised in work that has outstayed its welcome."""


class _Loop(uvloop.Loop):
    def __init__(self) -> None:
        super().__init__()
        self._errands: deque[tuple[Callable[[], Any], asyncio.Future[Any]]] = deque()
        self._errand: asyncio.Future[Any] | None = None
        """The future of the work that the main thread is doing."""
        self._stand_in = threading.Thread(target=self._deputise, name="stand-in", daemon=True)
        self._lent, self._returned = threading.Semaphore(0), threading.Semaphore(0)
        self._work_done = threading.Event()

    def live(self, life: Coroutine[Any, Any, None]) -> None:
        task = self.create_task(self._outlast(life))
        task.add_done_callback(self._end)
        while not task.done():
            if not self._errands:
                self._turn()
            elif not (errand := self._errands.popleft())[1].cancelled():
                self._run_errand(*errand)
        task.result()

    def lend(self, work: Callable[[], T]) -> asyncio.Future[T]:
        def lose_patience(result: asyncio.Future[T]) -> None:
            if result.cancelled():
                self.call_later(_PATIENCE_S, self._interrupt, result)

        result: asyncio.Future[T] = self.create_future()
        result.add_done_callback(lose_patience)
        self._errands.append((work, result))
        self.stop()
        return result

    async def _outlast(self, life: Coroutine[Any, Any, None]) -> None:
        try:
            await life
        finally:
            if rest := asyncio.all_tasks() - {asyncio.current_task()}:
                for other in rest:
                    other.cancel()
                await asyncio.wait(rest, timeout=_LAST_WORDS_S)

    def _end(self, _: object) -> None:
        self._interrupt(self._errand)
        self.stop()

    def _turn(self) -> None:
        try:
            self.run_forever()
        except (SystemExit, KeyboardInterrupt) as error:
            log.error("a handler's task tried to end the agent", exc_info=error)

    def _run_errand(self, work: Callable[[], Any], result: asyncio.Future[Any]) -> None:
        if self._stand_in.ident is None:
            self._stand_in.start()
        signal.signal(_INTERRUPT, self._break_off)
        endings = {number: signal.getsignal(number) for number in ENDINGS}
        self._work_done.clear()
        self._lent.release()
        value, failure = None, None
        try:
            try:
                self._errand = result
                value = work()
            finally:
                self._errand = None
        except InputError as error:
            failure = str(error)
        except BaseException as error:
            failure = f"the import fails with {error!r}"
        for number, handler in endings.items():
            signal.signal(number, handler)  # Code that takes them over must not keep us running.
        self._work_done.set()
        self.call_soon_threadsafe(self.stop)
        self._returned.acquire()
        if result.cancelled():
            return
        if failure is None:
            result.set_result(value)
        else:
            result.set_exception(InputError(failure))

    def _deputise(self) -> None:
        """This thread never ends, since a worker dies with the thread that started it."""
        while self._lent.acquire():
            self._work_done.wait(_PAUSE_S)
            while not self._work_done.is_set():
                self._turn()
            self._returned.release()

    def _interrupt(self, errand: asyncio.Future[Any] | None) -> None:
        if errand is not None and errand is self._errand:
            errand.cancel()
            signal.pthread_kill(threading.main_thread().ident or 0, _INTERRUPT)

    def _break_off(self, *_: object) -> None:
        if self._errand is not None and self._errand.cancelled():
            raise _Abandoned
