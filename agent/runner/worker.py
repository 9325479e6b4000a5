"""A worker process: it runs one function's calls, one at a time, for the agent that started it."""

import asyncio
import ctypes
import faulthandler
import os
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from agent import forks, logs
from agent.clock import now
from agent.core.effects import Run
from agent.core.events import Outcome
from agent.runner.job import Job
from agent.runner.pipe import LENGTH, Done, Look, Names, Setup, Task, framed
from leafward.code import Code
from leafward.errors import InputError
from leafward.secrets import Secrets
from leafward.spans import Span

_PR_SET_PDEATHSIG = 1


class _Pipe:
    """It takes over standard input and output, so that a handler's `print` goes to the log."""

    def __init__(self) -> None:
        self._incoming = os.fdopen(os.dup(0), "rb")
        self._outgoing = os.fdopen(os.dup(1), "wb")
        self._turn = threading.Lock()
        # The agent learns of this process's death only once nobody holds the pipe open.
        forks.withhold({self._incoming.fileno(), self._outgoing.fileno()}.__contains__)
        os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
        os.dup2(2, 1)
        sys.stdout = sys.stderr

    def ask(self, item: Any, shape: Any) -> Any:
        """A handler may read from several threads."""
        with self._turn:
            self._outgoing.write(framed(item))
            self._outgoing.flush()
            return self.receive(shape)

    def receive(self, shape: Any) -> Any:
        head = self._incoming.read(LENGTH.size)
        if len(head) < LENGTH.size:
            raise EOFError
        return msgspec.msgpack.decode(self._incoming.read(*LENGTH.unpack(head)), type=shape)


class _RemoteView:
    def __init__(self, pipe: _Pipe, collection: str, strong: bool) -> None:
        self.strong = strong
        self._pipe = pipe
        self._collection = collection

    def get(self, key: str) -> bytes | None:
        packed: bytes | None = self._look("get", key)
        return packed

    def get_each(self, keys: list[str]) -> list[bytes | None]:
        packed: list[bytes | None] = self._look("get_each", keys)
        return packed

    def is_set(self, key: str) -> bool | None:
        is_set: bool | None = self._look("is_set", key)
        return is_set

    def count(self) -> int:
        return int(self._look("count"))

    def names(self, span: Span, reverse: bool, limit: int) -> list[str]:
        names: list[str] = self._pipe.ask(Names(self._collection, span, reverse, limit), Any)
        return names

    def _look(self, method: Any, *arguments: Any) -> Any:
        return self._pipe.ask(Look(self._collection, method, arguments), Any)


def _serve(pipe: _Pipe) -> None:
    setup: Setup = pipe.receive(Setup)
    logs.configure(setup.node, setup.log_format)
    logs.mask.add(secrets := Secrets(setup.secrets.values))
    with asyncio.Runner() as loop:  # First, so that a module that asks for the loop gets this one.
        try:
            handler = Code(Path(setup.folder)).handler(setup.function)
        except InputError as error:
            pipe.ask(str(error), Any)
            return
        task: Task = pipe.ask(None, Task)
        while True:
            views = {name: _RemoteView(pipe, name, strong) for name, strong in task.strong.items()}
            deadline = now() + task.left_s
            run = Run(
                0, task.function, task.payload, views, "", deadline, task.trace, task.partition
            )
            run.call = task.call
            result = Job(run, handler, setup.node, setup.limits, secrets).call()
            task = pipe.ask(Done(result if isinstance(result, Outcome) else loop.run(result)), Task)


def _die_with(agent: int) -> None:
    """Even in a busy loop. Only Linux can also end one that never lets another thread run."""

    def watch() -> None:
        while os.getppid() == agent:
            time.sleep(1)
        os._exit(1)

    if sys.platform == "linux":
        ctypes.CDLL(None).prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)
    threading.Thread(target=watch, daemon=True).start()


if __name__ == "__main__":
    _die_with(int(sys.argv[1]))
    faulthandler.enable()
    with suppress(EOFError, BrokenPipeError):
        _serve(_Pipe())
