"""Every way to serve each demand that an optimum might use: what `blp` and `refine` choose from.

A demand takes one run, which is a node to run on. A run has a leg for each collection. A leg takes
one supply, which is a site to read from: on the run's own node, or further off at a cost.
"""

from typing import NamedTuple

import numpy as np

from controller.planners.candidates import Candidates
from controller.planners.demands import Demands, Placement
from controller.planners.walk import Walker, rank
from leafward.paths import ROOT, Flags, Floats, Ints


class Runs(NamedTuple):
    demand: Ints
    node: Ints
    cost: Floats


class Supplies(NamedTuple):
    """In order of leg, and then of cost."""

    leg: Ints
    site: Ints
    cost: Floats


class Sites(NamedTuple):
    """In order of node."""

    node: Ints
    collection: Ints
    size_mb: Floats
    cost: Floats
    pinned: Flags
    """Held in every plan."""


class Choices:
    """Raises `TooLarge` past `limit` rows. With a `width`, the optimum may be left out."""

    def __init__(self, demands: Demands, *, width: int | None = None, limit: int) -> None:
        self.demands = demands
        candidates = Candidates(demands, width=width, limit=limit)
        self.root_cost = candidates.root_cost
        runs = Runs(*candidates.visits[:3])
        leg_run, need = demands.needs_of(runs.demand)
        leg, node, cost = _providers(candidates, leg_run, need, width, limit)

        # A lone collection's provider settles where its demand runs, so the two are one choice.
        run = leg_run[leg]
        lone = np.flatnonzero(demands.need_count[runs.demand[run]] == 1)
        demand, total = runs.demand[run[lone]], runs.cost[run[lone]] + cost[lone]
        best = rank(demand * demands.paths.count + node[lone], total) == 0
        merged = Runs(demand[best], node[lone[best]], total[best])

        supplied = np.bincount(leg, minlength=len(leg_run)) > 0
        kept = np.bincount(leg_run, supplied, len(runs.node)) == demands.need_count[runs.demand]
        kept &= demands.need_count[runs.demand] > 1
        self.runs = Runs(*(np.r_[a[kept], b] for a, b in zip(runs, merged, strict=True)))
        self.leg_run, need = demands.needs_of(self.runs.demand)
        rows, renumbered = kept[run], np.cumsum(kept[leg_run]) - 1
        self._index(
            np.r_[
                renumbered[leg[rows]], len(need) - len(merged.node) + np.arange(len(merged.node))
            ],
            np.r_[node[rows], merged.node],
            np.r_[cost[rows], np.zeros(len(merged.node))],
            demands.need_collection[need],
        )

    def _index(self, leg: Ints, node: Ints, cost: Floats, leg_collection: Ints) -> None:
        demands, count = self.demands, len(self.demands.size_mb)
        keys, site = np.unique(node * count + leg_collection[leg], return_inverse=True)
        order = np.lexsort((node != self.runs.node[self.leg_run[leg]], cost, leg))
        self.supplies = Supplies(leg[order], site[order], cost[order])
        node, collection = np.divmod(keys, count)
        self.sites = Sites(
            node,
            collection,
            demands.size_mb[collection],
            demands.opening_cost(collection, node),
            (node == ROOT) & demands.pinned[collection],
        )

    def holds(self, replicas: dict[str, tuple[str, ...]]) -> Flags:
        """Which sites a plan's replicas are on. Names that this scenario lacks are passed over."""
        number, index = self.demands.number, self.demands.paths.index
        keys = [
            index[node] * len(number) + number[name]
            for name, nodes in replicas.items()
            for node in nodes
            if name in number and node in index
        ]
        return np.isin(self.sites.node * len(number) + self.sites.collection, keys)

    def placement(self, held: Flags) -> Placement:
        """The held sites that demands would use, and the leaders. The root takes what is left."""
        demands, runs, supplies = self.demands, self.runs, self.supplies
        offered = np.flatnonzero((held | self.sites.pinned)[supplies.site])
        legs, first = np.unique(supplies.leg[offered], return_index=True)
        leg_cost = np.full(len(self.leg_run), np.inf)
        leg_cost[legs] = supplies.cost[offered[first]]
        cost = runs.cost + np.bincount(self.leg_run, leg_cost, len(runs.cost))
        taken = (rank(runs.demand, cost) == 0) & (cost <= self.root_cost[runs.demand])
        used = np.unique(supplies.site[offered[first][taken[self.leg_run[legs]]]])
        node = np.full(demands.count, -1)
        node[runs.demand[taken]] = runs.node[taken]
        at_root = demands.pinned.copy()
        at_root[demands.need_collection[demands.needs_of(np.flatnonzero(node < 0))[1]]] = True
        return self._named(used, at_root, np.maximum(node, ROOT)[len(demands.source) :])

    def _named(self, used: Ints, at_root: Flags, writers_at: Ints) -> Placement:
        collections, names = self.demands.costs.scenario.collections, self.demands.paths.names
        holders: list[set[int]] = [{ROOT} if there else set() for there in at_root]
        for site in used:
            holders[self.sites.collection[site]].add(self.sites.node[site])
        replicas = {
            each.name: [names[node] for node in sorted(nodes or {ROOT})]
            for each, nodes in zip(collections, holders, strict=True)
        }
        leaders = {each.name: replicas[each.name][0] for each in collections if each.strong}
        for writers, node in zip(self.demands.writers, writers_at, strict=True):
            leaders[collections[writers.collection].name] = names[node]
        return Placement(replicas, leaders)


def _providers(
    candidates: Candidates, leg_run: Ints, need: Ints, width: int | None, limit: int
) -> tuple[Ints, Ints, Floats]:
    """The leg, node and cost of each supply that might be part of an optimum."""
    demands, visits = candidates.demands, candidates.visits
    collection, rate = demands.need_collection[need], demands.need_rate[need]
    node, size_mb = visits.node[leg_run], demands.size_mb[collection]
    budget = (candidates.ceiling[visits.demand] - visits.run_cost)[leg_run]
    budget[demands.strong[collection]] = 0
    # No fetch is worth more than a copy on the spot, if there is room, or than one from the root.
    local_copy = np.where(candidates.roomy[node], demands.opening_cost(collection, node), np.inf)
    budget = np.minimum(budget, local_copy)
    from_root = demands.paths.reach(ROOT)
    root_cost = rate * (from_root.round_trip_ms[node] + size_mb * from_root.ms_per_mb[node])
    rooted = np.flatnonzero((root_cost < budget) | (node == ROOT))
    budget = np.minimum(budget, root_cost + demands.opening_cost(collection, np.zeros_like(node)))
    leg, provider, fetch_ms = Walker(demands.paths, candidates.usable).within(
        node, budget / rate, size_mb, width=width, limit=limit
    )
    rows = (provider != ROOT) & (size_mb[leg] <= demands.costs.room_mb[provider])
    return (
        np.r_[leg[rows], rooted],
        np.r_[provider[rows], np.full(len(rooted), ROOT)],
        np.r_[(rate[leg] * fetch_ms)[rows], root_cost[rooted]],
    )
