"""A node's latest decisions about replicas and leads, for `leafward explain`."""

from collections import deque

from msgspec import Struct

from agent.core.clock import Clock
from leafward.partitions import is_partition, label

LENGTH = 16


class Decided(Struct):
    at: float
    collection: str
    action: str
    reason: str


class Journal:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._whole: deque[Decided] = deque(maxlen=LENGTH)
        self._partitions: deque[Decided] = deque(maxlen=LENGTH)
        """Apart, or they would soon crowd the others out."""

    @property
    def decisions(self) -> list[Decided]:
        return sorted((*self._whole, *self._partitions), key=lambda decided: decided.at)

    def record(self, collection: str, action: str, reason: str) -> None:
        latest = self._partitions if is_partition(collection) else self._whole
        latest.append(Decided(self._clock.now, label(collection), action, reason))
