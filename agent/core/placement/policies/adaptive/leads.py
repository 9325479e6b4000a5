"""Where a strong collection's leader sits: at the weighted median of its writers, or a faster node.

Each node counts the writes that reach it from each side. A search walks from the leader toward the
side that sends most, adding up what each step would save, and the best place claims the lead.
"""

from collections.abc import Iterator
from itertools import filterfalse
from math import inf

from agent.core.calls.job import Job
from agent.core.messages import Route
from agent.core.placement.policies.adaptive.fading import Fading
from agent.core.placement.policies.adaptive.notes import Nominate, Search, Writes
from agent.core.placement.policies.adaptive.prices import Prices
from agent.core.placement.policies.adaptive.stock import Stock
from agent.core.placement.policies.adaptive.venues import Venues, fits
from agent.core.placement.policy import way_back
from agent.core.placement.site import Site
from leafward.partitions import is_partition

SEARCH_EVERY_S = 1.0
STRANGERS = 0.1
"""Writes from clients not seen yet. Counted at the root, they draw an idle lead home."""
DOUBT = 0.5
"""A move must still pay with this many standard deviations of the count set against it."""


class _Tally:
    def __init__(self) -> None:
        self.sides: dict[str | None, Fading] = {}
        """By the neighbour that they came from. None is this node's own clients."""
        self.exec_ms = 0.0
        self.eventual: set[str] = set()
        self.due = -inf


