"""What each epoch adds up over the tree: the price of storage, and what new clients call."""

from collections import Counter
from math import inf
from typing import Any

from msgspec import Struct, convert

from agent.core.placement.policies.adaptive.notes import Patterns
from agent.core.placement.policies.adaptive.venues import Venues
from agent.core.placement.site import Site

STRANGER_AFTER = 8
"""Spans of `memory_s` with no call, by when a function's replicas here will have expired."""
LEAST_EXPECTED = 0.01
"""Fewer calls than this are not worth a place in a forecast."""


class Summary(Struct, array_like=True):
    """A subtree's last epoch."""

    nodes: int
    cloud_ms_per_s: float
    """Its calls' rate-weighted latency, had they all run at the root."""
    newcomers: dict[str, int]
    """By function, the calls that were the first of their kind at their source."""


class Forecast(Struct, array_like=True):
    storage_price: float
    newcomers: dict[str, float]
    """By function, the first calls that the receiver's subtree can expect in `memory_s`."""
    habits: Patterns = {}


class Census:
    def __init__(self, site: Site, venues: Venues) -> None:
        self._site = site
        self._venues = venues
        self.calls: Counter[str] = Counter()
        """From this node's own clients, since the last epoch."""
        self._since = site.now
        self._warm = False
        """Whether an epoch has passed, so that a function not called before is news."""
        self._last_called: dict[str, float] = {}
        self._children: dict[str, Summary] = {}
        self._subtree = Summary(1, 0.0, {})

    def gossip(self, children: dict[str, Any]) -> Summary:
        site = self._site
        self._children = convert(children, dict[str, Summary])
        span_s, self._since = max(site.now - self._since, site.tuning.epoch_s), site.now
        parts = [self._own(span_s), *self._children.values()]
        newcomers: Counter[str] = Counter()
        for part in parts:
            newcomers.update(part.newcomers)
        nodes, cloud_ms = sum(p.nodes for p in parts), sum(p.cloud_ms_per_s for p in parts)
        self._subtree = Summary(nodes, cloud_ms, dict(newcomers))
        return self._subtree

    def forecast(self, advice: Any) -> Forecast | None:
        """This node's own: from its parent, or at the root from the census."""
        site, whole = self._site, self._subtree
        if site.node.parent is not None:
            return None if advice is None else convert(advice, Forecast)
        # The cost model's p = α · T^max / S^max, with the latency at the root standing for T^max.
        s_max = whole.nodes * sum(map(site.size_mb, site.collections))
        price = site.alpha * whole.cloud_ms_per_s / s_max if s_max else 0.0
        # One newcomer is no sign of more, so each function's first is left out.
        epochs = site.tuning.memory_s / site.tuning.epoch_s
        newcomers = {name: (n - 1) * epochs for name, n in whole.newcomers.items() if n > 1}
        return Forecast(price, newcomers)

    def share_out(self, forecast: Forecast) -> dict[str, Forecast]:
        """A new client is as likely at one node as at another."""
        by_size = {
            nodes: _scaled(forecast, nodes / self._subtree.nodes)
            for nodes in {summary.nodes for summary in self._children.values()}
        }
        return {child: by_size[summary.nodes] for child, summary in self._children.items()}

    def _own(self, span_s: float) -> Summary:
        site, root = self._site, self._venues.root
        long_ago = site.now - STRANGER_AFTER * site.tuning.memory_s
        own = Summary(1, 0.0, {})
        for function, calls in self.calls.items():
            if root is not None and (profile := site.profile(function)) is not None:
                own.cloud_ms_per_s += calls / span_s * root.call_ms(site.exec_ms(profile))
            # At first every client is new. Those seen only once then stand for those not seen
            # yet, as in the Good-Turing estimate.
            if self._last_called.get(function, -inf) < long_ago and (self._warm or calls == 1):
                own.newcomers[function] = 1
            self._last_called[function] = site.now
        self.calls.clear()
        self._warm = True
        return own


def _scaled(forecast: Forecast, share: float) -> Forecast:
    shares = ((function, calls * share) for function, calls in forecast.newcomers.items())
    newcomers = {function: calls for function, calls in shares if calls >= LEAST_EXPECTED}
    return Forecast(forecast.storage_price, newcomers, forecast.habits)
