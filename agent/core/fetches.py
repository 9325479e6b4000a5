"""Borrowing a copy of an eventual collection, for calls that run where it has no replica."""

from __future__ import annotations

from typing import TYPE_CHECKING

from agent.core.bookmark import Vector
from agent.core.messages import Chunk, Pull
from agent.core.table import Table

if TYPE_CHECKING:
    from agent.core.job import Job
    from agent.core.node import Core

ATTEMPTS = 2
"""The second goes up the tree, whatever the policy prefers."""


class _Fetch:
    def __init__(self, core: Core, name: str, need: Vector) -> None:
        self._core = core
        self.name = name
        self.need = need
        self.began = core.clock.logical
        self.jobs: list[Job] = []
        self.attempts = 0
        self._table = Table()
        self._marks: Vector = {}

    def start(self) -> None:
        core = self._core
        self.attempts += 1
        self._table = Table()
        route = core.policy.fetch_route(self.name) if self.attempts == 1 else None
        if not core.pulls.ask(
            Pull(core.new_id(), self.name, "fetch", None, self.need, (), route), self
        ):
            self.fail(f"{core.node.name} is cut off from every replica")

    def take(self, chunk: Chunk) -> None:
        if chunk.header is not None:
            self._core.horizon.raise_to(chunk.header.horizon)
            self._marks = chunk.header.progress.frontier
        for key, cell in chunk.cells:
            self._table.put(key, cell)
        if chunk.last:
            for job in self._core.fetches.end(self):
                job.fetched[self.name] = self._table, self._marks
                self._core.runs.prepare(job)

    def fail(self, reason: str) -> None:
        core = self._core
        if self.attempts < ATTEMPTS:
            self.start()
            return
        for job in core.fetches.end(self):
            core.runs.starve(job, self.name, f"cannot fetch {self.name!r}: {reason}")


class Fetches:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._under_way: dict[str, list[_Fetch]] = {}

    def request(self, job: Job, name: str, need: Vector) -> None:
        """Calls that miss one collection at one time share a fetch, unless their bookmarks differ.

        A fetch for a bookmark may wait and fail, which must not hold up calls that need less.
        """
        under_way = self._under_way.setdefault(name, [])
        fetch = next((each for each in under_way if each.need == need), None)
        if fetch is None:
            under_way.append(fetch := _Fetch(self._core, name, need))
        job.fetching.add(name)
        job.began = min(job.began, fetch.began)
        fetch.jobs.append(job)
        if fetch.attempts == 0:
            fetch.start()

    def end(self, fetch: _Fetch) -> list[Job]:
        self._under_way[fetch.name].remove(fetch)
        for job in fetch.jobs:
            job.fetching.discard(fetch.name)
        return fetch.jobs
