"""A placement that keeps its exact cost as replicas come and go, and can take changes back."""

from collections.abc import Iterable
from itertools import compress, pairwise
from typing import TypeVar

import numpy as np

from controller.planners.choices import Choices
from leafward.paths import Flags, Ints

Bundle = tuple[int, ...]
"""Sites."""
Leg = list[tuple[float, int]]
"""The cost and site of each supply, cheapest first."""
Run = tuple[float, float, list[Leg]]
_T = TypeVar("_T")

_SUPPLIES_PER_STEP = 6


def _cut(items: list[_T], owners: Ints, count: int) -> list[list[_T]]:
    """A list for each owner, of items that are in order of owner."""
    bounds = np.searchsorted(owners, np.arange(count + 1)).tolist()
    return [items[start:end] for start, end in pairwise(bounds)]


class Ledger:
    """Each demand is always served in its cheapest way. That covers rescheduling and elections.

    A demand that no held site serves well enough is charged for copies of its own at the root,
    so that every placement has a cost, and one that `Choices.placement` can meet.
    """

    def __init__(self, choices: Choices) -> None:
        sites, count = choices.sites, choices.demands.count
        self.pool: list[int] = sites.pool.tolist()
        self.size: list[float] = sites.size.tolist()
        self.price: list[float] = sites.cost.tolist()
        self.pinned: list[bool] = sites.pinned.tolist()
        self.held = self.pinned.copy()
        self.free: list[float] = choices.room.tolist()
        self.on_pool: list[set[int]] = [set() for _ in self.free]
        self.users: list[set[int]] = [set() for _ in self.pool]
        self._root_cost: list[float] = choices.root_cost.tolist()
        self.cost = self._root_cost.copy()
        self.uses: list[Bundle] = [()] * count
        self.total = 0.0
        """The change in cost since the last `commit`."""
        self.work = 0
        """A count of steps taken, so that effort is bounded alike on every machine."""
        self.flipped: list[int] = []
        self.served: list[tuple[int, float, Bundle]] = []
        self._tabulate(choices)
        for demand in range(count):
            self._assign(demand, *self.cheapest(demand))
        self.commit()

    def _tabulate(self, choices: Choices) -> None:
        runs, supplies, leg_run = choices.runs, choices.supplies, choices.leg_run
        count, sites = choices.demands.count, len(self.pool)
        pairs = list(zip(supplies.cost.tolist(), supplies.site.tolist(), strict=True))
        legs = _cut(_cut(pairs, supplies.leg, len(leg_run)), leg_run, len(runs.cost))
        leg_least = supplies.cost[np.searchsorted(supplies.leg, np.arange(len(leg_run)))]
        least = runs.cost + np.bincount(leg_run, leg_least, len(runs.cost))
        table = list(zip(least.tolist(), runs.cost.tolist(), legs, strict=True))
        order = np.lexsort((least, runs.demand))
        self.runs: list[list[Run]] = _cut([table[r] for r in order], runs.demand[order], count)
        """By demand: the least that a run can cost, its own cost and its legs, cheapest first."""

        run = leg_run[supplies.leg]
        keys, pair = np.unique(supplies.site * count + runs.demand[run], return_inverse=True)
        lowest = np.full(len(keys), np.inf)
        np.minimum.at(lowest, pair, least[run] + (supplies.cost - leg_least[supplies.leg]))
        asking = list(zip(lowest.tolist(), (keys % count).tolist(), strict=True))
        self.askers: list[list[tuple[float, int]]] = _cut(asking, keys // count, sites)
        """By site: the least that a demand could pay by using it, and that demand."""

    def cheapest(self, demand: int) -> tuple[float, Bundle]:
        held, best, scanned = self.held, self._root_cost[demand], 0
        chosen: Bundle = ()
        for least, cost, legs in self.runs[demand]:
            if least >= best:
                break
            sites: Bundle = ()
            scanned += _SUPPLIES_PER_STEP
            for leg in legs:
                spare = best - cost
                for fetch, site in leg:
                    if held[site] or fetch >= spare:
                        break
                    scanned += 1
                if fetch >= spare or not held[site]:
                    break
                cost += fetch
                sites += (site,)
            else:
                best, chosen = cost, sites
        self.work += 1 + scanned // _SUPPLIES_PER_STEP
        return best, chosen

    def tempted(self, sites: Iterable[int]) -> set[int]:
        """The demands that might do better with one of `sites`."""
        cost = self.cost
        self.work += 2
        return {d for site in sites for least, d in self.askers[site] if least < cost[d]}

    def gain(self, sites: Bundle) -> float:
        """What opening sites that are not held would save, net of their price."""
        for site in sites:
            self.held[site] = True
        saved = sum(self.cost[d] - self.cheapest(d)[0] for d in self.tempted(sites))
        for site in sites:
            self.held[site] = False
            saved -= self.price[site]
        return saved

    def loss(self, site: int, enough: float = float("inf")) -> float:
        """What closing a site would cost, net of its price. Counting stops at `enough`."""
        self.held[site], lost = False, -self.price[site]
        for demand in self.users[site]:
            lost += self.cheapest(demand)[0] - self.cost[demand]
            if lost >= enough:
                break
        self.held[site] = True
        return lost

    def open(self, sites: Bundle) -> None:
        """The pool may be left overfull."""
        for site in sites:
            self._flip(site)
        self.flipped += sites
        for demand in self.tempted(sites):
            cost, uses = self.cheapest(demand)
            if cost < self.cost[demand]:
                self._serve(demand, cost, uses)

    def close(self, site: int) -> None:
        self._flip(site)
        self.flipped.append(site)
        for demand in list(self.users[site]):
            self._serve(demand, *self.cheapest(demand))

    def commit(self) -> None:
        self.flipped, self.served, self.total = [], [], 0.0

    def undo(self) -> None:
        """Go back to the last `commit`."""
        for site in self.flipped:
            self._flip(site)
        for entry in reversed(self.served):
            self._assign(*entry)
        self.commit()

    def restore(self, held: list[bool]) -> None:
        """Go back to an earlier placement, and commit."""
        for site in [site for site, was in enumerate(held) if self.held[site] and not was]:
            self.close(site)
        self.open(tuple(site for site, was in enumerate(held) if was and not self.held[site]))
        self.commit()

    def spent(self) -> float:
        return sum(compress(self.price, self.held)) + sum(self.cost)

    def regret(self) -> float:
        """The most that any other placement could save."""
        return self.spent() - sum(runs[0][0] for runs in self.runs)

    def holding(self) -> Flags:
        return np.array(self.held, bool)

    def _flip(self, site: int) -> None:
        self.work += 2
        sign = -1 if self.held[site] else 1
        self.held[site] = sign > 0
        self.on_pool[self.pool[site]] ^= {site}
        self.free[self.pool[site]] -= sign * self.size[site]
        self.total += sign * self.price[site]

    def _serve(self, demand: int, cost: float, uses: Bundle) -> None:
        self.served.append((demand, self.cost[demand], self.uses[demand]))
        self.total += cost - self.cost[demand]
        self._assign(demand, cost, uses)

    def _assign(self, demand: int, cost: float, uses: Bundle) -> None:
        for site in self.uses[demand]:
            self.users[site].remove(demand)
        for site in uses:
            self.users[site].add(demand)
        self.cost[demand], self.uses[demand] = cost, uses
