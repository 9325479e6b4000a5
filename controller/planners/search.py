"""The local search behind `refine`.

A move forces one change, lets the placement around it settle, and is kept only if the total falls.
To add, swap or move replicas, or to move a leader, is to force a bundle onto a node. To drop one,
or to split it among the nodes below, is to force it out. Seats come and go as replicas do.
"""

import heapq
import random
from collections.abc import Callable, Iterable, Iterator
from math import inf
from typing import TypeVar

from controller.planners.ledger import Bundle, Ledger, Run

_NOISE = 1e-9
"""A gain below this share of a demand's mean cost is taken for a rounding error."""
_ALTERNATIVES = 6
"""How many of a demand's next best ways a move looks at."""
_DETOURS = 3
"""How many of a leg's best supplies are tried when a run's collections do not all fit."""
_REBUILDS = 400
_RUIN = 0.3
"""The share of the held sites that a rebuild closes."""
_STRAY = 0.08
"""How far above the best cost a placement may be, and still be rebuilt from."""

_T = TypeVar("_T")


def _early(rng: random.Random, items: list[_T], mean: float) -> _T:
    """A random item, most often one of the first."""
    return items[int(rng.expovariate(1 / mean)) % len(items)]


class Search:
    def __init__(self, ledger: Ledger, has_time: Callable[[], bool]) -> None:
        self.ledger, self.has_time = ledger, has_time
        self.rng = random.Random(0)
        self.noise = _NOISE * sum(ledger.cost) / len(ledger.cost)
        self.room = ledger.free.copy()
        self.options = [
            sorted(option for run in runs for option in self._options(run)) for runs in ledger.runs
        ]
        """By demand and cheapest first: a way's cost, and the sites that it takes."""
        gathered = (bundle for options in self.options for _, bundle in options)
        single = (self._unpinned([site]) for site in range(len(ledger.pool)))
        self.bundles = [each for each in dict.fromkeys([*gathered, *single]) if each]
        self.waiting = self._contenders()
        self.stirred: set[int] = set()
        """The demands that kept moves have touched since the last sweep began."""
        self.crowded: set[int] = set()
        """The pools, likewise."""

    def _options(self, run: Run) -> Iterator[tuple[float, Bundle]]:
        """Every collection from its best site. If too large, each in turn from further off."""
        least, _, legs = run
        best = [leg[0][1] for leg in legs]
        if len(legs) == 1 or self._fits(self._unpinned(best), self.room):
            yield least, self._unpinned(best)
            return
        for place, leg in enumerate(legs):
            for cost, site in leg[1:_DETOURS]:
                bundle = self._unpinned([*best[:place], site, *best[place + 1 :]])
                if self._fits(bundle, self.room):
                    yield least + cost - leg[0][0], bundle

    def _contenders(self) -> dict[int, list[Bundle]]:
        """The bundles of each pool that cannot hold them all."""
        ledger, spare = self.ledger, self.ledger.free.copy()
        for pool, size in zip(ledger.pool, ledger.size, strict=True):
            spare[pool] -= size
        contenders: dict[int, list[Bundle]] = {}
        for bundle in self.bundles:
            for pool in {ledger.pool[site] for site in bundle}:
                if spare[pool] < 0:
                    contenders.setdefault(pool, []).append(bundle)
        return contenders

    def _unpinned(self, sites: Iterable[int]) -> Bundle:
        return tuple(sorted(site for site in sites if not self.ledger.pinned[site]))

    def _missing(self, bundle: Bundle) -> Bundle:
        held = self.ledger.held
        return tuple([site for site in bundle if not held[site]])

    def _fits(self, sites: Bundle, free: list[float] | None = None) -> bool:
        """Sites are in order of pool, so those of one pool are together."""
        ledger, pool, left = self.ledger, -1, 0.0
        ledger.work += 1
        for site in sites:
            if ledger.pool[site] != pool:
                pool = ledger.pool[site]
                left = (free or ledger.free)[pool]
            if (left := left - ledger.size[site]) < 0:
                return False
        return True

    def adopt(self, sites: Iterable[int]) -> None:
        """Start from these sites, as far as they fit."""
        for site in sites:
            if not self.ledger.held[site] and self._fits((site,)):
                self.ledger.open((site,))
        self.ledger.commit()

    def fill(self) -> None:
        """Open the bundles that pay for themselves, best first.

        Each demand's first choice goes ahead of the rest, which then tempt far fewer demands.
        """
        self._fill({options[0][1] for options in self.options if options})
        self._fill(self.bundles)
        self.ledger.commit()

    def descend(self, effort: float = inf) -> None:
        """Sweep until no move helps. After the first sweep, only where something has changed."""
        ledger, everything = self.ledger, True
        while everything or self.stirred or self.crowded:
            stirred, crowded, self.stirred, self.crowded = self.stirred, self.crowded, set(), set()
            live = [
                everything or pool in crowded or any(demand in stirred for _, demand in askers)
                for pool, askers in zip(ledger.pool, ledger.askers, strict=True)
            ]
            everything = False
            for bundle in self.bundles:
                if ledger.work > effort or not self.has_time():
                    return
                if any(live[site] for site in bundle):
                    self._try(bundle)

    def _try(self, bundle: Bundle) -> None:
        if missing := self._missing(bundle):
            if not self.ledger.tempted(missing):
                return
            self._force_in(bundle)
        else:
            self._force_out(bundle)
        self._keep_if(-self.noise)

    def shake(self, effort: float) -> None:
        """Leave a local optimum: force a few related changes at once, at random."""
        while self.ledger.work < effort and self.has_time():
            self._jolt()
            self._keep_if(-self.noise)

    def wander(self, effort: float) -> None:
        """Leave a deeper one: rebuild much of the placement many times over, and end at the best.

        A move that forces one change is mostly undone as the rest settles. This goes on from a
        worse placement, so it reaches those that differ from the best in many sites at once.
        """
        ledger = self.ledger
        best, least = ledger.held.copy(), ledger.spent()
        for _ in range(_REBUILDS):
            if ledger.work > effort or not self.has_time():
                break
            self._rebuild()
            if (spent := ledger.spent()) < least - self.noise:
                best, least = ledger.held.copy(), spent
            elif spent > least * (1 + _STRAY):
                ledger.restore(best)
        ledger.restore(best)

    def _rebuild(self) -> None:
        """Close sites at random, give two demands their pick, and refill from half the bundles."""
        ledger, rng = self.ledger, self.rng
        sites = range(len(ledger.held))
        for site in self._unpinned(sites):
            if ledger.held[site] and rng.random() < _RUIN:
                ledger.close(site)
        for demand in rng.choices(range(len(ledger.runs)), k=2):
            if self._fits(missing := self._missing(self._draw(demand))):
                ledger.open(missing)
        self._fill(rng.sample(self.bundles, (len(self.bundles) + 1) // 2))
        self._trim(set(sites))
        ledger.commit()

    def _jolt(self) -> None:
        ledger, rng = self.ledger, self.rng
        ledger.work += 10
        demand = rng.randrange(len(ledger.runs))
        for _ in range(rng.randint(1, 4)):
            bundle = self._draw(demand)
            if not self._missing(bundle) or rng.random() < 0.4:
                self._force_out(self._unpinned(ledger.uses[demand]))
            else:
                self._force_in(bundle)
            if bundle and rng.random() < 0.5:
                demand = rng.choice(ledger.askers[rng.choice(bundle)])[1]
            elif ledger.served:
                demand = rng.choice(ledger.served)[0]
        self._trim(set(ledger.flipped))
        self._recover()

    def _draw(self, demand: int) -> Bundle:
        """A good way to serve a demand, at random. Each leg takes what fits beside the others."""
        rng = self.rng
        bundle: Bundle = ()
        legs = _early(rng, self.ledger.runs[demand], 4.0)[2]
        for leg in sorted(legs, key=lambda each: (len(each) > 1, rng.random())):
            grown = (self._unpinned([*bundle, site]) for _, site in leg[:_ALTERNATIVES])
            if fitting := [each for each in grown if self._fits(each, self.room)]:
                bundle = _early(rng, fitting, 0.7)
        return bundle

    def _keep_if(self, most: float) -> None:
        ledger = self.ledger
        if ledger.total < most and all(ledger.free[ledger.pool[s]] >= 0 for s in ledger.flipped):
            self.stirred.update(demand for demand, *_ in ledger.served)
            self.crowded.update(ledger.pool[site] for site in ledger.flipped)
            ledger.commit()
        else:
            ledger.undo()

    def _force_in(self, bundle: Bundle) -> None:
        ledger, missing = self.ledger, self._missing(bundle)
        ledger.open(missing)
        evicted = [site for each in missing for site in self._make_room(ledger.pool[each], bundle)]
        if evicted:
            self._recover(spared=bundle)
        else:
            self._trim(self._abandoned().difference(bundle))

    def _force_out(self, sites: Bundle) -> None:
        for site in sites:
            self.ledger.close(site)
        self._recover(barred=sites)

    def _make_room(self, pool: int, spared: Bundle) -> list[int]:
        """Evict what loses least for each unit of the excess that it clears."""
        ledger, evicted = self.ledger, []
        while (excess := -ledger.free[pool]) > 0:
            losses = [
                (ledger.loss(site) / min(ledger.size[site], excess), site)
                for site in ledger.on_pool[pool].difference(spared)
                if ledger.size[site]
            ]
            if not losses:
                break
            evicted.append(min(losses)[1])
            ledger.close(evicted[-1])
        return evicted

    def _recover(self, barred: Bundle = (), spared: Bundle = ()) -> None:
        """Find other sites for the demands that have lost out, and other uses for freed room."""
        ledger = self.ledger
        self._trim(self._abandoned().difference(spared))
        wishes: set[Bundle] = set()
        for demand in {demand for demand, cost, _ in ledger.served if cost < ledger.cost[demand]}:
            wishes.update(self._alternatives(demand, barred))
        for pool in {ledger.pool[site] for site in ledger.flipped if not ledger.held[site]}:
            wishes.update(self.waiting.get(pool, ()))
        if self._fill(each for each in wishes if not any(site in barred for site in each)):
            self._trim(self._abandoned())

    def _alternatives(self, demand: int, barred: Bundle) -> list[Bundle]:
        found: list[Bundle] = []
        for least, bundle in self.options[demand]:
            if least >= self.ledger.cost[demand] or len(found) >= _ALTERNATIVES:
                break
            missing = self._missing(bundle)
            wanted = {missing, *((site,) for site in missing)}
            found += (e for e in wanted if e and self._fits(e) and not set(e).intersection(barred))
        return found

    def _abandoned(self) -> set[int]:
        """The sites that the demands touched by this move have used."""
        return {site for _, _, uses in self.ledger.served for site in uses}

    def _trim(self, sites: set[int]) -> None:
        """Close those that no longer pay for themselves."""
        ledger = self.ledger
        for site in sorted(sites, key=lambda each: len(ledger.users[each])):
            if ledger.held[site] and not ledger.pinned[site] and ledger.loss(site, 1e-300) <= 0:
                ledger.close(site)

    def _fill(self, bundles: Iterable[Bundle]) -> bool:
        """A gain is worked out afresh when it comes to the top, since others may have eaten it."""
        offers = [(-gain, each) for each in bundles if (gain := self._gain(each)) > self.noise]
        heapq.heapify(offers)
        opened = False
        while offers and self.has_time():
            stale, bundle = heapq.heappop(offers)
            gain = self._gain(bundle) if opened else -stale
            if gain <= self.noise:
                continue
            if offers and gain < -offers[0][0]:
                heapq.heappush(offers, (-gain, bundle))
            else:
                self.ledger.open(self._missing(bundle))
                opened = True
        return opened

    def _gain(self, bundle: Bundle) -> float:
        missing = self._missing(bundle)
        return self.ledger.gain(missing) if missing and self._fits(missing) else 0.0
