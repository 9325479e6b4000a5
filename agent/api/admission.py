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
        self._slice_ends: float | None = None

    def is_behind(self) -> bool:
        """Whether a call has been waiting for longer than any should."""
        return perf_counter() - self.waiting[0][0] > LONGEST_WAIT_S if self.waiting else False

    def admit(self, call: Invoke) -> None:
        moment = perf_counter()
        if self._slice_ends is None:
            self._slice_ends = moment + _SLICE_S
            self._loop.call_soon(self._next_turn)
        if self.waiting or moment > self._slice_ends:
            self.waiting.append((moment, call))
        else:
            self._start(call)

    def _next_turn(self) -> None:
        if not self.waiting:
            self._slice_ends = None
            return
        self._slice_ends = ends = perf_counter() + _SLICE_S
        self._loop.call_soon(self._next_turn)
        while self.waiting and perf_counter() < ends:
            self._start(self.waiting.popleft()[1])
