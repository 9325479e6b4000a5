"""One direction of a link: two lanes, a pace and a delay. It has no socket and no clock."""

from collections import deque
from math import inf

from agent.links import frames
from agent.links.frames import Figures

_FRAME_BYTES = 256_000
_SLICE_S = 0.004
"""How long a slice holds the link."""
_SLICE_BYTES = (1_000, 64_000)
_LEAD_S = 0.008
"""How far bulk may book the link ahead. With a slice, this is all that it delays a call by."""
_GOODPUT = 0.92
"""What is left of a real link's rate after packets' headers, and a margin to keep it drained."""


class Shaper:
    """Parts go in, and come out as frames once they are due at the other end.

    The link is booked for each part's size over the bandwidth. Under userspace shaping a part is
    due the latency after that. Otherwise the network delays it, so it is due at once, and the
    booking serves only to keep bulk out of the network's queues, where no call could overtake it.
    """

    def __init__(self, figures: Figures) -> None:
        self.queued_bytes = 0
        """All that a call sent now would wait behind."""
        self.bulk_bytes = 0
        self._line: deque[tuple[float, bytes]] = deque()
        self._bulk: deque[tuple[memoryview, int, int]] = deque()
        self._booked_until = 0.0
        self.set(figures)

    def set(self, figures: Figures) -> None:
        self._delays = figures.shaping == "userspace"
        self.latency_s = figures.latency_ms / 1000
        self._bytes_per_s = figures.bytes_per_s * (1 if self._delays else _GOODPUT)
        least, most = _SLICE_BYTES
        self._slice_bytes = int(max(least, min(most, self._bytes_per_s * _SLICE_S)))

    def put(self, part: bytes, now: float) -> None:
        self._booked_until = max(self._booked_until, now) + len(part) / self._bytes_per_s
        self._line.append((self._booked_until + self.latency_s if self._delays else now, part))
        self.queued_bytes += len(part)

    def put_bulk(self, content: bytes, kind: int, last_kind: int) -> None:
        self._bulk.append((memoryview(content), kind, last_kind))
        self.bulk_bytes += len(content)

    def take(self, now: float) -> bytes:
        """The next frame. It is empty if nothing is due."""
        if self._bulk:
            self._admit_bulk(now)
        line, due, size = self._line, [], 0
        while line and line[0][0] <= now and size < _FRAME_BYTES:
            part = line.popleft()[1]
            due.append(part)
            size += len(part)
        self.queued_bytes -= size
        return b"".join(due)

    def next_at(self) -> float:
        """When `take` next has work to do. Infinity if both lanes are empty."""
        at = self._line[0][0] if self._line else inf
        return min(at, self._booked_until - _LEAD_S / 2) if self._bulk else at

    def _admit_bulk(self, now: float) -> None:
        admitted = 0
        while self._bulk and self._booked_until < now + _LEAD_S and admitted < _FRAME_BYTES:
            rest, kind, last_kind = self._bulk.popleft()
            piece, rest = rest[: self._slice_bytes], rest[self._slice_bytes :]
            if rest:
                self._bulk.appendleft((rest, kind, last_kind))
            self.put(frames.part(kind if rest else last_kind, piece), now)
            self.bulk_bytes -= len(piece)
            admitted += len(piece)
