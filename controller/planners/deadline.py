"""A hard time limit. HiGHS's own is soft and a user's planner has none, so each gets a process."""

import os
import signal
import time
from collections.abc import Iterator
from multiprocessing import Pipe
from multiprocessing.connection import Connection
from typing import NoReturn

from leafward.errors import LeafwardError
from leafward.plan import Plan

_LONGEST_WAIT_S = 86_400.0
_ORPHAN_GRACE_S = 1.0


def last_before(deadline: float, plans: Iterator[Plan]) -> Plan | None:
    """Run a generator that has not started in a fork, and kill that at the deadline.

    A fork starts in milliseconds and shares the scenario. A new interpreter would spend a third
    of a second of every limit on imports.
    """
    reader, writer = Pipe(duplex=False)
    with reader:
        with writer:
            child = os.fork()
            if child == 0:
                reader.close()
                _send_all(plans, writer, deadline)
        try:
            return _receive(reader, deadline)
        finally:
            os.kill(child, signal.SIGKILL)
            os.waitpid(child, 0)


def _send_all(plans: Iterator[Plan], writer: Connection, deadline: float) -> NoReturn:
    try:
        # The alarm ends a planner whose parent was killed. The wake-up pipe is the parent's loop's.
        signal.set_wakeup_fd(-1)
        for number in (signal.SIGALRM, signal.SIGTERM):
            signal.signal(number, signal.SIG_DFL)
        signal.setitimer(
            signal.ITIMER_REAL, min(max(deadline - time.monotonic(), 0) + _ORPHAN_GRACE_S, 1e8)
        )
        for plan in plans:
            writer.send(plan)
        writer.send(None)
    except Exception as error:
        writer.send(error if isinstance(error, LeafwardError) else LeafwardError(repr(error)))
    finally:
        os._exit(0)


def _receive(reader: Connection, deadline: float) -> Plan | None:
    last: Plan | None = None
    while (remaining_s := deadline - time.monotonic()) > 0:
        if not reader.poll(min(remaining_s, _LONGEST_WAIT_S)):
            continue
        try:
            message = reader.recv()
        except (EOFError, OSError):
            if last is None and time.monotonic() < deadline:
                raise LeafwardError("the planner's process died before it had a plan") from None
            break
        if isinstance(message, LeafwardError):
            raise message
        if message is None:
            break
        last = message
    return last
