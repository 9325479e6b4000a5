"""A node's sense of time: the driver's reading, timers, and a hybrid logical clock."""

from collections.abc import Callable
from heapq import heappop, heappush
from itertools import count
from math import inf

from agent.core.effects import Wake


class Clock:
    def __init__(self, logical: int) -> None:
        self.now = 0.0
        self.logical = logical
        """In microseconds. No less than any that this node has issued or heard of."""
        self.alarm = inf
        """When the earliest timer is due."""
        self.asked = inf
        """When the driver will wake us."""
        self._timers: list[tuple[float, int, Callable[[], None]]] = []
        self._order = count()

    def tick(self) -> int:
        self.logical = max(self.logical + 1, int(self.now * 1e6))
        return self.logical

    def observe(self, logical: int) -> None:
        if logical > self.logical:
            self.logical = logical

    def after(self, delay_s: float, action: Callable[[], None]) -> None:
        """A timer cannot be cancelled: its action checks whether it still matters."""
        heappush(self._timers, (self.now + delay_s, next(self._order), action))
        self.alarm = self._timers[0][0]

    def ring(self) -> None:
        self.asked = inf
        while self._timers and self._timers[0][0] <= self.now:
            action = heappop(self._timers)[2]
            self.alarm = self._timers[0][0] if self._timers else inf
            action()

    def wake(self) -> Wake:
        self.asked = self.alarm
        return Wake(self.alarm)
