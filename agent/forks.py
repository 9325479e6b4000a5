"""A process that a handler forks gets none of the agent's signal handlers, sockets and locks.

With them it could not be terminated, it would hold connections open that the agent has closed, and
by outliving the agent it would keep the next one from its port and its store.
"""

import os
import signal
import socket
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path

ENDINGS = (signal.SIGTERM, signal.SIGINT)


def withhold(is_ours: Callable[[int], bool]) -> None:
    """From now on, a child loses the descriptors that pass this test."""
    is_child = False

    def enter_child() -> None:
        nonlocal is_child
        if not is_child:  # What it passes on to its own children is its own affair.
            is_child = True
            signal.set_wakeup_fd(-1)
            signal.signal(signal.SIGTERM, signal.SIG_DFL)
            signal.signal(signal.SIGINT, signal.default_int_handler)
            _blank(is_ours)
        unblock()

    # Blocked meanwhile, or the agent's handler would swallow one that came at once.
    block = partial(signal.pthread_sigmask, signal.SIG_BLOCK, ENDINGS)
    unblock = partial(signal.pthread_sigmask, signal.SIG_UNBLOCK, ENDINGS)
    os.register_at_fork(before=block, after_in_parent=unblock, after_in_child=enter_child)


def is_agents(lock: Path, port: int, parent_port: int | None, descriptor: int) -> bool:
    """Whether it is the store's lock, a socket on the agent's port, or the link to its parent."""
    if os.path.samestat(os.fstat(descriptor), lock.stat()):
        return True
    found = socket.socket(fileno=descriptor)
    try:
        if found.family not in (socket.AF_INET, socket.AF_INET6):
            return False
        return bool(found.getsockname()[1] == port or found.getpeername()[1] == parent_port)
    finally:
        found.detach()


def _blank(is_ours: Callable[[int], bool]) -> None:
    """Each number stays taken, since the object that has it may yet close it."""
    timeout_s, nothing = socket.getdefaulttimeout(), os.open(os.devnull, os.O_RDWR)
    socket.setdefaulttimeout(None)  # Under one, to look at a socket would make it non-blocking.
    with suppress(OSError):
        for descriptor in [int(entry.name) for entry in Path("/dev/fd").iterdir()]:
            with suppress(OSError):
                if is_ours(descriptor):
                    os.dup2(nothing, descriptor, inheritable=False)
    socket.setdefaulttimeout(timeout_s)
    os.close(nothing)
