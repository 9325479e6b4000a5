"""Worker processes for one function under `isolation: process`."""

import asyncio
import os
import signal
import sys
from asyncio.subprocess import PIPE, Process
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import msgspec

from agent.clock import now
from agent.core.effects import Run
from agent.core.events import Outcome
from agent.logs import log, traced
from agent.runner.job import Backlog, Finish, overdue
from agent.runner.pipe import LENGTH, Done, Look, Names, Setup, Task, framed
from leafward.errors import InputError
from leafward.problems import problem

_IDLE_S = 60.0
_START_S = 120.0
_SWEEP_S = 0.25

_decode_request = msgspec.msgpack.Decoder(Look | Names | Done).decode
_DEATHS = (OSError, EOFError, msgspec.DecodeError)


def most_workers() -> int:
    """One for each core, and enough on a small machine that a stuck call does not block all."""
    return max(4, os.cpu_count() or 1)


async def try_import(setup: Setup) -> str | None:
    """Why a worker cannot import the function's code at this node, if it cannot."""
    worker, what = _Worker(), f"function {setup.function.name!r}: importing its handler"
    try:
        async with asyncio.timeout(_START_S):
            await worker.start(setup)
    except InputError as error:
        return str(error)
    except TimeoutError:
        return f"{what} took over {_START_S:g} s"
    except _DEATHS:
        return f"{what} ended the worker with {await worker.kill()}"
    finally:
        await worker.kill()
    return None


