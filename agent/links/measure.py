"""Timing a link from one end. These raise ConnectionError if it closes meanwhile."""

from statistics import median

from msgspec import Struct

from agent.links.link import Link
from leafward.model import MB

_SAMPLES = 7
_BULK_MB = (0.03, 0.25, 2.0, 8.0)
_LONG_ENOUGH_MS = 100


class Probe(Struct):
    rtt_ms: list[float]
    bulk_ms: float | None
    """One way, latency included."""


async def probe(link: Link, samples: int, bulk_mb: float) -> Probe:
    rtt_ms = [1000 * await link.ping() for _ in range(samples)]
    if not bulk_mb:
        return Probe(rtt_ms, None)
    return Probe(rtt_ms, 1000 * await link.ping(int(bulk_mb * MB)) - median(rtt_ms) / 2)


async def latency_ms(link: Link) -> float:
    return median((await probe(link, _SAMPLES, 0)).rtt_ms) / 2


async def bandwidth_mbps(link: Link) -> float:
    """Toward the other end. Ever larger transfers, so that a slow link is not held for long."""
    best = 0.0
    for size_mb in _BULK_MB:
        rtt_ms = 1000 * await link.ping()
        transfer_ms = 1000 * await link.ping(int(size_mb * MB)) - rtt_ms
        best = size_mb * 8000 / max(transfer_ms, 0.1)
        if transfer_ms > max(_LONG_ENOUGH_MS, 4 * rtt_ms):
            break
    return best
