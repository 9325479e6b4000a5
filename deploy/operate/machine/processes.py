"""Detached processes: starting them, finding them again from a record, and ending them."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from pathlib import Path

import msgspec
import psutil
from msgspec import Struct

from deploy.operate.record import Member
from leafward.errors import LeafwardError

GRACE_S = 15.0
"""From SIGTERM to SIGKILL."""


class Job(Struct, frozen=True):
    """An agent with its configuration, or else Python with some arguments."""

    log_file: str
    config_file: str | None = None
    arguments: tuple[str, ...] = ()
    folder: str = "."


def start(jobs: Sequence[tuple[Member, Job]], record: Callable[[], None]) -> None:
    """Note a new process in each member. None begins its job before `record` has returned."""
    # -P keeps an `agent.py` in the user's folder from hiding ours. -u gets prints into the log.
    command = [sys.executable, "-P", "-u", "-m", "deploy.operate.machine.launcher"]
    pipe = subprocess.PIPE
    with subprocess.Popen(
        command, stdin=pipe, stdout=pipe, stderr=pipe, start_new_session=True
    ) as launcher:
        try:
            _launch(launcher, jobs, record)
        except BaseException:
            launcher.kill()
            raise


def _launch(
    launcher: subprocess.Popen[bytes],
    jobs: Sequence[tuple[Member, Job]],
    record: Callable[[], None],
) -> None:
    assert launcher.stdin and launcher.stdout and launcher.stderr  # noqa: PT018
    with suppress(BrokenPipeError):
        launcher.stdin.write(msgspec.json.encode([job for _, job in jobs]) + b"\n")
        launcher.stdin.flush()
    pids = [int(pid) for pid in launcher.stdout.readline().split()]
    if len(pids) != len(jobs):
        cause = launcher.stderr.read().decode(errors="replace").strip().rpartition("\n")[2]
        raise LeafwardError(f"cannot start {len(jobs)} processes: {cause}")
    for (member, _), pid in zip(jobs, pids, strict=True):
        member.pid, member.started = pid, _started(pid)
    record()
    launcher.stdin.write(b"." * len(jobs))


def is_alive(member: Member) -> bool:
    if member.pid is None or member.started is None:
        return False
    started = _started(member.pid)
    return started is not None and abs(started - member.started) < 0.005


def is_paused(member: Member) -> bool:
    try:
        return is_alive(member) and psutil.Process(member.pid).status() == psutil.STATUS_STOPPED
    except psutil.Error:
        return False


def open_files(member: Member) -> list[Path]:
    """Where they are now, even if they have been moved. Deleted ones are left out."""
    with suppress(psutil.Error):
        if is_alive(member):
            return [Path(file.path) for file in psutil.Process(member.pid).open_files()]
    return []


def send(member: Member, number: signal.Signals) -> None:
    """Signal a process with the workers that it has started, as if all its machine were hit."""
    if member.pid is not None and is_alive(member):
        with suppress(ProcessLookupError):
            # It leads a group only once it has run its first line.
            (os.killpg if os.getpgid(member.pid) == member.pid else os.kill)(member.pid, number)


def kill(members: Collection[Member]) -> None:
    for member in members:
        send(member, signal.SIGKILL)
    if left := _survivors(members, GRACE_S):
        raise LeafwardError(f"process {left[0].pid} is still there after SIGKILL")


def stop(members: Collection[Member]) -> None:
    """Let each finish its calls, and kill those that take too long."""
    for member in members:
        if member.pid is not None and is_alive(member):
            with suppress(ProcessLookupError):
                os.kill(member.pid, signal.SIGTERM)
            send(member, signal.SIGCONT)
    kill(_survivors(members, GRACE_S))


def _survivors(members: Collection[Member], patience_s: float) -> list[Member]:
    deadline = time.monotonic() + patience_s
    left = list(members)
    while (left := [member for member in left if is_alive(member)]) and time.monotonic() < deadline:
        time.sleep(0.02)
    return left


def _started(pid: int) -> float | None:
    """When a live process began. Linux counts from boot, which moves when the clock is set."""
    try:
        process = psutil.Process(pid)
        # A killed process shows as a zombie while its other threads still hold its port and disk.
        if process.status() == psutil.STATUS_ZOMBIE and process.num_threads() <= 1:
            return None
        return process.create_time() - (psutil.boot_time() if psutil.LINUX else 0.0)
    except psutil.Error:
        return None