class ProcessPool:
    """Each task here tends one worker: it starts it, feeds it, and kills it."""

    def __init__(
        self,
        setup: Setup,
        finish: Finish,
        on_import_error: Callable[[str], None],
        old_code: Callable[[Run], None],
    ) -> None:
        self.backlog = Backlog[Run](finish)
        self.setup = setup
        self._finish = finish
        self._on_import_error = on_import_error
        self._old_code: Callable[[Run], None] | None = old_code
        """Kept until a worker has shown that the new code imports."""
        self._broken = False
        self._idle_s = _IDLE_S
        self._loop = asyncio.get_running_loop()
        self._tasks: set[asyncio.Task[None]] = set()
        self._idle: list[asyncio.Future[None]] = []
        self._starting = 0
        self._sweeper: asyncio.TimerHandle | None = None

    @property
    def in_use(self) -> bool:
        return bool(self._tasks)

    @property
    def file(self) -> str:
        return str(self.setup.function.handler).rpartition(":")[0]

    def trust(self) -> None:
        """The code has been seen to import here, so the old is of no more use."""
        self._old_code, self._broken = None, False

    def submit(self, run: Run) -> None:
        if self._broken and self._old_code:
            self._old_code(run)
            return
        self._idle_s = _IDLE_S  # A retired pool serves again if its successor does not import.
        self.backlog.add(run, run)
        if self._idle:
            self._idle.pop().set_result(None)
        else:
            self._grow()
            self._sweeper = self._sweeper or self._loop.call_later(_SWEEP_S, self._sweep)

    def retire(self) -> None:
        """Let the workers go once they have finished what was submitted."""
        self._idle_s = 0
        while self._idle:
            self._idle.pop().set_result(None)

    async def close(self) -> None:
        self.backlog = Backlog(self._finish)
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _grow(self) -> None:
        if len(self.backlog) > self._starting and len(self._tasks) < most_workers():
            self._starting += 1
            task = self._loop.create_task(self._tend())
            self._tasks.add(task)
            task.add_done_callback(self._replace)

    def _replace(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        self._grow()

    def _sweep(self) -> None:
        if not self._starting:
            self.backlog.shed()
        self._sweeper = self._loop.call_later(_SWEEP_S, self._sweep) if self.backlog else None

    async def _tend(self) -> None:
        worker = _Worker()
        try:
            if await self._start(worker):
                while (run := await self._next()) and await self._attend(worker, run):
                    pass
        finally:
            await worker.kill()

    async def _start(self, worker: "_Worker") -> bool:
        try:
            async with asyncio.timeout(_START_S):
                await worker.start(self.setup)
        except (InputError, *_DEATHS) as error:
            self._cannot_start(error)
            return False
        finally:
            self._starting -= 1
            self.backlog.forgive()
        if not self._broken:
            self._old_code = None
        return True

    def _cannot_start(self, error: Exception) -> None:
        name = self.setup.function.name
        if isinstance(error, InputError) and self._old_code:
            self._broken = True
            self._on_import_error(str(error))
            while run := self.backlog.take():
                self._old_code(run)
            return
        log.error("cannot start a worker for function %r: %r", name, error)
        if run := self.backlog.take():
            detail = f"function {name!r} has no worker: see the node's log"
            self._finish(run, Outcome(problem=problem("handler-failed", detail)))

    async def _next(self) -> Run | None:
        """None once there has been nothing to do for a while."""
        while not (run := self.backlog.take()) and self._idle_s:
            woken = self._loop.create_future()
            self._idle.append(woken)
            await asyncio.wait([woken], timeout=self._idle_s)
            if not woken.done():
                self._idle.remove(woken)
                return None
        return run

    async def _attend(self, worker: "_Worker", run: Run) -> bool:
        """Whether the worker is fit for another run."""
        name = run.function.name
        if worker.has_ended:
            self.backlog.add(run, run)  # It died while idle, which is not this call's doing.
            return False
        try:
            async with asyncio.timeout(run.deadline - now()):
                outcome = await worker.call(run)
        except TimeoutError:
            log.warning("function %r is past its deadline: killing its worker", name)
            self._finish(run, overdue(run))
            return False
        except _DEATHS:
            status = await worker.kill()
            log.error("the worker of %r ended with %s", name, status, extra=traced(run.trace))
            detail = f"the worker process of function {name!r} ended with {status}"
            self._finish(run, Outcome(problem=problem("handler-failed", detail)))
            return False
        self._finish(run, outcome)
        return True


class _Worker:
    def __init__(self) -> None:
        self._process: Process | None = None

    @property
    def has_ended(self) -> bool:
        return self._process is None or self._process.returncode is not None

    async def start(self, setup: Setup) -> None:
        """Raises InputError if the code does not import."""
        self._process = await asyncio.create_subprocess_exec(
            *(sys.executable, "-P", "-m", "agent.runner.worker", str(os.getpid())),
            stdin=PIPE,
            stdout=PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            start_new_session=True,
        )
        if error := msgspec.msgpack.decode(await self._ask(setup), type=str | None):
            raise InputError(error)

    async def call(self, run: Run) -> Outcome:
        strong = {name: view.strong for name, view in run.views.items()}
        left_s = run.deadline - now()
        answer: Any = Task(
            run.function, run.payload, strong, left_s, run.trace, run.partition, run.call
        )
        while True:
            match _decode_request(await self._ask(answer)):
                case Done(outcome):
                    return outcome
                case Look(collection, method, arguments):
                    answer = getattr(run.views[collection], method)(*arguments)
                case Names(collection, span, reverse, limit):
                    answer = run.views[collection].names(span, reverse, limit)

    async def kill(self) -> str:
        """With whatever it started. Returns how it ended, in words."""
        process, self._process = self._process, None
        if process is None or process.stdin is None:
            return "no status"
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
        process.stdin.close()
        status = await process.wait()
        return f"status {status}" if status >= 0 else f"signal {-status}"

    async def _ask(self, item: Any) -> bytes:
        process = self._process
        if process is None or not (process.stdin and process.stdout) or process.stdin.is_closing():
            raise BrokenPipeError
        process.stdin.write(framed(item))
        (length,) = LENGTH.unpack(await process.stdout.readexactly(LENGTH.size))
        return await process.stdout.readexactly(length)
