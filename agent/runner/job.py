"""One run of a handler, alike wherever it takes place."""

from collections import deque
from collections.abc import Awaitable, Callable, Coroutine
from types import CoroutineType
from typing import Any, Generic, TypeVar

from msgspec import Struct

from agent.clock import now
from agent.core.calls.execution import Handler, raised, returned
from agent.core.effects import Run
from agent.core.events import Outcome
from agent.logs import log, traced
from leafward.context import Context
from leafward.errors import Reject
from leafward.problems import problem
from leafward.secrets import Secrets
from leafward.settings import Limits
from leafward.web import request_for

Finish = Callable[[Run, Outcome], None]
Result = Outcome | Coroutine[Any, Any, Outcome]

T = TypeVar("T")


class Job(Struct):
    run: Run
    handler: Handler
    node: str
    limits: Limits
    secrets: Secrets

    def call(self) -> Result:
        """Whatever the handler raises is caught, `SystemExit` too.

        A plain function that wraps an async one returns a coroutine, which is still to be awaited.
        """
        run = self.run
        ctx = Context(run.function, self.node, run.views, run.partition, self.secrets, run.call)
        try:
            result = self.handler(ctx, request_for(run.function, run.payload))
            if type(result) is CoroutineType:
                return self._wait_for(ctx, result)
            return returned(ctx, result, self.limits)
        except BaseException as error:
            return self._failed(ctx, error)

    def call_inline(self) -> Outcome:
        """For an async handler that has no way to suspend."""
        run = self.run
        ctx = Context(run.function, self.node, run.views, run.partition, self.secrets, run.call)
        try:
            try:
                self.handler(ctx, request_for(run.function, run.payload)).send(None)
            except StopIteration as stop:
                result = stop.value
            return returned(ctx, result, self.limits)
        except BaseException as error:
            return self._failed(ctx, error)

    async def _wait_for(self, ctx: Context, result: Awaitable[Any]) -> Outcome:
        try:
            return returned(ctx, await result, self.limits)
        except GeneratorExit:
            raise
        except BaseException as error:
            return self._failed(ctx, error)

    def _failed(self, ctx: Context, error: BaseException) -> Outcome:
        ctx.close()
        run = self.run
        if not isinstance(error, Exception) and now() >= run.deadline:
            return overdue(run)  # We stopped it ourselves.
        if not isinstance(error, Reject):
            name = run.function.name
            log.error("function %r failed", name, exc_info=error, extra=traced(run.trace))
        return raised(run.function, error, self.secrets)


def overdue(run: Run) -> Outcome:
    name, timeout_s = run.function.name, run.function.timeout_s
    detail = f"function {name!r} did not finish within its timeout_s ({timeout_s:g})"
    return Outcome(problem=problem("deadline-passed", detail))


class Backlog(Generic[T]):
    """One function's runs, while a thread or a worker that the core counted on is not there.

    As in the core's queue, a run may wait for half of the time that it has left.
    """

    def __init__(self, finish: Finish) -> None:
        self._finish = finish
        self._entries: deque[tuple[float, Run, T]] = deque()

    def __len__(self) -> int:
        return len(self._entries)

    def add(self, run: Run, work: T) -> None:
        self._entries.append(((now() + run.deadline) / 2, run, work))

    def take(self) -> T | None:
        self.shed()
        return self._entries.popleft()[2] if self._entries else None

    def forgive(self) -> None:
        """Count each wait from now: the time until now was no sign of overload."""
        entries, self._entries = self._entries, deque()
        for _, run, work in entries:
            self.add(run, work)

    def shed(self) -> None:
        while self._entries and self._entries[0][0] < now():
            run = self._entries.popleft()[1]
            detail = f"function {run.function.name!r} found no free worker in half its timeout_s"
            self._finish(run, Outcome(problem=problem("overloaded", detail)))
