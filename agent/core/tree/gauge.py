"""Measuring a link from its heartbeats, with no traffic of its own.

The round trip is the least of the last few, which leaves out a busy moment. Bandwidth shows only
when the link is full: each beat then takes longer to cross than the last, and what came between
them is all that the link can carry. A long copy shows at least what it can carry.
"""

from collections import deque

from agent.core.messages import Beat, Chunk, Sounding

SAMPLES = 3
SLIPPING = 1.1
"""Beats that come this much further apart than they left are behind a growing queue."""
LEAST_BYTES = 20_000
LEAST_COPY_S = 0.5


class Gauge:
    def __init__(self) -> None:
        self.sent = 0
        self.full_mbps: float | None = None
        """What the link carried lately in either direction, if it was full."""
        self.seen_mbps = 0.0
        self._round_trips_s: deque[float] = deque(maxlen=SAMPLES)
        self._last: tuple[float, float, int] | None = None
        """Of the last beat: when it left, when it came, and what had been sent before it."""
        self._slips = 0
        self._own_mbps: float | None = None
        self._copy: tuple[float, int] | None = None

    @property
    def latency_ms(self) -> float | None:
        trips = self._round_trips_s
        return max(0.0, 500 * min(trips)) if len(trips) == SAMPLES else None

    def forget(self) -> None:
        self._round_trips_s.clear()

    def sounding(self, now: float) -> Sounding:
        echo = self._last and self._last[0] + now - self._last[1]
        return Sounding(echo, self.sent, self._own_mbps)

    def hear(self, beat: Beat, sounding: Sounding, now: float) -> None:
        if sounding.echo is not None:
            self._round_trips_s.append(now - sounding.echo)
        if self._last is not None:
            left, came, sent = self._last
            size, span_s = sounding.sent - sent, now - came
            is_slipping = size >= LEAST_BYTES and span_s > SLIPPING * (beat.clock - left) > 0
            self._slips = self._slips + 1 if is_slipping else 0
            self._own_mbps = size * 8e-6 / span_s if self._slips >= 2 else None
        self._last = beat.clock, now, sounding.sent
        self.full_mbps = min(filter(None, (self._own_mbps, sounding.mbps)), default=None)

    def take(self, chunk: Chunk, now: float) -> None:
        if self._copy is None:
            began, size = now, 0  # The first chunk crossed before the timing began.
        else:
            began, size = self._copy[0], self._copy[1] + chunk.size
        if now - began >= LEAST_COPY_S:
            self.seen_mbps, began, size = size * 8e-6 / (now - began), now, 0
        self._copy = None if chunk.last else (began, size)
