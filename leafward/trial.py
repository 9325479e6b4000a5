"""Import an application's code in a process that may hang, exit or crash without harm."""

import os
import subprocess
import sys
import tempfile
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
        try:
            # Run elsewhere, so that code which leans on the current folder fails here and now.
            ended = subprocess.run(
                [sys.executable, "-P", "-m", __name__],
                input=msgspec.msgpack.encode(application),
                cwd=scratch,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                timeout=timeout_s,
                check=False,
            )
            outcome = f"ended the process with status {ended.returncode}"
        except subprocess.TimeoutExpired:
            outcome = f"took over {timeout_s:g} s"
        if not verdict.exists():
            raise LeafwardError(f"the process that tries the code {outcome} before it began.")
        state, _, text = verdict.read_text("utf-8").partition(" ")
    if state == "failed":
        raise InputError(Mask(application.secrets.values)(text))
    if state == "importing":
        raise InputError(f"importing {text} {outcome}. Move that work into the handler.")


def _try(application: Application, scratch: Path) -> None:
    def tell(state: str) -> None:
        (scratch / _VERDICT).write_text(state, "utf-8", "replace")

    try:
        code = Code(unpack_code(application.files, scratch))
        for function in application.functions:
            if function.handler:
                tell(f"importing {function.handler}")
                code.handler(function)
        if ":" in application.policy:
            tell(f"importing {application.policy}")
            code.find(application.policy)
    except InputError as error:
        tell(f"failed {error}")
    else:
        tell("passed")


if __name__ == "__main__":
    _try(msgspec.msgpack.decode(sys.stdin.buffer.read(), type=Application), Path.cwd())
    os._exit(0)  # Threads that the code started must not keep this process alive.
