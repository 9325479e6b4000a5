"""Which replicas a node holds: those that save more latency than they cost."""

from collections.abc import Sequence
from math import exp, inf, sqrt

from agent.core.placement.policies.adaptive.fading import Fading
from agent.core.placement.policies.adaptive.prices import FULLEST, Prices
from agent.core.placement.policies.adaptive.quotes import Flow, Quotes
from agent.core.placement.site import Site
from leafward.partitions import is_partition

NEGLIGIBLE_MS = 0.01
"""A saving that fades never reaches zero. Below this it does not keep even a free replica."""
LEAST_SHARE = 0.05
"""Of a link. A replica whose updates take less is not what fills it."""
DOUBT = 2.0
"""A replica is evicted only for one that beats it by this many standard deviations of its count."""


class Stock:
    def __init__(self, site: Site, quotes: Quotes, prices: Prices) -> None:
        self._site = site
        self._quotes = quotes
        self._prices = prices
        self._tied: dict[str, Fading] = {}
        """By collection, the calls that ran here for the sake of a lead or a partition."""

    def worth_ms(self, name: str) -> float:
        """The latency that a replica here should save in the next `memory_s`."""
        site = self._site
        if is_partition(name):  # It is worth one more call, which grows less likely.
            return self._prices.fetch(name)[0] * exp(-site.idle_s(name) / site.tuning.memory_s)
        worth_ms = sum(map(self._flow_worth_ms, self._quotes.users(name)))
        if name in self._tied and (miss_ms := self._prices.miss_ms(name)) < inf:
            worth_ms += self._tied[name].at(site.now) * miss_ms
        return worth_ms

    def worth_per_mb(self, name: str) -> float:
        size_mb = self._site.size_mb(name)
        return self.worth_ms(name) / size_mb if size_mb else inf

    def cost_ms(self, names: Sequence[str], price: float | None = None) -> float:
        """Of having all of these here: copies, upkeep, and the worth of what they would evict.

        A copy has this `price` for each MB, or else that of this node's link.
        """
        site, prices = self._site, self._prices
        absent = self._absent(names)
        if not all(map(site.could_hold, absent)) or any(map(self._would_saturate, absent)):
            return inf
        size_mb = sum(map(site.size_mb, absent))
        victims = self._victims(size_mb, names)
        if victims is None:
            return inf
        upkeep_ms = sum(map(prices.upkeep_ms, absent))
        moving_ms = prices.moving_ms(size_mb) if price is None else price * size_mb
        return moving_ms + upkeep_ms + sum(map(self._defence_ms, victims))

    def consider(self, flow: Flow, price: float) -> None:
        """Copy a function's collections, all or none, if its calls would save more than that."""
        site, names = self._site, flow.profile.collections
        saving_ms = self._flow_worth_ms(flow)
        if saving_ms <= NEGLIGIBLE_MS or not self._absent(names):
            return
        if saving_ms > (cost_ms := self.cost_ms(names, price)):
            self.take(
                names,
                f"{self._demand(flow)} should save {saving_ms:.3g} ms in "
                f"{site.tuning.memory_s:g} s by running here, for a cost of {cost_ms:.3g} ms",
            )

    def would_copy(self, flow: Flow, price: float) -> bool:
        """Whether a copy that evicts nothing will come to pay, if the calls keep their pace."""
        site, names = self._site, flow.profile.collections
        if not (absent := self._absent(names)):
            return True
        if sum(map(site.size_mb, absent)) > site.free_mb or flow.saving_ms <= 0:
            return False
        calls = (flow.calls.per_s or inf) * site.tuning.memory_s
        return calls * flow.saving_ms > self.cost_ms(names, price)

    def tie(self, name: str, function: str) -> None:
        """A call has to run here, and uses a whole collection."""
        site = self._site
        if site.node.parent is None:
            return
        if name not in self._tied:
            self._tied[name] = Fading(site.now, site.tuning.memory_s)
        self._tied[name].add(1, site.now)
        if self._absent([name]) and (worth := self.worth_ms(name)) > (cost := self.cost_ms([name])):
            self.take(
                [name],
                f"{function} runs here, and should save {worth:.3g} ms of fetches in "
                f"{site.tuning.memory_s:g} s, for a cost of {cost:.3g} ms",
            )

    def take(self, names: Sequence[str], reason: str) -> None:
        site, absent = self._site, self._absent(names)
        if not absent or site.neighbour(site.node.parent) is None:
            return
        # Left to the core, eviction could take one of the bundle to make room for another.
        for victim in self._victims(sum(map(site.size_mb, absent)), names) or ():
            site.evict(victim, f"it saves {self.worth_ms(victim):.3g} ms, less than {absent[0]}")
        for name in absent:
            site.acquire(name, reason)
        # Their updates will share the link, which the very next copy must already pay for.
        self._prices.review()

    def expire(self, *, only_heavy: bool) -> None:
        """Half of the upkeep keeps a replica, so that one on the margin does not come and go."""
        site = self._site
        names = [name for name in site.collections if site.holds(name)]
        names = [name for name in names if not only_heavy or self._is_heavy(name)]
        # Those whose updates earn least go first, which makes the others' cheaper.
        for name in sorted(
            names, key=lambda n: self.worth_ms(n) / (site.updates_mb_per_s(n) or inf)
        ):
            worth_ms, upkeep_ms = self.worth_ms(name), self._prices.upkeep_ms(name)
            if self._would_saturate(name):
                site.release(name, "its updates need more than its link can carry")
            elif worth_ms < upkeep_ms / 2 + NEGLIGIBLE_MS:
                site.release(
                    name,
                    f"it should save {worth_ms:.3g} ms in {site.tuning.memory_s:g} s, "
                    f"for an upkeep of {upkeep_ms:.3g} ms",
                )
            if site.updates_mb_per_s(name) and not site.holds(name):
                self._prices.review()

    def _would_saturate(self, name: str) -> bool:
        """However much it saves, it would fall ever further behind."""
        return self._is_heavy(name) and self._prices.fullness_with(name) > FULLEST

    def _is_heavy(self, name: str) -> bool:
        return self._prices.narrowest_share(name) > LEAST_SHARE

    def _defence_ms(self, name: str) -> float:
        """Its worth, with a margin for chance. Without one, two equals would keep swapping."""
        now, users = self._site.now, self._quotes.users(name)
        spread_ms = sum(sqrt(max(0.0, f.calls.ahead(now) - 1)) * f.saving_ms for f in users)
        return self.worth_ms(name) + DOUBT * spread_ms

    def _flow_worth_ms(self, flow: Flow) -> float:
        now = self._site.now
        calls = max(flow.calls.ahead(now), flow.expected.at(now))
        return calls * flow.saving_ms + flow.wanted_ms.at(now)

    def _demand(self, flow: Flow) -> str:
        now, name = self._site.now, flow.profile.name
        if flow.wanted_ms.at(now) > self._flow_worth_ms(flow) / 2:
            return f"calls to {name} from nearby nodes"
        calls, expected = flow.calls.at(now), flow.expected.at(now)
        if calls < expected:
            return f"{expected:.3g} calls to {name} expected from new clients"
        return f"{calls:.3g} recent calls to {name}"

    def _absent(self, names: Sequence[str]) -> list[str]:
        return [name for name in names if not (self._site.holds(name) or self._site.expects(name))]

    def _victims(self, size_mb: float, spared: Sequence[str]) -> list[str] | None:
        """What to evict for this much room, least worth per byte first. None if nothing will do."""
        site = self._site
        short_mb = size_mb - site.free_mb
        if short_mb <= 0:
            return []
        victims = []
        for name in sorted(site.evictable(), key=self.worth_per_mb):
            if short_mb > 0 and name not in spared:
                victims.append(name)
                short_mb -= site.size_mb(name)
        if short_mb > 0:
            return None
        for name in victims[::-1]:  # A large victim may have made smaller ones needless.
            if short_mb + site.size_mb(name) <= 0:
                victims.remove(name)
                short_mb += site.size_mb(name)
        return victims
