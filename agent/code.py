"""The handlers and the policy of an application, imported at this node."""

import asyncio
import shutil
import threading
from collections.abc import Callable
from concurrent.futures import Future
from pathlib import Path
from typing import TypeVar

from msgspec import Struct

from agent.core.calls.execution import Handler
from agent.core.placement.policies import BUILT_IN, find
from agent.core.placement.policy import Policy
from agent.logs import log
from leafward.code import Code, unpack_code
from leafward.errors import InputError
from leafward.model import Application
from leafward.trial import check_code

T = TypeVar("T")


class Version(Struct, frozen=True):
    folder: Path
    handlers: dict[str, Handler]
    """By function. Those under `isolation: process` are imported only by their workers."""


class Library:
    def __init__(self, data_dir: Path) -> None:
        self.policy_error: str | None = None
        self._policy = BUILT_IN["av"]
        self._folder = data_dir / "code"
        # These files are never synced, so a crash may have torn them. The store has them whole.
        shutil.rmtree(self._folder, ignore_errors=True)

    def policy(self, application: Application) -> type[Policy]:
        """A node that cannot import its policy keeps the last one, since it must place somehow."""
        try:
            self._policy, self.policy_error = self._find_policy(application), None
        except InputError as error:
            self.policy_error = str(error)
            log.warning("keeping policy %s: %s", self._policy.__name__, error)
        return self._policy

    async def load(self, application: Application) -> Version:
        """Raises InputError."""
        return await _aside(lambda: self._load(application))

    async def check(self, application: Application) -> None:
        """Raises InputError. A process of its own goes first, in case an import never returns."""
        await _aside(lambda: check_code(application))
        await _aside(lambda: self._find_policy(application))

    def _load(self, application: Application) -> Version:
        code = self._unpack(application)
        here = [f for f in application.functions if f.handler and f.isolation == "none"]
        return Version(code.folder, {function.name: code.handler(function) for function in here})

    def _find_policy(self, application: Application) -> type[Policy]:
        return find(application.policy, lambda name: self._unpack(application).find(name))

    def _unpack(self, application: Application) -> Code:
        try:
            return Code(unpack_code(application.files, self._folder))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot write the code to {self._folder}: {error}") from error


def _aside(work: Callable[[], T]) -> asyncio.Future[T]:
    """An import may take seconds, and heartbeats must go on. Nor may it hold up the exit."""
    result: Future[T] = Future()

    def run() -> None:
        try:
            result.set_result(work())
        except InputError as error:
            result.set_exception(error)
        except BaseException as error:
            result.set_exception(InputError(f"the import fails with {error!r}"))

    result.set_running_or_notify_cancel()
    threading.Thread(target=run, name="import", daemon=True).start()
    return asyncio.wrap_future(result)
