"""What a node does on news of a flow: copy its data, choose its way, or tell a better venue."""

from math import inf

from agent.core.catalogue import Profile
from agent.core.placement.policies.adaptive.notes import Quote, Venue, Want, Watch
from agent.core.placement.policies.adaptive.prices import Prices
from agent.core.placement.policies.adaptive.quotes import HOP_MS, Flow, Quotes
from agent.core.placement.policies.adaptive.stock import Stock
from agent.core.placement.policies.adaptive.venues import Venues
from agent.core.placement.site import Site

CALM_S = 2.0
"""How long calls cause no review once their flow is calm: it goes toward its best venue, and a copy
here would save nothing. A note about the flow, or a change in a link or a replica here, ends the
calm at once. Only a new running time or a new venue may have to wait this long."""


class Reviews:
    def __init__(
        self, site: Site, venues: Venues, prices: Prices, quotes: Quotes, stock: Stock
    ) -> None:
        self._site = site
        self._venues = venues
        self._prices = prices
        self._quotes = quotes
        self._stock = stock

    def on_calls(self, flow: Flow, calls: float) -> None:
        """A batch of calls has been counted."""
        self._review(flow)
        venue = self._best_venue(flow)
        if venue is not None and venue.route and venue.route[0] != flow.hop:
            self._tell_of_loss(flow, venue, calls)
        elif not (flow.missing and (flow.saving_ms or flow.wanted_ms.total)):
            flow.calm_until = self._site.now + CALM_S

    def on_newcomers(self, profile: Profile, calls: float) -> None:
        """The forecast expects so many calls from clients that are not here yet."""
        if self._could_pay(profile, calls):
            flow = self._quotes.flow(profile)
            flow.expected.raise_to(calls, self._site.now)
            self._review(flow)

    def on_note(self, flow: Flow, neighbour: str, note: Watch | Quote | Want) -> None:
        match note:
            case Watch():
                flow.told[neighbour] = None
            case Quote():
                flow.heard[neighbour] = note
            case Want(route=()):
                flow.wanted_ms.add(note.saving_ms, self._site.now)
            case Want():
                self._site.tell(note.route[0], Want(note.function, note.route[1:], note.saving_ms))
        self._review(flow)

    def _review(self, flow: Flow) -> None:
        quotes = self._quotes
        if not all(map(self._site.holds, flow.profile.collections)):
            quotes.reckon(flow)
            price = quotes.price(flow)
            if quotes.is_settled_above(flow):
                self._stock.consider(flow, price)
            flow.is_keen = self._is_best_venue(flow) and self._stock.would_copy(flow, price)
        quotes.publish(flow)

    def _tell_of_loss(self, flow: Flow, venue: Venue, calls: float) -> None:
        """Calls turn away from their best venue here, so it would never learn of them."""
        exec_ms = self._site.exec_ms(flow.profile)
        saving_ms = flow.call_ms - venue.call_ms(exec_ms) - HOP_MS * len(venue.route)
        if 0 < saving_ms < inf:
            want = Want(flow.profile.name, venue.route[1:], calls * saving_ms)
            self._site.tell(venue.route[0], want)

    def _best_venue(self, flow: Flow) -> Venue | None:
        site, names = self._site, flow.profile.collections
        size_mb = sum(map(site.size_mb, names)) if names else None
        return self._venues.best(site.exec_ms(flow.profile), size_mb)

    def _is_best_venue(self, flow: Flow) -> bool:
        venue = self._best_venue(flow)
        return venue is not None and not venue.route

    def _could_pay(self, profile: Profile, calls: float) -> bool:
        """Whether a copy might repay calls that are only expected. Most nodes need not ask."""
        site, root, exec_ms = self._site, self._venues.root, self._site.exec_ms(profile)
        if root is None or (profile.writer and profile.strong is not None):
            return False
        saving_ms = calls * (root.call_ms(exec_ms) - exec_ms / site.node.speed)
        return saving_ms > self._prices.moving_ms(sum(map(site.size_mb, profile.collections)))
