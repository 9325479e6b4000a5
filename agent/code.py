"""The handlers and the policy of an application, imported at this node."""

import asyncio
import ctypes
import gc
import shutil
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import Future
from pathlib import Path

from msgspec import Struct

from agent.core.calls.execution import Handler
from agent.core.placement.policies import BUILT_IN, find
from agent.core.placement.policy import Policy
from agent.logs import log
from agent.loop import on_main_thread
from leafward.code import Code, unpack_code
from leafward.errors import InputError
from leafward.model import Application
from leafward.trial import check_code, leave_no_event_loop

_SLOW_S = 10.0


class Version(Struct, frozen=True):
    folder: Path
    handlers: dict[str, Handler]
    """By function. Those under `isolation: process` are imported only by their workers."""


class Library:
    def __init__(self, data_dir: Path) -> None:
        self.policy_error: str | None = None
        self._policy = BUILT_IN["av"]
        self._policy_folder: Path | None = None
        self._folder = data_dir / "code"
        self._unpacked: dict[Path, Code] = {}
        self._shelving = threading.RLock()
        """The loop may want a policy while the main thread unpacks or frees."""
        # These files are never synced, so a crash may have torn them. The store has them whole.
        shutil.rmtree(self._folder, ignore_errors=True)

    def policy(self, application: Application) -> type[Policy]:
        """A node that cannot import its policy keeps the last one, since it must place somehow."""
        try:
            with self._shelving:
                self._policy, self._policy_folder = self._find_policy(application)
            self.policy_error = None
        except InputError as error:
            self.policy_error = str(error)
            log.warning("keeping policy %s: %s", self._policy.__name__, error)
        return self._policy

    async def load(self, application: Application) -> Version:
        """Raises InputError."""
        words = "the application's code is still being imported after %g s, and its calls wait"
        reminder = asyncio.get_running_loop().call_later(_SLOW_S, log.warning, words, _SLOW_S)
        try:
            return await on_main_thread(lambda: self._load(application))
        finally:
            reminder.cancel()

    async def check(self, application: Application) -> None:
        """Raises InputError. A process of its own goes first, in case an import never returns."""
        await _aside(lambda: check_code(application))
        self._find_policy(application)

    def keep_only(self, folders: Iterable[Path]) -> None:
        """Free all other code but the policy's. No `load` may be under way."""
        if self._unpacked.keys() - (kept := {*folders, self._policy_folder}):
            on_main_thread(lambda: self._free(kept))

    def _load(self, application: Application) -> Version:
        code = self._unpack(application)
        here = [f for f in application.functions if f.handler and f.isolation == "none"]
        leave_no_event_loop()
        return Version(code.folder, {function.name: code.handler(function) for function in here})

    def _find_policy(self, application: Application) -> tuple[type[Policy], Path | None]:
        if ":" not in application.policy:
            return find(application.policy, lambda name: None), None
        with self._shelving:
            code = self._unpack(application)
            return find(application.policy, code.find), code.folder

    def _unpack(self, application: Application) -> Code:
        try:
            with self._shelving:
                folder = unpack_code(application.files, self._folder)
                return self._unpacked.setdefault(folder, Code(folder))
        except (OSError, ValueError) as error:
            raise InputError(f"cannot write the code to {self._folder}: {error}") from error

    def _free(self, kept: set[Path | None]) -> None:
        with self._shelving:
            for folder in self._unpacked.keys() - {*kept, self._policy_folder}:
                self._unpacked.pop(folder).forget()
                shutil.rmtree(folder, ignore_errors=True)
        gc.collect()  # A module and its functions are a cycle, and a full collection is rare.
        # Once it has freed a large block, glibc keeps later ones for itself unless it is asked.
        if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
            trim(0)


def _aside(work: Callable[[], None]) -> asyncio.Future[None]:
    """Unlike a thread of the loop's executor, this one cannot hold up the exit."""
    result: Future[None] = Future()

    def run() -> None:
        try:
            work()
            result.set_result(None)
        except InputError as error:
            result.set_exception(error)
        except BaseException as error:
            result.set_exception(InputError(f"the import fails with {error!r}"))

    result.set_running_or_notify_cancel()
    threading.Thread(target=run, name="trial", daemon=True).start()
    return asyncio.wrap_future(result)
