"""Virtual time."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from typing import Any


class Timeline:
    """Actions that are due at one instant run in the order that they were set."""

    def __init__(self) -> None:
        self.now = 0.0
        self._queue: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        heappush(self._queue, (max(time, self.now), next(self._order), action, arguments))

    def after(self, delay_s: float, action: Callable[..., object], *arguments: Any) -> None:
        heappush(self._queue, (self.now + delay_s, next(self._order), action, arguments))

    def run(self, until: float, done: Callable[[], object] | None = None) -> bool:
        """Go on to `until`, or stop early and return True as soon as `done` holds."""
        queue = self._queue
        while not (done and done()):
            if not queue or queue[0][0] > until:
                self.now = max(self.now, until)
                return False
            self.now, _, action, arguments = heappop(queue)
            action(*arguments)
        return True