class Leads:
    def __init__(self, site: Site, venues: Venues, prices: Prices, stock: Stock) -> None:
        self._site = site
        self._venues = venues
        self._prices = prices
        self._stock = stock
        self._tallies: dict[str, _Tally] = {}

    def count(self, name: str, call: Job) -> None:
        site, path = self._site, call.path
        if site.node.name in path:
            return  # It is chasing a lead that has moved, and was counted on its way out.
        tally = self._tally(name)
        side = self._side(tally, path[-1] if path else None)
        side.add(1, site.now)
        tally.exec_ms += (site.exec_ms(call.profile) - tally.exec_ms) / side.total
        tally.eventual.update(filterfalse(is_partition, call.profile.eventual))
        if site.now >= tally.due:
            tally.due = site.now + SEARCH_EVERY_S
            self._begin(name)

    def review(self) -> None:
        """Writers that have left send nothing that would start a search."""
        for name in filterfalse(is_partition, self._site.replicas()):
            if name in self._tallies or self._site.node.parent is not None:
                self._begin(name)

    def writes(self) -> dict[str, float]:
        return {name: sum(self._sides(name).values()) for name in self._tallies}

    def on_search(self, sender: str, search: Search) -> None:
        writes, link = search.writes, self._venues.link(sender)
        if link is None or writes.collection not in self._site.collections:
            return
        behind = self._learn(sender, writes)
        if self._site.node.parent == sender:
            behind += STRANGERS
        step_ms = _step_ms(link.latency_ms, writes.calls + STRANGERS - behind, writes.calls)
        best = None if search.best is None else (sender, *search.best)
        saving_ms = search.saving_ms + step_ms
        self._walk(Search(writes, search.leader, saving_ms, search.best_ms, best), sender)

    def on_nominate(self, sender: str, nominate: Nominate) -> None:
        if nominate.writes.collection in self._site.collections:
            self._learn(sender, nominate.writes)
            self._nominate(nominate.writes, nominate.route, nominate.reason)

    def _begin(self, name: str) -> None:
        site = self._site
        collection = site.collections.get(name)
        if not collection or not collection.strong or collection.led_by_root:
            return
        if site.toward_leader(name) is not None:
            return
        tally, calls = self._tally(name), sum(self._sides(name).values())
        tally.eventual.intersection_update(site.collections)
        writes = Writes(name, calls, tally.exec_ms, tuple(sorted(tally.eventual)))
        # Each place is charged its own run time, so the search starts with the leader's.
        missing = (each for each in writes.eventual if not (site.holds(each) or site.expects(each)))
        run_ms = writes.exec_ms / site.node.speed + sum(map(self._prices.miss_ms, missing))
        if run_ms < inf:
            self._walk(Search(writes, site.node.name, calls * run_ms, 0.0, None), None)

    def _walk(self, search: Search, sender: str | None) -> None:
        site, writes = self._site, search.writes
        sides = self._sides(writes.collection)
        sides[site.node.parent] = sides.get(site.node.parent, 0.0) + STRANGERS
        best_ms, best = search.best_ms, search.best
        for saving_ms, route in self._places(writes, sides, sender):
            if search.saving_ms + saving_ms > best_ms + 1e-9:
                best_ms, best = search.saving_ms + saving_ms, route
        ahead = max(sides, key=sides.__getitem__)
        has_most = 2 * sides[ahead] > writes.calls + STRANGERS
        if has_most and ahead != sender and site.neighbour(ahead) is not None:
            site.tell(ahead, Search(writes, search.leader, search.saving_ms, best_ms, best))
        elif best is not None:
            reason = (
                f"{writes.calls:.3g} recent writes to {writes.collection} would have saved "
                f"{best_ms:.3g} ms against {search.leader}, net of the move"
            )
            self._nominate(writes, way_back((site.node.name, *best))[-2::-1], reason)

    def _places(
        self, writes: Writes, sides: dict[str | None, float], sender: str | None
    ) -> Iterator[tuple[float, Route]]:
        """This node and the venues around it, each with the least that it adds to the saving."""
        site, names = self._site, (writes.collection, *writes.eventual)
        work_ms, size_mb = writes.calls * writes.exec_ms, sum(map(site.size_mb, names))
        if sender is not None and not site.draining:
            yield -work_ms / site.node.speed - self._stock.cost_ms(names), ()
        for venue in self._venues.known:
            if not venue.route or venue.route[0] == sender or not fits(size_mb, venue):
                continue
            if (link := self._venues.link(venue.route[0])) is not None:
                saving_ms = _step_ms(link.latency_ms, sides.get(venue.route[0], 0), writes.calls)
                saving_ms += _step_ms(venue.latency_ms - link.latency_ms, 0.0, writes.calls)
                copy_ms = 0.0 if venue == self._venues.root else self._prices.moving_ms(size_mb)
                yield saving_ms - work_ms / venue.speed - copy_ms, venue.route

    def _nominate(self, writes: Writes, route: Route, reason: str) -> None:
        site, name = self._site, writes.collection
        if route:
            site.tell(route[0], Nominate(writes, route[1:], reason))
        elif self._stock.cost_ms(names := (*writes.eventual, name)) < inf:
            self._tally(name).due = site.now + SEARCH_EVERY_S
            self._stock.take(names, reason)
            site.claim(name, reason)

    def _learn(self, sender: str, writes: Writes) -> float:
        """Writes from the leader's side do not come by here, so they are what is left over."""
        tally, now = self._tally(writes.collection), self._site.now
        seen = sum(calls.at(now) for side, calls in tally.sides.items() if side != sender)
        tally.sides.pop(sender, None)
        self._side(tally, sender).add(behind := max(0.0, writes.calls - seen), now)
        tally.exec_ms, tally.eventual = writes.exec_ms, set(writes.eventual)
        return behind

    def _sides(self, name: str) -> dict[str | None, float]:
        return {side: calls.at(self._site.now) for side, calls in self._tally(name).sides.items()}

    def _side(self, tally: _Tally, side: str | None) -> Fading:
        if side not in tally.sides:
            tally.sides[side] = Fading(self._site.now, self._site.tuning.memory_s)
        return tally.sides[side]

    def _tally(self, name: str) -> _Tally:
        if name not in self._tallies:
            self._tallies[name] = _Tally()
        return self._tallies[name]


def _step_ms(latency_ms: float, ahead: float, calls: float) -> float:
    """What moving the leader over a link saves: the writes `ahead` gain it, and the rest pay it."""
    doubt: float = DOUBT * calls**0.5
    return 2 * latency_ms * (2 * ahead - calls - STRANGERS - doubt)
