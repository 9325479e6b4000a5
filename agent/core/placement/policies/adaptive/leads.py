"""Where a strong collection's leader sits: at the weighted median of its writers, or a faster node.

Each node counts the writes that reach it from each side. A search walks from the leader toward the
side that sends most, adding up what each step would save, and the best place claims the lead.
"""

from collections.abc import Iterator
from itertools import filterfalse
from math import inf, sqrt

from agent.core.calls.job import Job
from agent.core.messages import Route
from agent.core.placement.policies.adaptive.fading import Fading, Pace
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
UPWARD_DOUBT = -1.0
"""The same for how the count divides, so that a lead which two sides want alike settles above.
Downward it grows with the data, since a move that has to be undone costs more."""
DEAR_MS = 10.0
"""A move that costs this much, or more, meets the most doubt."""
RECENT_S = 2.0
FULLEST = 0.95
"""The share of a node's cores past which its queue is taken to grow without end."""


class _Tally:
    def __init__(self, now: float, memory_s: float) -> None:
        self.recent = Pace(now, RECENT_S)
        self.peak_per_s = Fading(now, memory_s)
        """A node has to keep up with the next burst, and not only with the lull before it."""
        self.sides: dict[str | None, Fading] = {}
        """By the neighbour that they came from. None is this node's own clients."""
        self.calls = Fading(now, memory_s)
        self.exec_ms = 0.0
        """The mean over those calls."""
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
        self._side(tally, path[-1] if path else None).add(1, site.now)
        tally.calls.add(1, site.now)
        tally.recent.add(1, site.now)
        tally.peak_per_s.raise_to((tally.recent.at(site.now) - 1) / RECENT_S, site.now)
        tally.exec_ms += (site.exec_ms(call.profile) - tally.exec_ms) / tally.calls.total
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
        if is_down := self._site.node.parent == sender:
            behind += STRANGERS
        ahead = writes.calls + STRANGERS - behind
        step_ms = _step_ms(
            link.latency_ms, ahead, writes.calls, self._doubt(writes, is_down=is_down)
        )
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
        writes = Writes(
            name, calls, tally.exec_ms, tuple(sorted(tally.eventual)), self._per_s(name)
        )
        # Each place is charged its own run time, so the search starts with the leader's.
        missing = (each for each in writes.eventual if not (site.holds(each) or site.expects(each)))
        run_ms = self._run_ms(writes, leading=True) + sum(map(self._prices.miss_ms, missing))
        if run_ms < inf:
            upkeep_ms = self._prices.upkeep_ms(name) if self._prices.fullness > 0.5 else 0.0
            self._walk(Search(writes, site.node.name, calls * run_ms + upkeep_ms, 0.0, None), None)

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
        if _step_ms(1.0, sides[site.node.parent], writes.calls, UPWARD_DOUBT) > 0:
            ahead, has_most = site.node.parent, True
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
        calls, size_mb = writes.calls, sum(map(site.size_mb, names))
        if sender is not None and not site.draining:
            yield -calls * self._run_ms(writes) - self._stock.cost_ms(names), ()
        for venue in self._venues.known:
            if not venue.route or venue.route[0] == sender or not fits(size_mb, venue):
                continue
            if (link := self._venues.link(venue.route[0])) is not None:
                ahead, is_down = sides.get(venue.route[0], 0), venue.route[0] != site.node.parent
                saving_ms = _step_ms(
                    link.latency_ms, ahead, calls, self._doubt(writes, is_down=is_down)
                )
                saving_ms += _step_ms(venue.latency_ms - link.latency_ms, 0, calls, 0.0)
                run_ms = _queued_ms(writes, venue.speed, venue.cores)
                copy_ms = 0.0 if venue == self._venues.root else self._prices.moving_ms(size_mb)
                yield saving_ms - calls * run_ms - copy_ms, venue.route

    def _nominate(self, writes: Writes, route: Route, reason: str) -> None:
        site, name = self._site, writes.collection
        if route:
            site.tell(route[0], Nominate(writes, route[1:], reason))
        elif (
            self._can_keep_up(writes)
            and self._stock.cost_ms(names := (*writes.eventual, name)) < inf
        ):
            self._tally(name).due = site.now + SEARCH_EVERY_S
            self._stock.take(names, reason)
            site.claim(name, reason)

    def _doubt(self, writes: Writes, *, is_down: bool) -> float:
        moving_ms = self._prices.moving_ms(self._site.size_mb(writes.collection))
        return DOUBT + 1.5 * min(1.0, moving_ms / DEAR_MS) if is_down else UPWARD_DOUBT

    def _run_ms(self, writes: Writes, *, leading: bool = False) -> float:
        """Here, beside the work that this node has already."""
        node = self._site.node
        own = writes.per_s * writes.exec_ms / node.speed / 1000 if leading else 0.0
        return _queued_ms(writes, node.speed, node.cores or inf, max(0.0, self._site.load - own))

    def _can_keep_up(self, writes: Writes) -> bool:
        """By the writes that have passed here since the search began, too."""
        node, per_s = self._site.node, max(writes.per_s, self._per_s(writes.collection))
        return per_s * writes.exec_ms / node.speed / 1000 < FULLEST * (node.cores or inf)

    def _per_s(self, name: str) -> float:
        tally, now = self._tally(name), self._site.now
        return max(tally.recent.rate(now), tally.peak_per_s.at(now))

    def _learn(self, sender: str, writes: Writes) -> float:
        """Writes from the leader's side do not come by here, so they are what is left over."""
        tally, now = self._tally(writes.collection), self._site.now
        seen = sum(calls.at(now) for side, calls in tally.sides.items() if side != sender)
        tally.sides.pop(sender, None)
        self._side(tally, sender).add(behind := max(0.0, writes.calls - seen), now)
        tally.calls.raise_to(writes.calls, now)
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
            self._tallies[name] = _Tally(self._site.now, self._site.tuning.memory_s)
        return self._tallies[name]


def _step_ms(latency_ms: float, ahead: float, calls: float, split_doubt: float) -> float:
    """What moving the leader over a link saves: the writes `ahead` gain it, and the rest pay it."""
    split = 2 * sqrt(ahead * max(0.0, calls - ahead) / calls) if calls > 0 else 0.0
    doubt = DOUBT * sqrt(calls) + split_doubt * split
    return 2 * latency_ms * (2 * ahead - calls - STRANGERS - doubt)


def _queued_ms(writes: Writes, speed: float, cores: float, taken: float = 0.0) -> float:
    """A run with its wait, by Sakasegawa's formula for a queue with several servers."""
    run_ms = writes.exec_ms / speed
    if cores == inf:
        return run_ms
    busy = (taken + writes.per_s * run_ms / 1000) / cores
    steady = min(busy, FULLEST)
    runs: float = steady ** (sqrt(2 * (cores + 1)) - 1) / (cores * (1 - steady))
    return run_ms * (1 + runs) + 1000 * RECENT_S * (busy - steady)
