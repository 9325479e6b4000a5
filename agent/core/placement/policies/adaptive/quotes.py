"""Routing: for each function, how long a call takes here and through each neighbour.

This is a distance vector. A quote never counts on its receiver, which on a tree rules out loops.
"""

from math import inf, isclose

from agent.core.catalogue import Profile
from agent.core.placement.policies.adaptive.fading import Fading, Pace
from agent.core.placement.policies.adaptive.notes import Quote, Watch
from agent.core.placement.policies.adaptive.prices import Prices
from agent.core.placement.policies.adaptive.venues import Venues
from agent.core.placement.site import Site

Way = tuple[float, str | None]
"""A call's latency from here on, and the neighbour to send it to. None is to run it here."""
NO_WAY: Way = inf, None
HOP_MS = 0.1
"""What forwarding costs the agents themselves. It keeps a link of no latency from being free."""


class Flow:
    """One function's calls, as this node sees them."""

    def __init__(self, profile: Profile, now: float, memory_s: float) -> None:
        self.profile = profile
        self.calls = Pace(now, memory_s)
        """Those that came by, wherever they ran."""
        self.wanted_ms = Fading(now, memory_s)
        """What calls that did not come by would have saved by running here."""
        self.expected = Fading(now, memory_s)
        """The calls that clients who are not here yet should bring."""
        self.uncounted = 0.0
        """The calls since the last batch."""
        self.due = -inf
        """When the next batch may be counted."""
        self.calm_until = -inf
        """Until then, more calls would change nothing, and a batch causes no review."""
        self.is_keen = False
        """Whether this node means to copy its collections, if its calls go on."""
        self.delay_ms = 0.0
        """What queues have lately added to a call, here or on the way that it took instead."""
        self.ways: list[Way] = []
        self.heard: dict[str, Quote] = {}
        self.told: dict[str, Quote | None] = {}
        """By each neighbour that is kept informed."""
        self.call_ms = inf
        self.hop: str | None = None
        """With `call_ms`, the best of the `ways`."""
        self.missing: tuple[str, ...] = ()
        self.saving_ms = 0.0
        """For each call, by having all of its collections here."""


