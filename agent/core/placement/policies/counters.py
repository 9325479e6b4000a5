"""Counters that fade by a share at each epoch, read as rates."""

_FORGOTTEN = 1e-3
MOST_NAMES = 20_000
"""Clients can invent partitions without end. Further ones are not counted until others fade."""


class DecayedCounters:
    def __init__(self, now: float) -> None:
        self._counts: dict[str, float] = {}
        self._span_s = 0.0
        """Time fades as the counts do, so a steady rate reads true from the first epoch."""
        self._since = now

    def count(self, name: str) -> None:
        if name in self._counts or len(self._counts) < MOST_NAMES:
            self._counts[name] = self._counts.get(name, 0.0) + 1

    def rates(self, now: float) -> dict[str, float]:
        span_s = self._span_s + now - self._since
        return {name: count / span_s for name, count in self._counts.items()} if span_s > 0 else {}

    def decay(self, now: float, gamma: float) -> None:
        self._span_s = (self._span_s + now - self._since) * gamma
        self._since = now
        faded = ((name, count * gamma) for name, count in self._counts.items())
        self._counts = {name: count for name, count in faded if count > _FORGOTTEN}
