"""The limit on a process's open files and sockets."""

import resource
from contextlib import suppress


def allow_many_descriptors() -> None:
    """Each call in flight takes a socket, and the usual soft limit is 1,024 or less."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    # macOS reports no hard limit, and yet has one.
    for wanted in (65_536, 10_240) if hard == resource.RLIM_INFINITY else (hard,):
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
            return