class Quotes:
    def __init__(self, site: Site, venues: Venues, prices: Prices) -> None:
        self._site = site
        self._venues = venues
        self._prices = prices
        self.flows: dict[str, Flow] = {}
        self._users: dict[str, list[Flow]] = {}

    def flow(self, profile: Profile) -> Flow:
        site, flow = self._site, self.flows.get(profile.name)
        if flow is None:
            flow = self.flows[profile.name] = Flow(profile, site.now, site.tuning.memory_s)
            self._index(flow)
            self._watch(flow)
        elif flow.profile is not profile:  # A deploy may have changed what it uses.
            self._unindex(flow)
            flow.profile = profile
            self._index(flow)
            self._watch(flow)
        return flow

    def current(self) -> list[Flow]:
        """Every flow, brought in line with the application in force."""
        for name, flow in list(self.flows.items()):
            if (profile := self._site.profile(name)) is None or profile.partitioned:
                self._unindex(self.flows.pop(name))
            elif profile is not flow.profile:
                self.flow(profile)
        return list(self.flows.values())

    def users(self, collection: str) -> list[Flow]:
        return self._users.get(collection, [])

    def forget(self, neighbour: str) -> None:
        for flow in self.flows.values():
            flow.heard.pop(neighbour, None)
            flow.told.pop(neighbour, None)
            if neighbour == self._site.node.parent:
                self._watch(flow)

    def is_settled_above(self, flow: Flow) -> bool:
        """Whether the parent has made up its mind. Copying before that would be done blind."""
        parent = self._site.node.parent
        if parent is None or self._site.neighbour(parent) is None:
            return True
        return parent in flow.heard and flow.heard[parent].settled

    def price(self, flow: Flow) -> float:
        """Of one MB of a function's data, over each link from the nearest replica above."""
        above = flow.heard.get(self._site.node.parent or "")
        return self._prices.moving_ms(1) + (above.price if above else 0.0)

    def reckon(self, flow: Flow) -> tuple[Way, Way]:
        """Choose where calls go, which ends any calm. Returns the two best ways."""
        site, profile = self._site, flow.profile
        exec_ms = site.exec_ms(profile)
        run_ms = inf if site.draining else exec_ms / site.node.speed
        onward = self._onward(flow, exec_ms)
        flow.missing = tuple(name for name in profile.collections if not site.holds(name))
        here_ms = inf
        if profile.strong not in flow.missing:
            here_ms = run_ms + sum(map(self._prices.miss_ms, flow.missing))
        ways = sorted([(here_ms, None), *onward, NO_WAY], key=lambda way: way[0])
        flow.calm_until = -inf
        flow.ways, (flow.call_ms, flow.hop) = [way for way in ways if way[0] < inf], ways[0]
        elsewhere_ms = min((ms for ms, _ in onward), default=inf)
        if run_ms < inf and elsewhere_ms < inf:
            flow.saving_ms = max(0.0, elsewhere_ms - run_ms)
        return ways[0], ways[1]

    def publish(self, flow: Flow) -> None:
        """Choose where calls go, and tell the neighbours whose quote that changes."""
        site, parent, name = self._site, self._site.node.parent, flow.profile.name
        best, second = self.reckon(flow)
        settled = self.is_settled_above(flow) and not any(map(site.expects, flow.missing))
        price = self.price(flow) if not all(map(site.expects, flow.missing)) else 0.0
        quote = Quote(name, best[0] + flow.delay_ms, settled, price)
        for neighbour, last in flow.told.items():
            if neighbour != parent:
                own = Quote(name, second[0], settled, price) if neighbour == flow.hop else quote
                if last and not last.settled and not self.is_settled_above(flow):
                    # No one copies at this price yet, and it rises as each ancestor answers: to
                    # pass every rise down would take the square of the depth in notes.
                    own = Quote(name, own.call_ms, settled, last.price)
                self._tell(flow, neighbour, own)
        if parent in flow.heard:
            # Few children have a way that beats their parent's own. The others keep silent, unless
            # they have been told that calls from elsewhere want them.
            below_ms, hop = second if parent == flow.hop else best
            below_ms += flow.delay_ms
            is_better = 2 * site.node.latency_ms + below_ms < flow.heard[parent].call_ms
            if is_better or (not flow.missing and flow.wanted_ms.at(site.now) > 1):
                slots = site.slots(flow.profile) if hop is None else None
                self._tell(flow, parent, Quote(name, below_ms, slots=slots))
            elif parent in flow.told:
                self._tell(flow, parent, Quote(name, inf))

    def _onward(self, flow: Flow, exec_ms: float) -> list[Way]:
        site, parent, root = self._site, self._site.node.parent, self._venues.root
        ways: list[Way] = [
            (HOP_MS + 2 * link.latency_ms + quote.call_ms, neighbour)
            for neighbour, quote in flow.heard.items()
            if (link := self._venues.link(neighbour)) is not None
        ]
        # Until the parent has answered, the root is the one sure way.
        if root is not None and parent not in flow.heard and site.neighbour(parent) is not None:
            ways.append((HOP_MS * len(root.route) + root.call_ms(exec_ms), parent))
        return ways

    def _tell(self, flow: Flow, neighbour: str, quote: Quote) -> None:
        last = flow.told.get(neighbour)
        if (
            last is None
            or (last.settled, last.price, last.slots) != (quote.settled, quote.price, quote.slots)
            or not isclose(last.call_ms, quote.call_ms)
        ):
            flow.told[neighbour] = quote
            self._site.tell(neighbour, quote)

    def _watch(self, flow: Flow) -> None:
        self._site.tell(self._site.node.parent, Watch(flow.profile.name))

    def _index(self, flow: Flow) -> None:
        for name in flow.profile.collections:
            self._users.setdefault(name, []).append(flow)

    def _unindex(self, flow: Flow) -> None:
        for name in flow.profile.collections:
            self._users[name].remove(flow)
