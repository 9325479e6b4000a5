"""A sandbox's sent calls, and its time."""

from bisect import insort
from collections.abc import Iterable, Iterator
from itertools import count
from typing import Any, NamedTuple

from leafward.errors import InputError
from leafward.model import Function
from leafward.sends import Send
from leafward.values import unpack

MOST_AT_ONCE = 10_000
"""Calls that are sent and fall due with no time passing. Past this, they are taken for a loop."""


class SentCall(NamedTuple):
    function: str
    request: Any = None
    partition: str | None = None
    due_s: float = 0.0
    """Since the sandbox was made."""


class Mailbox:
    def __init__(self, functions: Iterable[Function] = ()) -> None:
        self.now_s = 0.0
        self.waiting: list[tuple[SentCall, str]] = []
        """With their ids, in the order in which they are due."""
        self._ids = count(1)
        self._periods = {each.name: each.every_s for each in functions if each.every_s}
        self._turns = dict.fromkeys(self._periods, 1)

    def new_id(self) -> str:
        return f"call-{next(self._ids)}"

    def add(self, sends: Iterable[Send]) -> None:
        for send in sends:
            due_s = self.now_s + send.delay_s
            self._put(SentCall(send.function, unpack(send.request), send.partition, due_s))

    def due_within(self, seconds: float) -> Iterator[tuple[SentCall, str]]:
        """Each in its turn. One stays waiting unless the next is asked for."""
        if not 0 <= seconds < float("inf"):
            raise InputError(f"a sandbox advances by 0 seconds or more, not by {seconds!r}")
        until, left = self.now_s + seconds, MOST_AT_ONCE + len(self.waiting)
        while (entry := self._next(until)) is not None:
            if entry[0].due_s > self.now_s:
                self.now_s, left = entry[0].due_s, MOST_AT_ONCE + len(self.waiting)
            if (left := left - 1) < 0:
                raise InputError(f"calls to {entry[0].function!r} are being sent without end")
            yield entry
            self.waiting.remove(entry)
        self.now_s = until

    def _next(self, until: float) -> tuple[SentCall, str] | None:
        for name, every_s in self._periods.items():
            first_s = self.waiting[0][0].due_s if self.waiting else until
            if (due_s := self._turns[name] * every_s) <= min(until, first_s):
                self._turns[name] += 1
                self._put(SentCall(name, due_s=due_s))
        return self.waiting[0] if self.waiting and self.waiting[0][0].due_s <= until else None

    def _put(self, call: SentCall) -> None:
        insort(self.waiting, (call, self.new_id()), key=lambda entry: entry[0].due_s)
