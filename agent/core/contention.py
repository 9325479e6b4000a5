"""Turns for strong writers that have conflicted.

A call first runs without a lock. If it conflicts, it claims the keys that it used and runs again,
and meanwhile no other call may write them. So a hot key costs each call two runs, not one for
every rival. A call that waits holds no claim, so there is no deadlock.
"""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from typing import TYPE_CHECKING

from agent.core.job import Job

if TYPE_CHECKING:
    from agent.core.node import Core

Key = tuple[str, str | None]
"""A collection, and one of its keys or None for all."""


class Contention:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._holders: dict[Key, Job] = {}
        self._queues: dict[Key, deque[tuple[Job, tuple[Key, ...]]]] = {}
        self._freed: deque[Key] = deque()
        self._waking = False

    def blocks(self, job: Job, name: str, written: Iterable[str]) -> bool:
        if not self._holders or (name, None) in job.claims:
            return False
        return any(self._holders.get((name, key), job) is not job for key in (None, *written))

    def retry(self, job: Job, name: str, used: Iterable[str | None]) -> None:
        self._core.meters.reruns += 1
        # Keys from earlier runs are kept, so that a call whose keys vary still gets through.
        keys = tuple(dict.fromkeys((*job.claims, *((name, key) for key in used))))
        self._free(job)
        self._enter(job, keys)
        self._wake()

    def release(self, job: Job) -> None:
        if job.claims:
            self._free(job)
            self._wake()

    def _free(self, job: Job) -> None:
        for key in job.claims:
            del self._holders[key]
        self._freed.extend(job.claims)
        job.claims = ()

    def _enter(self, job: Job, keys: tuple[Key, ...]) -> None:
        everything = (job.profile.strong or "", None)
        taken = next((key for key in (everything, *keys) if key in self._holders), None)
        if taken is not None:
            self._queues.setdefault(taken, deque()).append((job, keys))
            return
        job.claims = keys
        self._holders.update(dict.fromkeys(keys, job))
        self._core.calls.advance(job)

    def _wake(self) -> None:
        """A loop, not recursion: after a hand-over a whole queue leaves at once."""
        if self._waking:
            return
        self._waking = True
        try:
            while self._freed:
                key = self._freed.popleft()
                while (queue := self._queues.get(key)) and key not in self._holders:
                    job, keys = queue.popleft()
                    if not queue:
                        del self._queues[key]
                    if not job.done:
                        self._enter(job, keys)
        finally:
            self._waking = False
