"""Import an application's code in a process that may hang, exit or crash without harm."""

import asyncio
import os
import signal
import subprocess
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import msgspec

from leafward.code import Code, unpack_code
from leafward.errors import InputError, LeafwardError
from leafward.model import Application
from leafward.secrets import Mask

_VERDICT = "verdict.txt"


def check_code(application: Application, *, timeout_s: float = 60.0) -> None:
    """Raise InputError, with the file, the line and the mend, unless all the code imports."""
    if ":" not in application.policy and not any(f.handler for f in application.functions):
        return
    with tempfile.TemporaryDirectory(prefix="leafward-") as scratch:
        verdict = Path(scratch, _VERDICT)
        outcome = _run(application, scratch, timeout_s)
        if not verdict.exists():
            raise LeafwardError(f"the process that tries the code {outcome} before it began.")
        state, _, text = verdict.read_text("utf-8").partition(" ")
    if state == "failed":
        raise InputError(Mask(application.secrets.values)(text))
    if state == "importing":
        raise InputError(f"importing {text} {outcome}. Move that work into the handler.")


def leave_no_event_loop() -> None:
    """For a module that a node imports. The node's loop is not the importer's to use."""
    asyncio.set_event_loop(None)


def _run(application: Application, scratch: str, timeout_s: float) -> str:
    """Returns how the process ended, in words. Those that the code started end with it."""
    # Run elsewhere, so that code which leans on the current folder fails here and now.
    with subprocess.Popen(
        [sys.executable, "-P", "-m", __name__],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        cwd=scratch,
        process_group=0,
    ) as process:
        try:
            process.communicate(msgspec.msgpack.encode(application), timeout_s)
        except subprocess.TimeoutExpired:
            return f"took over {timeout_s:g} s"
        finally:
            with suppress(ProcessLookupError, PermissionError):
                os.killpg(process.pid, signal.SIGKILL)
    return f"ended the process with status {process.returncode}"


def _try(application: Application, scratch: Path) -> None:
    """Each part is imported in the order, and with the event loop, that a node gives it."""

    def tell(state: str) -> None:
        (scratch / _VERDICT).write_text(state, "utf-8", "replace")

    def import_handlers(isolation: str) -> None:
        for function in application.functions:
            if function.handler and function.isolation == isolation:
                tell(f"importing {function.handler}")
                code.handler(function)

    async def import_policy() -> None:
        tell(f"importing {application.policy}")
        code.find(application.policy)

    try:
        code = Code(unpack_code(application.files, scratch))
        if ":" in application.policy:
            asyncio.run(import_policy())
        leave_no_event_loop()
        import_handlers("none")
        asyncio.set_event_loop(asyncio.new_event_loop())
        import_handlers("process")
    except InputError as error:
        tell(f"failed {error}")
    else:
        tell("passed")


if __name__ == "__main__":
    _try(msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Application), Path.cwd())
    os._exit(0)  # Threads that the code started must not keep this process alive.
