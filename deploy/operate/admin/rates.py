"""Checking that links carry over TCP what they are set to. Below TCP, netem cannot promise that."""

from collections.abc import Collection, Iterator
from math import isfinite
from statistics import median

from deploy.operate.admin.client import Admin, NoAnswerError, RefusedError
from leafward.model import Node

_LINKS = 3
_ENOUGH = 0.7
"""Headers, and the margin that an agent leaves, take about a tenth."""
_TRIES = 3
_TRANSFER_S = 0.5
_ROUND_TRIPS = 4
"""The least that a transfer lasts, so that no window could hold it all."""
_MOST_MB = 200.0


def check_rates(admin: Admin, nodes: Collection[Node]) -> list[str]:
    """A warning for each link of a sample that falls short.

    The links share a machine, so they are measured one at a time.
    """
    return [warning for link in sample(nodes) for warning in _shortfall(admin, link)]


def sample(nodes: Collection[Node]) -> list[Node]:
    """One link of each kind, and of the kinds those that ask most of TCP."""
    kinds: dict[tuple[float, float], Node] = {}
    for node in nodes:
        if node.parent is not None and isfinite(node.bandwidth_mbps):
            kinds.setdefault((node.latency_ms * node.bandwidth_mbps, node.bandwidth_mbps), node)
    return [kinds[kind] for kind in sorted(kinds, reverse=True)[:_LINKS]]


def _shortfall(admin: Admin, link: Node) -> Iterator[str]:
    best = 0.0
    try:
        # The first transfer on a link may be spent in slow start.
        for _ in range(_TRIES):
            if (best := max(best, _rate_mbps(admin, link))) >= _ENOUGH * link.bandwidth_mbps:
                return
    except (NoAnswerError, RefusedError) as error:
        yield f"the rate of the link above {link.name} could not be measured: {error}"
    else:
        yield (
            f"the link above {link.name} carries {round(best, 2):g} Mbit/s over TCP, where "
            f"{link.bandwidth_mbps:g} is set: the machine is too slow or busy, or TCP's buffers "
            "are too small"
        )


def _rate_mbps(admin: Admin, link: Node) -> float:
    seconds = max(_TRANSFER_S, _ROUND_TRIPS * 2 * link.latency_ms / 1000)
    size_mb = min(seconds * link.bandwidth_mbps / 8, _MOST_MB)
    found = admin.probe(link.name, samples=1, bulk_mb=size_mb)
    transfer_ms: float = found["bulk_ms"] - median(found["rtt_ms"]) / 2
    return size_mb * 8000 / max(transfer_ms, 0.1)
