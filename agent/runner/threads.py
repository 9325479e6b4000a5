"""Threads for one plain handler. Each function has its own, so that none can starve another."""

import asyncio
import ctypes
import threading
from collections.abc import Callable
from contextlib import suppress
from queue import SimpleQueue

from agent.clock import now
from agent.core.calls.execution import MOST_THREADS
from agent.core.effects import Run
from agent.logs import log
from agent.runner.job import Backlog, Finish, Job, Result, overdue

_MOST_ABANDONED = 192
"""Threads that are stuck past their deadline make way for new ones, up to this many."""
_SWEEP_S = 0.25
_IDLE_S = 30.0


class _Abandoned(BaseException):
    """Raised inside a thread whose call is past its deadline."""


class ThreadPool:
    """All of its state belongs to the event loop. A thread only takes jobs and posts results."""

    def __init__(self, finish: Finish, conclude: Callable[[Run, Result], None]) -> None:
        self.backlog = Backlog[Job](finish)
        self._finish = finish
        self._conclude = conclude
        self._loop = asyncio.get_running_loop()
        self._idle: list[_Thread] = []
        self._busy: dict[_Thread, Job] = {}
        self._abandoned: list[_Thread] = []
        self._sweeper: asyncio.TimerHandle | None = None

    def submit(self, job: Job) -> None:
        self.backlog.add(job.run, job)
        self._dispatch()
        if self._sweeper is None:
            self._sweeper = self._loop.call_later(_SWEEP_S, self._sweep)

    def _dispatch(self) -> None:
        while self.backlog and (thread := self._free_thread()):
            if job := self.backlog.take():
                self._busy[thread] = job
                thread.jobs.put(job)
            else:
                self._idle.append(thread)

    def _free_thread(self) -> "_Thread | None":
        if self._idle:
            return self._idle.pop()
        if len(self._busy) >= MOST_THREADS or len(self._abandoned) >= _MOST_ABANDONED:
            return None
        thread = _Thread(self._loop, self._done)
        try:
            thread.start()
        except RuntimeError:
            return None  # The system has no more to give: the job waits for one of ours.
        return thread

    def _done(self, thread: "_Thread", result: Result) -> None:
        if job := self._busy.pop(thread, None):
            thread.idle_since = now()
            self._idle.append(thread)
            self._dispatch()
            self._conclude(job.run, result)

    def _sweep(self) -> None:
        moment = now()
        self._abandoned = [thread for thread in self._abandoned if thread.is_alive()]
        for thread, job in list(self._busy.items()):
            if job.run.deadline < moment:
                self._abandon(thread)
        while self._idle and self._idle[0].idle_since < moment - _IDLE_S:
            self._idle.pop(0).jobs.put(None)
        self.backlog.shed()
        self._dispatch()
        pending = self._idle or self._busy or self.backlog
        self._sweeper = self._loop.call_later(_SWEEP_S, self._sweep) if pending else None

    def _abandon(self, thread: "_Thread") -> None:
        run = self._busy.pop(thread).run
        log.warning("function %r is past its deadline: stopping its thread", run.function.name)
        self._abandoned.append(thread)
        thread.interrupt()
        self._finish(run, overdue(run))


class _Thread(threading.Thread):
    """A daemon, since one that is stuck must not hold up the agent's exit."""

    def __init__(
        self, loop: asyncio.AbstractEventLoop, done: Callable[["_Thread", Result], None]
    ) -> None:
        super().__init__(name="handler", daemon=True)
        self.jobs: SimpleQueue[Job | None] = SimpleQueue()
        self.idle_since = now()
        self._loop = loop
        self._done = done

    def run(self) -> None:
        # A RuntimeError says that the loop has closed.
        with suppress(_Abandoned, RuntimeError):
            while job := self.jobs.get():
                self._loop.call_soon_threadsafe(self._done, self, job.call())
                del job

    def interrupt(self) -> None:
        """It ends at its next line of Python. A busy loop would otherwise slow us for ever."""
        assert self.ident is not None
        raise_in = ctypes.pythonapi.PyThreadState_SetAsyncExc
        raise_in(ctypes.c_ulong(self.ident), ctypes.py_object(_Abandoned))
        self.jobs.put(None)
