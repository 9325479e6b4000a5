"""The queue in front of a node whose processor cannot keep up.

A handler that never waits is done before the next request is read, so the core never sees more
than one call in flight: the rest would queue unseen, in sockets and in the event loop. Starting
calls for only a slice of each turn of the loop brings that queue here, where it can be bounded,
and leaves time for heartbeats and for refusals.
"""

import asyncio
from collections import deque
from collections.abc import Callable
from time import perf_counter

from agent.core.events import Invoke

_SLICE_S = 0.02
LONGEST_WAIT_S = 1.0


class Admission:
    def __init__(self, start: Callable[[Invoke], None]) -> None:
        self.waiting: deque[tuple[float, Invoke]] = deque()
        self._start = start
        self._loop = asyncio.get_running_loop()
        self._spent_s = 0.0
        """The time spent on starting calls, since the loop last had a turn that we know of."""

    def is_behind(self) -> bool:
        """Whether a call has been waiting for longer than any should."""
        return perf_counter() - self.waiting[0][0] > LONGEST_WAIT_S if self.waiting else False

    def admit(self, call: Invoke) -> None:
        if not self.waiting:
            if self._spent_s < _SLICE_S:
                self._start_timed(call)
                return
            self._loop.call_soon(self._next_turn)
        self.waiting.append((perf_counter(), call))

    def _next_turn(self) -> None:
        self._spent_s = 0.0
        while self.waiting and self._spent_s < _SLICE_S:
            self._start_timed(self.waiting.popleft()[1])
        if self.waiting:
            self._loop.call_soon(self._next_turn)

    def _start_timed(self, call: Invoke) -> None:
        start = perf_counter()
        self._start(call)
        self._spent_s += perf_counter() - start
