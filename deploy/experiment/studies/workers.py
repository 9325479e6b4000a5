"""A process for each task, so that its memory is its own and it can be stopped at a limit."""

import multiprocessing
import signal
import traceback
from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from itertools import islice
from math import inf
from multiprocessing.connection import Connection, wait
from time import monotonic
from typing import Any, Generic, Literal, TypeVar

import psutil
from msgspec import Struct

from leafward.errors import InputError, LeafwardError
from leafward.model import MB

T = TypeVar("T")
R = TypeVar("R")

_POLL_S = 0.2
_MEMORY_SHARE = 0.8
"""Of what is free at the start, for all the workers together."""

_context = multiprocessing.get_context("forkserver")


class Cut(Struct, frozen=True):
    """Why a task has no result."""

    kind: Literal["time", "memory", "refused", "failed"]
    detail: str


def run_apart(
    work: Callable[[T], R],
    tasks: Iterable[T],
    *,
    jobs: int,
    limit_s: Callable[[T], float] = lambda task: inf,
) -> Generator[tuple[T, R | Cut], None, None]:
    """Each task with its result, as they end. A task is drawn only when a worker is free.

    `work` is a function at the top of a module. Close the generator to stop the workers.
    """
    _context.set_forkserver_preload([work.__module__])
    memory_mb = psutil.virtual_memory().available / MB * _MEMORY_SHARE / jobs
    waiting = iter(tasks)
    running: list[_Worker[T, R]] = []
    try:
        while True:
            for task in islice(waiting, jobs - len(running)):
                running.append(_Worker(work, task, limit_s(task), memory_mb))
            if not running:
                return
            wait([worker.pipe for worker in running], _POLL_S)
            for worker in list(running):
                if (result := worker.result()) is not None:
                    worker.stop()
                    running.remove(worker)
                    yield worker.task, result
    finally:
        for worker in running:
            worker.stop()


class _Worker(Generic[T, R]):
    def __init__(self, work: Callable[[T], R], task: T, limit_s: float, memory_mb: float) -> None:
        self.task = task
        self._limit_s = limit_s
        self._memory_mb = memory_mb
        self.pipe, far_end = _context.Pipe(duplex=False)
        self._process = _context.Process(target=_serve, args=(work, task, far_end))
        with far_end:
            self._process.start()
        self._began = monotonic()

    def result(self) -> R | Cut | None:
        if self.pipe.poll():
            try:
                result: R | Cut = self.pipe.recv()
            except (EOFError, OSError):
                return Cut("failed", "its process died")
            return result
        if monotonic() - self._began > self._limit_s:
            return Cut("time", f"not done in {self._limit_s:g} s")
        with suppress(psutil.Error):
            if psutil.Process(self._process.pid).memory_info().rss / MB > self._memory_mb:
                return Cut("memory", f"needs over {self._memory_mb:,.0f} MB")
        return None

    def stop(self) -> None:
        if self._process.is_alive():
            with suppress(psutil.Error):
                for planner in psutil.Process(self._process.pid).children(recursive=True):
                    planner.kill()
            self._process.kill()
        self._process.join()
        self._process.close()
        self.pipe.close()


def _serve(work: Callable[[Any], object], task: object, pipe: Connection) -> None:
    # Ctrl-C reaches the whole process group, and it is the parent's to deal with.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        result = work(task)
    except LeafwardError as error:
        result = Cut("refused" if isinstance(error, InputError) else "failed", str(error))
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        result = Cut("failed", f"{error!r} at {frame.filename}:{frame.lineno}")
    with suppress(BrokenPipeError):
        pipe.send(result)
