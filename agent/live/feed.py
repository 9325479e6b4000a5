"""Surveys for the live page: at most one at a time and one a second, however many watch.

Each partition that somebody follows has surveys of its own, at the same pace.
"""

import asyncio
from collections.abc import Callable
from functools import partial
from math import inf
from typing import Any

import msgspec

from agent.core.effects import Answer
from agent.core.events import Survey
from agent.driver import Driver
from agent.live.picture import Picture, Reports, followed
from leafward.problems import Problem, problem

FRESH_S = 1.0
MOST_FOLLOWED = 8
UNWATCHED_S = 60.0
"""The root looks even while nobody does, so as to know what lay below a node that goes. It does
so each second while the tree grows, and then ever less often, down to this."""


class _Shared:
    """One survey, and the JSON that is made of it, for all who ask while it is fresh."""

    def __init__(self, driver: Driver, survey: Survey, draw: Callable[[Reports], Any]) -> None:
        self._ask = partial(driver.command, survey)
        self._draw = draw
        self._loop = asyncio.get_running_loop()
        self._asked_at = -inf
        self._answer: asyncio.Future[Answer] | None = None
        self._drawn: tuple[Answer, bytes] | None = None

    @property
    def is_stale(self) -> bool:
        is_over = self._answer is None or self._answer.done()
        return is_over and self._loop.time() - self._asked_at >= FRESH_S

    def current(self) -> asyncio.Future[Answer]:
        if self._answer is None or self.is_stale:
            self._answer, self._asked_at = self._ask(), self._loop.time()
        return self._answer

    async def read(self) -> bytes | Problem:
        # Shielded, since one viewer's leaving must not end the survey for the others.
        answer = await asyncio.shield(self.current())
        if answer.problem is not None:
            return answer.problem
        if self._drawn is None or self._drawn[0] is not answer:
            self._drawn = answer, msgspec.json.encode(self._draw(answer.result))
        return self._drawn[1]


class Feed:
    def __init__(self, driver: Driver) -> None:
        self._picture = Picture(driver.node.name)
        self._driver = driver
        self._loop = asyncio.get_running_loop()
        self._tree = _Shared(driver, Survey("live"), self._draw)
        self._followed: dict[str, _Shared] = {}
        if driver.node.parent is None:
            self._loop.call_later(FRESH_S, self._look, FRESH_S)

    async def read(self) -> bytes | Problem:
        """The picture as JSON."""
        return await self._tree.read()

    async def follow(self, partition: str) -> bytes | Problem:
        """Where the partitions of that name are, as JSON."""
        self._followed = {name: of for name, of in self._followed.items() if not of.is_stale}
        if partition not in self._followed:
            if len(self._followed) >= MOST_FOLLOWED:
                return problem("overloaded", f"{MOST_FOLLOWED} other partitions are being followed")
            survey, draw = Survey("live", partition), partial(followed, partition)
            self._followed[partition] = _Shared(self._driver, survey, draw)
        return await self._followed[partition].read()

    def _draw(self, reports: Reports) -> dict[str, Any]:
        application = self._driver.core.catalogue.deployed
        collections = [
            {"name": each.name, "consistency": each.consistency, "partitioned": each.partitioned}
            for each in (application.collections if application else ())
        ]
        about = {"policy": application and application.policy, "collections": collections}
        return about | self._picture.update(reports)

    def _look(self, pause_s: float) -> None:
        self._tree.current().add_done_callback(partial(self._learn, pause_s))

    def _learn(self, pause_s: float, survey: asyncio.Future[Answer]) -> None:
        reports = None if survey.cancelled() else survey.result().result
        has_grown = self._picture.learn(reports or {})
        pause_s = FRESH_S if has_grown else min(2 * pause_s, UNWATCHED_S)
        self._loop.call_later(pause_s, self._look, pause_s)
