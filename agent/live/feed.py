"""Surveys for the live page: at most one at a time and one a second, however many watch."""

import asyncio
from functools import partial
from math import inf

import msgspec

from agent.core.effects import Answer
from agent.core.events import Survey
from agent.driver import Driver
from agent.live.picture import Picture
from leafward.problems import Problem

FRESH_S = 1.0
UNWATCHED_S = 60.0
"""The root looks even while nobody does, so as to know what lay below a node that goes. It does
so each second while the tree grows, and then ever less often, down to this."""


class Feed:
    def __init__(self, driver: Driver) -> None:
        self._picture = Picture(driver.node.name)
        self._driver = driver
        self._loop = asyncio.get_running_loop()
        self._asked_at = -inf
        self._survey: asyncio.Future[Answer] | None = None
        self._drawn: tuple[Answer, bytes] | None = None
        if driver.node.parent is None:
            self._loop.call_later(FRESH_S, self._look, FRESH_S)

    async def read(self) -> bytes | Problem:
        """The picture as JSON."""
        # Shielded, since one viewer's leaving must not end the survey for the others.
        answer = await asyncio.shield(self._current())
        if answer.problem is not None:
            return answer.problem
        if self._drawn is None or self._drawn[0] is not answer:
            self._drawn = answer, self._draw(answer)
        return self._drawn[1]

    def _current(self) -> asyncio.Future[Answer]:
        now = self._loop.time()
        if self._survey is None or (self._survey.done() and now - self._asked_at >= FRESH_S):
            self._survey, self._asked_at = self._driver.command(Survey("live")), now
        return self._survey

    def _draw(self, answer: Answer) -> bytes:
        application = self._driver.core.catalogue.deployed
        collections = application.collections if application else ()
        about = {
            "policy": application and application.policy,
            "collections": [{"name": c.name, "consistency": c.consistency} for c in collections],
        }
        return msgspec.json.encode(about | self._picture.update(answer.result))

    def _look(self, pause_s: float) -> None:
        self._current().add_done_callback(partial(self._learn, pause_s))

    def _learn(self, pause_s: float, survey: asyncio.Future[Answer]) -> None:
        reports = None if survey.cancelled() else survey.result().result
        has_grown = self._picture.learn(reports or {})
        pause_s = FRESH_S if has_grown else min(2 * pause_s, UNWATCHED_S)
        self._loop.call_later(pause_s, self._look, pause_s)
