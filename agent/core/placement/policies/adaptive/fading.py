"""Sums that forget."""

from math import exp, expm1

GRAIN_S = 0.1
"""Calls are counted in batches, this often. In between, one costs an addition and a look-up."""


class Fading:
    """A steady rate r reads r × `memory_s`: what the next `memory_s` seconds should bring."""

    __slots__ = ("_as_of", "_memory_s", "total")

    def __init__(self, now: float, memory_s: float) -> None:
        self.total = 0.0
        """As of the last `add`."""
        self._as_of = now
        self._memory_s = memory_s

    def at(self, now: float) -> float:
        return self.total * exp((self._as_of - now) / self._memory_s)

    def add(self, amount: float, now: float) -> None:
        self.total, self._as_of = self.at(now) + amount, now

    def raise_to(self, least: float, now: float) -> None:
        self.total, self._as_of = max(self.at(now), least), now


class Pace:
    """A count of calls that fades, with what their pace says about the time ahead.

    Calls that have only just begun promise more than their count, and calls that have stopped
    promise less. Either shows within a few of their usual gaps.
    """

    __slots__ = ("_all", "_began", "_last", "_memory_s", "_run", "per_s")

    def __init__(self, now: float, memory_s: float) -> None:
        self._all = Fading(now, memory_s)
        self._run = Fading(now, memory_s)
        """Since they last began."""
        self._began = self._last = now
        self._memory_s = memory_s
        self.per_s = 0.0
        """As of the last call."""

    def add(self, calls: float, now: float) -> None:
        if self._run.at(now) < 0.1 or self._going(now) < 0.1:
            self._run, self._began = Fading(now, self._memory_s), now
        self._all.add(calls, now)
        self._run.add(calls, now)
        span_s = self._memory_s * -expm1((self._began - now) / self._memory_s)
        self._last, self.per_s = now, max(0.0, self._run.total - 1) / span_s if span_s else 0.0

    def at(self, now: float) -> float:
        return self._all.at(now)

    def ahead(self, now: float) -> float:
        """The calls to expect in `memory_s`. The more have shown a pace, the more it counts."""
        count, run = self._all.at(now), self._run.at(now)
        promised = max(count, min(self.per_s * self._memory_s, run * run / 2))
        return max(min(count, 1.0), promised * self._going(now))

    def rate(self, now: float) -> float:
        """Calls a second. It takes a few to show one."""
        is_shown = self._run.total >= 3
        return self.per_s * self._going(now) if is_shown else self.at(now) / self._memory_s

    def _going(self, now: float) -> float:
        """1, until a silence is so long that a steady stream has one in ten spans of `memory_s`."""
        gaps = self.per_s * max(0.0, now - self._last - GRAIN_S)
        return min(1.0, 10 * max(1.0, self._run.total) * exp(-gaps))
