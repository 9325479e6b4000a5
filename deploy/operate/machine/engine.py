"""Reaching Docker: its API through the docker package, and its command-line tools."""

import os
import subprocess
import uuid
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any

import docker
from docker.errors import APIError, DockerException, NotFound

from deploy.operate.machine.interrupts import uninterrupted
from leafward.errors import LeafwardError

AT_ONCE = 8
"""How many containers are started or removed together."""
_TIMEOUT_S = 300
_LINES_SHOWN = 12
_INSTEAD = "`--on local` needs no Docker"


@contextmanager
def connect() -> Iterator[docker.DockerClient]:
    """Within this, what the engine refuses is a `LeafwardError`."""
    try:
        client = docker.from_env(timeout=_TIMEOUT_S, max_pool_size=2 * AT_ONCE)
    except DockerException as error:
        denied = "Permission denied" in str(error)
        mend = "this user may not use it" if denied else "is it installed and running?"
        raise LeafwardError(f"cannot reach the Docker engine: {mend} ({_INSTEAD})") from error
    with closing(client):
        try:
            yield client
        except APIError as error:
            raise LeafwardError(f"Docker refused: {error.explanation or error}") from error


def compose_command() -> list[str]:
    """Compose v2 or later, or else v1."""
    for command in (["docker", "compose"], ["docker-compose"]):
        with suppress(OSError):
            if subprocess.run([*command, "version"], capture_output=True).returncode == 0:
                return command
    raise LeafwardError(f"Docker Compose is not installed ({_INSTEAD})")


def run(
    command: Sequence[str],
    failure: str,
    *,
    cwd: Path | None = None,
    env: dict[str, str] | None = None,
    finish: bool = False,
) -> None:
    """Run a tool, and show the end of its output only if it fails.

    Ctrl-C ends the tool, or with `finish` waits for it: the engine carries on with requests whose
    sender is gone, and what they make would appear after the clean-up.
    """
    try:
        tool = subprocess.Popen(
            command,
            cwd=cwd,
            env=env,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
        )
    except FileNotFoundError as error:
        raise LeafwardError(f"{failure}: there is no `{command[0]}` command") from error
    with tool:
        try:
            output, _ = tool.communicate()
        except KeyboardInterrupt:
            with uninterrupted():
                if not finish:
                    tool.terminate()
                tool.communicate()
            raise
    if tool.returncode:
        last = output.decode(errors="replace").strip().splitlines()[-_LINES_SHOWN:]
        raise LeafwardError(os.linesep.join([f"{failure}:", *(f"  {line}" for line in last)]))


def run_once(client: docker.DockerClient, image: str, command: list[str], **settings: Any) -> str:
    """The output of a command, run in a container of its own that never outlives this call."""
    name = f"leafward-task-{uuid.uuid4().hex[:12]}"
    try:
        with uninterrupted():
            task = client.containers.create(image, entrypoint=command, name=name, **settings)
        task.start()
        status = task.wait()["StatusCode"]
        output = task.logs().decode(errors="replace").strip()
    finally:
        with uninterrupted(), suppress(NotFound):
            client.api.remove_container(name, force=True)
    if status:
        raise LeafwardError(f"`{command[0]}` failed in the image {image}: {output[-500:]}")
    return output
