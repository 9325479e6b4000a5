"""The nodes at which an optimum might run each demand. The rest are ruled out, with proof.

A node is roomy if it can hold every collection that any demand might want there. A demand could
always move to a roomy node and bring its collections along, so the cost of that is a ceiling:
some optimum serves it either below the ceiling or at that node, its refuge. The root is roomy.
Lower ceilings leave fewer collections wanted on each node, which makes more nodes roomy, and so on.

A node is contested if the demands that might run there exceed its budget. It is then no refuge for
a demand that takes a core.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from controller.planners.demands import Demands
from controller.planners.walk import TooLarge, Walker, rank
from leafward.paths import ROOT, Flags, Floats, Ints


class Visits(NamedTuple):
    """A row for each demand and each node that might run it or provide for it."""

    demand: Ints
    node: Ints
    run_cost: Floats
    """Of running there, before any fetch."""
    least_cost: Floats
    """Of running anywhere and making a round trip to there, at the least."""

    def only(self, rows: Flags) -> "Visits":
        return Visits._make(column[rows] for column in self)


class Candidates:
    """With a `width`, only each demand's nearest nodes are looked at, and nothing is proved."""

    def __init__(self, demands: Demands, *, width: int | None, limit: int) -> None:
        self.demands, self.paths = demands, demands.paths
        self.refuge: Ints = np.full(demands.count, ROOT)
        at_root = self._at_root()
        self.root_cost: Floats = at_root.run_cost + self._bundle_cost(at_root)
        """Of serving each demand at the root, with its collections put there for it alone."""
        self.ceiling: Floats = self.root_cost.copy()
        parts = [at_root, self._near_sources(width, limit), *self._near_writers(width, limit)]
        self.visits = Visits(*map(np.concatenate, zip(*parts, strict=True)))
        work = demands.work_on(self.visits.demand, self.visits.node)
        self.visits.run_cost[work > demands.costs.budget[self.visits.node]] = np.inf
        self._best_ms_per_mb = self._best_links()
        while self._tighten():
            pass
        self.usable: Flags = self._without_spare_twins()
        self.visits = self.visits.only(self._runnable() & self.usable[self.visits.node])

    def _at_root(self) -> Visits:
        demands, speed = self.demands, self.paths.speed[ROOT]
        trip_ms = self.paths.reach(ROOT).round_trip_ms
        singles = demands.rate * (trip_ms[demands.source] + demands.exec_ms / speed)
        writers = [
            each.work_ms / speed + sum(rate * trip_ms[at] for at, rate in each.rates.items())
            for each in demands.writers
        ]
        cost = np.r_[singles, writers]
        return Visits(np.arange(demands.count), self.refuge.copy(), cost, np.zeros(demands.count))

    def _near_sources(self, width: int | None, limit: int) -> Visits:
        rate, exec_ms, speed = self.demands.rate, self.demands.exec_ms, self.paths.speed
        quickest_ms = exec_ms / speed.max()
        demand, node, trip_ms = Walker(self.paths).within(
            self.demands.source,
            self.ceiling[: len(rate)] / rate - quickest_ms,
            np.zeros(len(rate)),
            width=width,
            limit=limit,
        )
        run_cost = rate[demand] * (trip_ms + exec_ms[demand] / speed[node])
        least_cost = rate[demand] * (trip_ms + quickest_ms[demand])
        return Visits(demand, node, run_cost, least_cost).only(node != ROOT)

    def _near_writers(self, width: int | None, limit: int) -> Iterator[Visits]:
        demands = self.demands
        for demand, writers in enumerate(demands.writers, len(demands.source)):
            run_cost = (
                self.paths.total_round_trip(writers.rates) + writers.work_ms / self.paths.speed
            )
            if demands.led_by_root[writers.collection]:
                run_cost[1:] = np.inf
            least_cost = run_cost
            if demands.need_count[demand] > 1:
                rate = demands.need_rate[demands.needs_of(np.array([demand]))[1]].min()
                least_cost = rate * self.paths.cheapest(run_cost[:, None] / rate)[0][:, 0]
                least_cost = np.minimum(least_cost, run_cost)
            node = 1 + np.flatnonzero(least_cost[1:] < self.ceiling[demand])
            if width is not None:
                node = node[np.argsort(run_cost[node], kind="stable")[: 2 * width]]
            if (limit := limit - len(node)) < 0:
                raise TooLarge
            yield Visits(np.full(len(node), demand), node, run_cost[node], least_cost[node])

    def _best_links(self) -> Floats:
        """No fetch from a node is quicker per MB than the node's widest link."""
        best = self.paths.link_ms_per_mb.copy()
        np.minimum.at(best, self.paths.parent[1:], best[1:])
        return best

    def _bundle_cost(self, visits: Visits) -> Floats:
        rows, need = self.demands.needs_of(visits.demand)
        cost = self.demands.opening_cost(self.demands.need_collection[need], visits.node[rows])
        return np.bincount(rows, cost, len(visits.node)).astype(float)

    def _runnable(self) -> Flags:
        demand, node, run_cost, _ = self.visits
        runnable: Flags = (run_cost < self.ceiling[demand]) | (node == self.refuge[demand])
        return runnable

    def _tighten(self) -> bool:
        """Find the roomy nodes and lower the ceilings to match. False if none came down."""
        runnable = self._runnable()
        self.wanted, useful = self._wanted(runnable)
        node, collection = np.divmod(self.wanted, len(self.demands.size_mb))
        load_mb = np.bincount(node, self.demands.size_mb[collection], self.paths.count)
        self.roomy: Flags = load_mb <= self.demands.costs.room_mb
        at = self.visits.node
        work = self.demands.work_on(self.visits.demand, at) * runnable
        self.contested: Flags = np.bincount(at, work, self.paths.count) > self.demands.costs.budget
        offers = self.visits.only(runnable & self.roomy[at] & ~(self.contested[at] & (work > 0)))
        cost = offers.run_cost + self._bundle_cost(offers)
        lowest = self.ceiling.copy()
        np.minimum.at(lowest, offers.demand, cost)
        better = (cost == lowest[offers.demand]) & (cost < self.ceiling[offers.demand])
        self.refuge[offers.demand[better]] = self.paths.count
        np.minimum.at(self.refuge, offers.demand[better], offers.node[better])
        self.ceiling, self.visits = lowest, self.visits.only(useful)
        return bool(better.any())

    def _wanted(self, runnable: Flags) -> tuple[Ints, Flags]:
        """The sites that might be used, as node × C + collection; and the visits that matter."""
        demands, visits = self.demands, self.visits
        rows, need = demands.needs_of(visits.demand)
        collection, node = demands.need_collection[need], visits.node[rows]
        size_mb = demands.size_mb[collection]
        transfer = demands.need_rate[need] * size_mb * self._best_ms_per_mb[node]
        provides = visits.least_cost[rows] + transfer < self.ceiling[visits.demand[rows]]
        used = runnable[rows] | (provides & ~demands.strong[collection])
        used &= size_mb <= demands.costs.room_mb[node]
        useful = runnable.copy()
        useful[rows[used]] = True
        return np.unique(node[used] * len(demands.size_mb) + collection[used]), useful

    def _without_spare_twins(self) -> Flags:
        """Idle leaves with one parent and equal figures are interchangeable.

        An optimum needs one of them at most for each collection wanted there, and one for each
        kind of demand that might gather several collections there. If they are contested, it
        may need one more for each demand that might run there.
        """
        demands, paths, count = self.demands, self.paths, self.paths.count
        idle = np.ones(count, bool)
        for busy in (paths.parent, demands.source, self.refuge):
            idle[busy] = False
        idle[[node for writers in demands.writers for node in writers.rates]] = False
        if demands.copy_cost is not None:
            idle &= demands.copy_cost.all(axis=0)
        leaves = np.flatnonzero(idle)
        figures = (
            paths.link_round_trip_ms,
            paths.link_ms_per_mb,
            paths.speed,
            demands.costs.budget,
        )
        traits = np.column_stack([paths.parent, *figures, demands.costs.room_mb])[leaves]
        family = np.unique(traits, axis=0, return_inverse=True)[1].ravel()
        gathering = self.visits.only(
            self._runnable() & (demands.need_count[self.visits.demand] > 1)
        )
        kinds = np.unique(demands.kind[gathering.demand] * count + gathering.node) % count
        needed = np.bincount(np.r_[self.wanted // len(demands.size_mb), kinds], minlength=count)
        needed += self.contested * np.bincount(self.visits.node[self._runnable()], minlength=count)
        usable = ~idle
        usable[leaves] = rank(family, leaves.astype(float)) < np.maximum(needed[leaves], 1)
        return usable
