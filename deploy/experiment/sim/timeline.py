"""Virtual time."""

from collections import deque
from collections.abc import Callable
from heapq import heappop, heappush
from typing import Any


class Timeline:
    """Actions that are due at one instant run in the order that they were set.

    In a regular tree thousands share an instant, so the heap holds instants and not actions.
    """

    def __init__(self) -> None:
        self.now = 0.0
        self._instants: list[float] = []
        self._due: dict[float, deque[tuple[Callable[..., object], tuple[Any, ...]]]] = {}

    def at(self, time: float, action: Callable[..., object], *arguments: Any) -> None:
        if time < self.now:
            time = self.now
        if (due := self._due.get(time)) is None:
            due = self._due[time] = deque()
            heappush(self._instants, time)
        due.append((action, arguments))

    def after(self, delay_s: float, action: Callable[..., object], *arguments: Any) -> None:
        self.at(self.now + delay_s, action, *arguments)

    def run(self, until: float, done: Callable[[], object] | None = None) -> bool:
        """Go on to `until`, or stop early and return True as soon as `done` holds."""
        instants = self._instants
        while not (done and done()):
            if not instants or instants[0] > until:
                self.now = max(self.now, until)
                return False
            self.now = now = instants[0]
            due = self._due[now]
            action, arguments = due.popleft()
            if not due:
                del self._due[heappop(instants)]
            action(*arguments)
        return True
