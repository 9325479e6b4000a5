"""Borrowing a copy of an eventual collection, for calls that run where it has no replica."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from agent.core.bookmark import Vector
from agent.core.calls.job import Job, Router
from agent.core.clock import Clock
from agent.core.data.table import Table
from agent.core.effects import NewId
from agent.core.here import Here
from agent.core.messages import Chunk, Pull
from agent.core.replication.horizon import Horizon
from agent.core.replication.pulls import Pulls, Sink

ATTEMPTS = 2
"""The second goes up the tree, whatever the policy prefers."""

Ready = Callable[[Job], None]
Starved = Callable[[Job, str, str], None]
"""Is told the collection, and why it did not come."""


class _Fetch:
    def __init__(self, name: str, need: Vector, began: int) -> None:
        self.name = name
        self.need = need
        self.began = began
        self.waiters: list[tuple[Job, Ready, Starved]] = []
        self.attempts = 0
        self.table = Table()
        self.marks: Vector = {}


@dataclass(eq=False)
class Fetches:
    _here: Here
    _clock: Clock
    _new_id: NewId
    _horizon: Horizon
    _pulls: Pulls
    _policy: Callable[[], Router]

    def __post_init__(self) -> None:
        self._under_way: dict[str, list[_Fetch]] = {}

    def request(self, job: Job, name: str, ready: Ready, starved: Starved) -> None:
        """Calls that miss one collection at one time share a fetch, unless their bookmarks differ.

        A fetch for a bookmark may wait and fail, which must not hold up calls that need less.
        """
        need = (job.call.need or {}).get(name, {})
        under_way = self._under_way.setdefault(name, [])
        fetch = next((each for each in under_way if each.need == need), None)
        if fetch is None:
            under_way.append(fetch := _Fetch(name, need, self._clock.logical))
        job.fetching.add(name)
        job.began = min(job.began, fetch.began)
        fetch.waiters.append((job, ready, starved))
        if fetch.attempts == 0:
            self._start(fetch)

    def _start(self, fetch: _Fetch) -> None:
        fetch.attempts += 1
        fetch.table = Table()
        route = self._policy().fetch_route(fetch.name) if fetch.attempts == 1 else None
        pull = Pull(self._new_id(), fetch.name, "fetch", None, fetch.need, (), route)
        if not self._pulls.ask(pull, Sink(partial(self._take, fetch), partial(self._fail, fetch))):
            self._fail(fetch, f"{self._here.name} is cut off from every replica")

    def _take(self, fetch: _Fetch, chunk: Chunk) -> None:
        if chunk.header is not None:
            self._horizon.raise_to(chunk.header.horizon)
            fetch.marks = chunk.header.progress.frontier
        for key, cell in chunk.cells:
            fetch.table.put(key, cell)
        if chunk.last:
            self._end(fetch)
            for job, ready, _ in fetch.waiters:
                job.fetched[fetch.name] = fetch.table, fetch.marks
                ready(job)

    def _fail(self, fetch: _Fetch, reason: str) -> None:
        if fetch.attempts < ATTEMPTS:
            self._start(fetch)
            return
        self._end(fetch)
        for job, _, starved in fetch.waiters:
            starved(job, fetch.name, f"cannot fetch {fetch.name!r}: {reason}")

    def _end(self, fetch: _Fetch) -> None:
        self._under_way[fetch.name].remove(fetch)
        if not self._under_way[fetch.name]:
            del self._under_way[fetch.name]
        for job, _, _ in fetch.waiters:
            job.fetching.discard(fetch.name)
