"""What data costs to fetch, to copy and to keep, in the ms of latency that would pay for it."""

from math import inf

from agent.core.placement.policies.adaptive.venues import Venues
from agent.core.placement.site import Site
from leafward.tree import transfer_ms

SLOW_LINK_MBPS = 100.0
"""Below this a copy holds up the calls that share its link, so its price rises in proportion."""
FULLEST = 0.99
"""The price of updates rises as a queue's length does, steeply as they fill a link."""


class Prices:
    def __init__(self, site: Site, venues: Venues) -> None:
        self._site = site
        self._venues = venues
        self.storage = 0.0
        """Of one MB for one second: the cost model's p, as the root last estimated it."""
        self.fullness = 0.0
        """The share of this node's link that the updates of its subtree's replicas take."""

    def review(self) -> None:
        site = self._site
        names = (name for name in site.collections if site.updates_mb_per_s(name))
        wanted = filter(self._is_wanted, names)
        self.fullness = sum(self._share(name, site.node.bandwidth_mbps) for name in wanted)
        self._venues.note_fullness(self.fullness)

    def moving_ms(self, size_mb: float) -> float:
        """Over this node's link."""
        site = self._site
        slowness = max(1.0, SLOW_LINK_MBPS / site.node.bandwidth_mbps)
        return size_mb * site.tuning.copy_price * slowness

    def upkeep_ms(self, name: str) -> float:
        """A replica's storage and its updates, for `memory_s`."""
        site = self._site
        upkeep_ms = self.storage * site.size_mb(name)
        if rate := site.updates_mb_per_s(name):
            upkeep_ms += self.moving_ms(rate) / (1 - min(FULLEST, self.fullness_with(name))) ** 2
        return upkeep_ms * site.tuning.memory_s

    def narrowest_share(self, name: str) -> float:
        """What a replica's updates take of the narrowest link between the root and here."""
        return self._share(name, (self._venues.root or self._site.node).bandwidth_mbps)

    def fullness_with(self, name: str) -> float:
        """Of the fullest link between the root and here, if this node has a replica."""
        above = self._venues.fullness_above
        if self._is_wanted(name):
            return max(self.fullness, above)
        own = self._share(name, self._site.node.bandwidth_mbps)
        return max(self.fullness + own, above + self.narrowest_share(name))

    def fetch(self, name: str) -> tuple[float, str | None]:
        """How long a fetch should take at most, and the neighbour to ask."""
        site, root, size_mb = self._site, self._venues.root, self._site.size_mb(name)
        best_ms, provider = inf, site.node.parent
        if root is not None:
            best_ms = 2 * root.latency_ms + transfer_ms(size_mb, root.bandwidth_mbps)
        for child, latency_ms in site.below(name).items():
            link = site.neighbour(child)
            if (
                link
                and (ms := 2 * latency_ms + transfer_ms(size_mb, link.bandwidth_mbps)) < best_ms
            ):
                best_ms, provider = ms, child
        return best_ms, provider

    def miss_ms(self, name: str) -> float:
        """What it costs one call to run here without an eventual collection."""
        return self.fetch(name)[0] + self.moving_ms(self._site.size_mb(name))

    def _is_wanted(self, name: str) -> bool:
        site = self._site
        return site.holds(name) or site.expects(name) or bool(site.below(name))

    def _share(self, name: str, mbps: float) -> float:
        return self._site.updates_mb_per_s(name) * 8 / mbps
