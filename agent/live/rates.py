"""Rates and mean latency, from counters that only grow."""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import Any

from msgspec import Struct

WINDOW_S = 5.0
STALE_S = 15.0
"""Counters this old say nothing about the present: nobody was watching in between."""

Served = dict[str, tuple[float, float]]
"""A node's successful calls by where they ran: how many, and their total latency in ms."""


class Rates(Struct, frozen=True):
    """In calls/s. All but `run` are about the calls that entered the tree here."""

    entered: float
    run: float
    failed: float
    answered: float
    latency_ms: float | None


def total(parts: Iterable[Rates]) -> Rates:
    entered = run = failed = answered = waited = 0.0
    for part in parts:
        entered += part.entered
        run += part.run
        failed += part.failed
        answered += part.answered
        waited += part.answered * (part.latency_ms or 0)
    return Rates(entered, run, failed, answered, waited / answered if answered else None)


class Gauge:
    """One node's rates. They go by its own clock, so a slow survey does not skew them."""

    def __init__(self) -> None:
        self._booted_at: float | None = None
        self._samples: deque[tuple[float, dict[str, float], Served]] = deque()

    def read(self, report: dict[str, Any]) -> Rates | None:
        """None until there are two recent reports from one boot."""
        samples, at, calls = self._samples, report["at"], report["calls"]
        if report["booted_at"] != self._booted_at or not 0 < at - samples[-1][0] <= STALE_S:
            samples.clear()
        self._booted_at = report["booted_at"]
        while len(samples) > 1 and at - samples[0][0] > WINDOW_S:
            samples.popleft()
        samples.append((at, calls, report["served"]))
        if len(samples) == 1:
            return None
        since, before, _ = samples[0]
        rate = {name: (count - before[name]) / (at - since) for name, count in calls.items()}
        latency_ms = rate["latency_ms_sum"] / rate["answered"] if rate["answered"] else None
        return Rates(rate["accepted"], rate["run"], rate["failed"], rate["answered"], latency_ms)

    def served(self) -> Iterator[tuple[str, float, float]]:
        """`Served` over the span of the last reading, a second at a time."""
        (since, _, before), (at, _, now) = self._samples[0], self._samples[-1]
        for node, (calls, waited_ms) in now.items():
            old_calls, old_ms = before.get(node, (0, 0))
            if calls > old_calls:
                yield node, (calls - old_calls) / (at - since), (waited_ms - old_ms) / (at - since)
