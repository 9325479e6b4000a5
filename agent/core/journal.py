"""A node's latest decisions about replicas and leads, for `leafward explain`."""

from collections import deque

from msgspec import Struct

from agent.core.clock import Clock

LENGTH = 16


class Decided(Struct):
    at: float
    collection: str
    action: str
    reason: str


class Journal:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self.decisions: deque[Decided] = deque(maxlen=LENGTH)

    def record(self, collection: str, action: str, reason: str) -> None:
        self.decisions.append(Decided(self._clock.now, collection, action, reason))
