"""Gives each `Run` to the place where its handler belongs, on the right version of the code."""

import asyncio
import dis
from collections.abc import Callable, Coroutine
from functools import partial
from inspect import CO_COROUTINE, iscoroutinefunction
from pathlib import Path
from types import FunctionType
from typing import Any

from agent.clock import Timers, now
from agent.code import Library, Version
from agent.core.calls.execution import Handler, built_in, describe
from agent.core.effects import Run
from agent.core.events import Event, Finished, Outcome
from agent.logs import log, mask, traced
from agent.runner.job import Job, Result, overdue
from agent.runner.pipe import Setup
from agent.runner.processes import ProcessPool, most_workers, try_import
from agent.runner.threads import ThreadPool
from leafward.errors import InputError
from leafward.model import Application, Function, Node
from leafward.problems import problem
from leafward.secrets import NO_SECRETS, Secrets
from leafward.settings import Limits

Start = Callable[[Run], None]

_RETIRING_S = 0.25


class Runner:
    def __init__(
        self,
        node: Node,
        log_format: str,
        library: Library,
        timers: Timers,
        feed: Callable[[Event], None],
        on_news: Callable[[], None],
    ) -> None:
        """`on_news` is called when `proven` or `error` may have changed."""
        self.digest: str | None = None
        """Of the application whose code is serving."""
        self.proven: str | None = None
        """The same, once the code of its isolated functions has imported too."""
        self.error: str | None = None
        """Why the newest does not serve."""
        self._node = node
        self._log_format = log_format
        self._library = library
        self._timers = timers
        self._feed = feed
        self._on_news = on_news
        self._awaited: dict[int, Run] = {}
        self._limits = Limits()
        self._secrets = NO_SECRETS
        self._loop = asyncio.get_running_loop()
        self._starts: dict[str, Start] = {}
        self._threads: dict[str, ThreadPool] = {}
        self._processes: list[ProcessPool] = []
        self._tasks: set[asyncio.Task[None]] = set()
        self._deploying: asyncio.Task[None] | None = None
        self._is_loading = False
        self._folders: set[Path] = set()
        """Of the code that serves, and of older code that calls may still be running."""
        self._held: list[Run] = []

    @property
    def waiting(self) -> int:
        pools: list[ThreadPool | ProcessPool] = [*self._threads.values(), *self._processes]
        return len(self._held) + sum(len(pool.backlog) for pool in pools)

    def load(self, application: Application) -> None:
        """Runs that come while the code is being imported wait for it."""
        self._limits = application.limits
        self._secrets = Secrets(application.secrets.values)
        mask.add(self._secrets)
        self.proven = self.error = None
        if self._deploying is not None:
            self._deploying.cancel()
        if any(function.handler for function in application.functions):
            self._is_loading = True
            self._deploying = self._spawn(self._deploy(application))
        else:
            self._switch(application, None)
            self.proven = application.digest
            self._deploying = self._spawn(self._retire(None, []))

    def run(self, run: Run) -> None:
        self._awaited[run.id] = run
        self._start(run)

    def disown(self) -> None:
        """Report none of the runs so far: the next core may give their ids to others."""
        self._awaited.clear()
        self._held.clear()

    async def close(self) -> None:
        await asyncio.gather(*(pool.close() for pool in self._processes))

    def _start(self, run: Run) -> None:
        function = run.function
        if function.handler is not None and self._is_loading:
            self._held.append(run)
            return
        if run.trace:
            log.info("running %r for %r", function.name, run.source, extra=traced(run.trace))
        if function.handler is None:
            self._synthetic(run)
        else:
            self._starts.get(function.name, self._no_code)(run)

    async def _deploy(self, application: Application) -> None:
        """A newer application cancels this, and then retires all that went before."""
        try:
            version = await self._library.load(application)
        except InputError as error:
            self._keep_old_code(str(error))
            self._release()
            self._library.keep_only(self._folders)
            return
        pools = self._switch(application, version)
        # Other functions serve meanwhile, since this may take as long as loading a model does.
        for setup in {pool.file: pool.setup for pool in pools}.values():
            if failure := await try_import(setup):
                self._keep_old_code(failure)
                return
        for pool in pools:
            pool.trust()
        self.proven = application.digest
        self._on_news()
        await self._retire(version, pools)

    def _switch(self, application: Application, version: Version | None) -> list[ProcessPool]:
        """Start all further runs on that code. Returns its pools of workers."""
        for pool in self._processes:
            pool.retire()
        old = len(self._processes)
        functions = [function for function in application.functions if function.handler]
        if version is None:
            self._starts = {}
        else:
            self._starts = {f.name: self._start_of(f, application, version) for f in functions}
            self._folders.add(version.folder)
        self._feed(describe(functions, version.handlers if version else {}, most_workers()))
        self.digest = application.digest
        self._release()
        return self._processes[old:]

    async def _retire(self, version: Version | None, pools: list[ProcessPool]) -> None:
        """Free all other code, once the runs that may be using it have ended."""
        folders = {version.folder} if version else set()
        old_pools = [pool for pool in self._processes if pool not in pools]
        for pool in old_pools:
            pool.retire()  # Again, in case it has stood in for its successor.
        runs = set(self._awaited) if self._folders != folders else set()
        while not runs.isdisjoint(self._awaited) or any(pool.in_use for pool in old_pools):
            await asyncio.sleep(_RETIRING_S)
        self._processes, self._folders = pools, folders
        self._library.keep_only(folders)

    def _release(self) -> None:
        held, self._held, self._is_loading = self._held, [], False
        for run in held:
            if now() < run.deadline:
                self._start(run)
            else:
                self._finish(run, overdue(run))

    def _keep_old_code(self, error: str) -> None:
        if (error := mask(error)) != self.error:
            self.error = error
            log.error("the application's code does not load at this node: %s", error)
            self._on_news()

    def _start_of(self, function: Function, application: Application, version: Version) -> Start:
        if function.isolation == "process":
            setup = Setup(
                self._node.name,
                self._log_format,
                str(version.folder),
                function,
                application.limits,
                application.secrets,
            )
            old = self._starts.get(function.name, self._no_code)
            pool = ProcessPool(setup, self._finish, self._keep_old_code, old)
            self._processes.append(pool)
            return pool.submit
        handler = version.handlers[function.name]
        if cannot_suspend(handler):
            return partial(self._inline, handler)
        if iscoroutinefunction(handler):
            return partial(self._on_loop, handler)
        if function.name not in self._threads:
            self._threads[function.name] = ThreadPool(self._finish, self._conclude)
        return partial(self._on_thread, self._threads[function.name], handler)

    def _job(self, run: Run, handler: Handler) -> Job:
        return Job(run, handler, self._node.name, self._limits, self._secrets)

    def _inline(self, handler: Handler, run: Run) -> None:
        self._finish(run, self._job(run, handler).call_inline())

    def _on_loop(self, handler: Handler, run: Run) -> None:
        self._conclude(run, self._job(run, handler).call())

    def _on_thread(self, pool: ThreadPool, handler: Handler, run: Run) -> None:
        pool.submit(self._job(run, handler))

    def _synthetic(self, run: Run) -> None:
        """It works first and waits out the rest, so that the two together take `exec_ms`."""
        ends = now() + run.function.exec_ms / self._node.speed / 1000
        result = self._job(run, built_in(run.function, run.source)).call()
        if run.function.exec_ms:
            self._timers.call_at(ends, partial(self._conclude, run, result))
        else:
            self._conclude(run, result)

    def _no_code(self, run: Run) -> None:
        detail = f"node {self._node.name!r} cannot load {run.function.name!r}: see the node's log"
        self._finish(run, Outcome(problem=problem("not-ready", detail)))

    def _conclude(self, run: Run, result: Result) -> None:
        if isinstance(result, Outcome):
            self._finish(run, result)
        else:
            self._spawn(self._wait(run, result))

    async def _wait(self, run: Run, pending: Coroutine[Any, Any, Outcome]) -> None:
        task = asyncio.current_task()
        assert task is not None
        # A little late, so that the loop's rounding cannot make the deadline seem not to be due.
        timer = self._loop.call_later(run.deadline - now() + 0.005, task.cancel)
        outcome = await pending
        timer.cancel()
        self._finish(run, outcome)

    def _spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = self._loop.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._tasks.discard)
        return task

    def _finish(self, run: Run, outcome: Outcome) -> None:
        if self._awaited.get(run.id) is run:
            del self._awaited[run.id]
            self._feed(Finished(run.id, outcome))


def cannot_suspend(handler: Handler) -> bool:
    """Whether it is an `async def` with no `await`, `async with` or `async for`.

    Each of those compiles to a yield. Without one the coroutine ends on its first step, and so
    needs no task.
    """
    if not (isinstance(handler, FunctionType) and handler.__code__.co_flags & CO_COROUTINE):
        return False
    return not any("YIELD" in step.opname for step in dis.get_instructions(handler))
