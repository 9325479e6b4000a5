"""Every way to serve each demand that an optimum might use: what `blp` and `refine` choose from.

A demand takes one run, which is a node to run on. A run has a leg for each collection. A leg takes
one supply, which is a site to read from: on the run's own node, or further off at a cost.

A run on a contested node has one more leg, which only its own seat supplies. A seat is a site that
takes up the node's cores as a replica takes up its storage, so one rule keeps both within bounds.
"""

from typing import NamedTuple

import numpy as np

from controller.planners.candidates import Candidates
from controller.planners.demands import Demands, Placement
from controller.planners.walk import Walker, rank
from leafward.paths import ROOT, Flags, Floats, Ints
from leafward.plan import Plan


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
    """In order of pool, so replicas come before seats."""

    pool: Ints
    """What it takes room in. Pool n is the storage of node n, and pool N + n is its budget."""
    content: Ints
    """A replica's collection, or a seat's demand."""
    size: Floats
    """In MB or in cores."""
    cost: Floats
    pinned: Flags
    """Held in every plan."""


class Choices:
    """Raises `TooLarge` past `limit` rows. With a `width`, the optimum may be left out."""

    def __init__(self, demands: Demands, *, width: int | None = None, limit: int) -> None:
        self.demands = demands
        candidates = Candidates(demands, width=width, limit=limit)
        self.root_cost = candidates.root_cost
        self.room: Floats = np.r_[demands.costs.room_mb, demands.costs.budget]
        """By pool."""
        self._contested = candidates.contested
        runs = Runs(*candidates.visits[:3])
        leg_run, need = demands.needs_of(runs.demand)
        leg, node, cost = _providers(candidates, leg_run, need, width, limit)

        # A lone collection's provider settles where its demand runs, so the two are one choice,
        # unless there may be no seat there.
        simple = (demands.need_count[runs.demand] == 1) & ~self._needs_seat(runs)
        run = leg_run[leg]
        lone = np.flatnonzero(simple[run])
        demand, total = runs.demand[run[lone]], runs.cost[run[lone]] + cost[lone]
        best = rank(demand * demands.paths.count + node[lone], total) == 0
        merged = Runs(demand[best], runs.node[run[lone[best]]], total[best])

        supplied = np.bincount(leg, minlength=len(leg_run)) > 0
        kept = np.bincount(leg_run, supplied, len(runs.node)) == demands.need_count[runs.demand]
        kept &= ~simple
        self.runs = Runs(*(np.r_[a[kept], b] for a, b in zip(runs, merged, strict=True)))
        self.leg_run, need = demands.needs_of(self.runs.demand)
        rows, renumbered = kept[run], np.cumsum(kept[leg_run]) - 1
        self._index(
            np.r_[
                renumbered[leg[rows]], len(need) - len(merged.node) + np.arange(len(merged.node))
            ],
            np.r_[node[rows], node[lone[best]]],
            np.r_[cost[rows], np.zeros(len(merged.node))],
            demands.need_collection[need],
        )
        self._replica_count = len(self.sites.pool)
        if (seated := self._needs_seat(self.runs)).any():
            self._add_seats(np.flatnonzero(seated))

    def _needs_seat(self, runs: Runs) -> Flags:
        return self._contested[runs.node] & (self.demands.work[runs.demand] > 0)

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

    def _add_seats(self, runs: Ints) -> None:
        runs = runs[np.argsort(self.runs.node[runs], kind="stable")]
        demand, node, free = self.runs.demand[runs], self.runs.node[runs], np.zeros(len(runs))
        work, numbers = self.demands.work_on(demand, node), np.arange(len(runs))
        seats = Sites(self.demands.paths.count + node, demand, work, free, free.astype(bool))
        taking = Supplies(len(self.leg_run) + numbers, self._replica_count + numbers, free)
        self.sites = Sites(*(np.r_[a, b] for a, b in zip(self.sites, seats, strict=True)))
        leg, site, cost = (np.r_[a, b] for a, b in zip(self.supplies, taking, strict=True))
        # Legs stay in order of run, so all are numbered anew.
        leg_run = np.r_[self.leg_run, runs]
        self.leg_run, leg = np.sort(leg_run), np.argsort(np.argsort(leg_run, kind="stable"))[leg]
        order = np.argsort(leg, kind="stable")
        self.supplies = Supplies(leg[order], site[order], cost[order])

    def holds(self, plan: Plan) -> Flags:
        """The sites that a plan takes. Names that this scenario lacks are passed over."""
        number, index = self.demands.number, self.demands.paths.index
        keys = [
            index[node] * len(number) + number[name]
            for name, nodes in plan.replicas.items()
            for node in nodes
            if name in number and node in index
        ]
        pool, content, seats = self.sites.pool, self.sites.content, slice(self._replica_count, None)
        held = np.isin(pool * len(number) + content, keys)
        if len(held[seats]):
            held[seats] = self.demands.nodes_in(plan)[content[seats]] == pool[seats] - len(index)
        return held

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
        return self._named(used[used < self._replica_count], at_root, np.maximum(node, ROOT))

    def _named(self, used: Ints, at_root: Flags, runs_at: Ints) -> Placement:
        demands = self.demands
        collections, names = demands.costs.scenario.collections, demands.paths.names
        holders: list[set[int]] = [{ROOT} if there else set() for there in at_root]
        for site in used:
            holders[self.sites.content[site]].add(self.sites.pool[site])
        replicas = {
            each.name: [names[node] for node in sorted(nodes or {ROOT})]
            for each, nodes in zip(collections, holders, strict=True)
        }
        leaders = {each.name: replicas[each.name][0] for each in collections if each.strong}
        for writers, node in zip(demands.writers, runs_at[len(demands.source) :], strict=True):
            leaders[collections[writers.collection].name] = names[node]
        if not demands.work.any():
            return Placement(replicas, leaders)
        calls = zip(demands.calls(), runs_at, demands.work, strict=False)
        return Placement(replicas, leaders, {call: names[at] for call, at, work in calls if work})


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
