"""Imports the agent once and forks it for each node, so that they share the time and the memory.

It reads a line of jobs, answers with a line of process ids, and exits. Each process then waits for
a byte on the same input, which comes once its id is on record. If the input closes first, it ends:
whenever the command that started it dies, no process runs that `down` does not know of.
"""

import gc
import os
import sys
from pathlib import Path

import msgspec

from agent import config
from agent.main import serve
from deploy.operate.machine.processes import Job
from leafward.errors import LeafwardError


def main() -> None:
    jobs = msgspec.json.decode(sys.stdin.buffer.readline(), type=list[Job])
    # A collection would write to every object's header, and so copy the pages that are shared.
    gc.freeze()
    pids = []
    for job in jobs:
        pid = os.fork()
        if pid == 0:
            _become(job)
            return
        pids.append(pid)
    print(*pids, flush=True)


def _become(job: Job) -> None:
    os.setsid()
    log = os.open(job.log_file, os.O_WRONLY | os.O_CREAT | os.O_APPEND, 0o600)
    _move(log, onto=(1, 2))
    if not os.read(0, 1):
        os._exit(0)
    _move(os.open(os.devnull, os.O_RDONLY), onto=(0,))
    os.chdir(job.folder)
    if job.config_file is None:
        os.execv(sys.executable, [sys.executable, *job.arguments])
    try:
        serve(config.read(Path(job.config_file)))
    except (LeafwardError, OSError) as error:
        sys.exit(f"error: {error}")


def _move(descriptor: int, onto: tuple[int, ...]) -> None:
    for standard in onto:
        os.dup2(descriptor, standard)
    os.close(descriptor)


if __name__ == "__main__":
    main()
