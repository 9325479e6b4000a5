"""A sum that forgets."""

from math import exp


class Fading:
    """A steady rate r reads r × `memory_s`: what the next `memory_s` seconds should bring."""

    __slots__ = ("_as_of", "_memory_s", "total")

    def __init__(self, now: float, memory_s: float) -> None:
        self.total = 0.0
        """As of the last `add`. Just after one, adding to it directly is as good, and quicker."""
        self._as_of = now
        self._memory_s = memory_s

    def at(self, now: float) -> float:
        return self.total * exp((self._as_of - now) / self._memory_s)

    def add(self, amount: float, now: float) -> None:
        self.total, self._as_of = self.at(now) + amount, now

    def raise_to(self, least: float, now: float) -> None:
        self.total, self._as_of = max(self.at(now), least), now
