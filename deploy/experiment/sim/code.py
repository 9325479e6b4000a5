"""An application's own code in the simulator, loaded once for all nodes."""

import asyncio
import sys
import traceback
from collections.abc import Coroutine
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from agent.core.calls import execution
from agent.core.effects import Run
from agent.core.events import Outcome
from agent.core.placement import policies
from agent.core.placement.policy import Policy
from leafward.code import Code, unpack_code
from leafward.context import Context
from leafward.errors import Reject
from leafward.model import Application, Function
from leafward.secrets import Mask, Secrets
from leafward.web import request_for

WORKERS = 4
"""Processes for each isolated function: what an agent has on a small machine."""


class Program:
    """Handlers really run, but virtual time moves by `exec_ms`, not by how long they take."""

    def __init__(self, application: Application, code: Code, runner: asyncio.Runner) -> None:
        self.policy = policies.find(application.policy, code.find)
        self._limits = application.limits
        self._secrets = Secrets(application.secrets.values)
        self._mask = Mask(self._secrets)
        self._runner = runner
        self.failures: dict[str, str] = {}
        """By function, the first exception that it raised."""
        self._handlers = {
            function.name: code.handler(function)
            for function in application.functions
            if function.handler
        }
        self.handlers = execution.describe(application.functions, self._handlers, WORKERS)

    def execute(self, run: Run, node: str) -> Outcome:
        if not self._secrets:
            return self._execute(run, node)
        over = self._mask.over
        with redirect_stdout(over(sys.stdout)), redirect_stderr(over(sys.stderr)):
            return self._execute(run, node)

    def _execute(self, run: Run, node: str) -> Outcome:
        function = run.function
        handler = self._handlers.get(function.name) or execution.built_in(function, run.source)
        ctx = Context(function, node, run.views, run.partition, self._secrets, run.call)
        try:
            result: Any = handler(ctx, request_for(run.function, run.payload))
            if isinstance(result, Coroutine):
                result = self._runner.get_loop().run_until_complete(result)
            return execution.returned(ctx, result, self._limits)
        except (Exception, SystemExit) as error:
            ctx.close()
            if not isinstance(error, Reject) and function.name not in self.failures:
                self.failures[function.name] = self._mask(_describe(function, error))
            return execution.raised(function, error, self._secrets)


def _describe(function: Function, error: BaseException) -> str:
    file = Path((function.handler or "").rpartition(":")[0]).name
    frames = traceback.extract_tb(error.__traceback__)
    own = [frame for frame in frames if Path(frame.filename).name == file]
    where = f" at {file}:{own[-1].lineno}" if own else ""
    return f"function {function.name!r} raised {type(error).__name__}{where}: {error!s:.300}"


class Programs:
    def __init__(self, resources: ExitStack) -> None:
        self._folder = Path(resources.enter_context(TemporaryDirectory(prefix="leafward-sim-")))
        self._runner = asyncio.Runner()
        resources.callback(self._runner.close)
        self._resources = resources
        self._loaded: dict[str, Program] = {}

    def of(self, application: Application) -> Program:
        if application.digest not in self._loaded:
            code = Code(unpack_code(application.files, self._folder))
            self._resources.callback(code.forget)
            self._loaded[application.digest] = Program(application, code, self._runner)
        return self._loaded[application.digest]

    def failures(self) -> list[str]:
        """A simulated node has no log for these."""
        return [text for program in self._loaded.values() for text in program.failures.values()]

    def policy(self, application: Application) -> type[Policy]:
        return self.of(application).policy
