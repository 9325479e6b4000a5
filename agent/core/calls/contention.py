"""Turns for strong writers that have conflicted.

A call first runs without a lock. If it conflicts, it queues for all the keys that it used at once,
and runs again when every call that queued earlier for one of them is done. From when it queues, no
call without a turn may write those keys. So a hot key costs each call two runs, not one for every
rival. A call waits only for earlier ones, so there is no deadlock, and none starves.
"""

from collections import deque
from collections.abc import Container, Iterable
from dataclasses import dataclass

from agent.core.calls.job import Advance, Job
from agent.core.data.table import HIDDEN
from agent.core.meters import Meters

Keys = frozenset[str | None]
"""None stands for all of a collection."""
_NO_KEY: Keys = frozenset({HIDDEN})
"""For a writer that used none, such as one that stores only a receipt. It still waits for scans."""


class _Turn:
    def __init__(self, job: Job, name: str, keys: Keys) -> None:
        self.job = job
        self.name = name
        self.keys = keys
        self.awaited = 0
        self.followers: list[_Turn] = []


@dataclass(eq=False)
class Contention:
    _meters: Meters
    _advance: Advance

    def __post_init__(self) -> None:
        self._turns: dict[int, _Turn] = {}
        """By job."""
        self._last: dict[str, dict[str | None, _Turn]] = {}
        """By collection and key, the end of the queue."""
        self._over: deque[_Turn] = deque()
        self._waking = False

    def blocks(self, job: Job, name: str, written: Iterable[str]) -> bool:
        if (last := self._last.get(name)) is None:
            return False
        turn = self._turns.get(job.id)
        if turn is None or turn.awaited:
            return any(key in last for key in (None, *written))
        return None not in turn.keys and any(k in last for k in written if k not in turn.keys)

    def retry(self, job: Job, name: str, used: Iterable[str | None]) -> None:
        self._meters.reruns += 1
        # Keys from earlier runs are kept, so that a call whose keys vary still gets through.
        earlier = self._turns.get(job.id)
        keys = frozenset(used).union(earlier.keys if earlier else ())
        turn = _Turn(job, name, keys or _NO_KEY)
        self.release(job)
        last = self._last.setdefault(name, {})
        rivals = last if None in turn.keys else (None, *turn.keys)
        for ahead in {last[key] for key in rivals if key in last}:
            ahead.followers.append(turn)
            turn.awaited += 1
        last.update(dict.fromkeys(turn.keys, turn))
        self._turns[job.id] = turn
        if not turn.awaited:
            self._advance(job)

    def release(self, job: Job) -> None:
        """A turn that has not come yet keeps its place, for those behind it to wait on."""
        if (turn := self._turns.pop(job.id, None)) is not None and not turn.awaited:
            self._over.append(turn)
            self._wake()

    def check(self, open_jobs: Container[int]) -> None:
        for job_id, turn in self._turns.items():
            assert job_id in open_jobs
            assert turn.keys <= self._last[turn.name].keys()

    def _wake(self) -> None:
        """A loop, not recursion: after a hand-over a whole queue leaves at once."""
        if self._waking:
            return
        self._waking = True
        try:
            while self._over:
                self._pass_on(self._over.popleft())
        finally:
            self._waking = False

    def _pass_on(self, turn: _Turn) -> None:
        last = self._last[turn.name]
        for key in turn.keys:
            if last[key] is turn:
                del last[key]
        if not last:
            del self._last[turn.name]
        for follower in turn.followers:
            follower.awaited -= 1
            if follower.awaited:
                continue
            if self._turns.get(follower.job.id) is follower:
                self._advance(follower.job)
            else:
                self._over.append(follower)
