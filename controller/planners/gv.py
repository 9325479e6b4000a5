"""The Global-View heuristic, as published: a minimal baseline, then greedy expansion.

The paper re-estimates every benefit in each round. Here a commit reschedules only the calls that
it can affect, and the benefits are corrected by the difference. The commits are the same.
"""

import heapq
from collections import defaultdict
from dataclasses import dataclass, field
from math import frexp, inf, ldexp
from typing import NamedTuple

import numpy as np

from controller.planners.task import Task
from controller.planners.walk import Walker
from leafward.cost import CostModel
from leafward.model import Collection
from leafward.paths import ROOT, Floats, Ints, Reach
from leafward.plan import Assignment, Plan

_BENEFIT_BITS = 44


def global_view(task: Task) -> Plan:
    expansion = _Expansion(task.costs)
    while task.remaining_s and expansion.commit_best():
        pass
    return expansion.plan()


class _Replicas:
    """A collection's replicas, each node's nearest, and what another would save on each node."""

    def __init__(self, collection: Collection, savings: Floats) -> None:
        nodes = len(savings)
        self.collection = collection
        self.nodes: list[int] = []
        self.leader = ROOT
        self.nearest: Ints = np.zeros(nodes, np.intp)
        self.cost_ms: Floats = np.full(nodes, inf)
        """The round trip to a strong collection's nearest replica; an eventual one's fetch."""
        self._hops = np.full(nodes, inf, np.float32)
        self.savings = savings
        self.watchers: dict[int, set[int]] = defaultdict(set)
        """By node, the calls whose schedule has depended on its nearest replica."""

    def add(self, node: int, reach: Reach) -> Ints:
        """Returns the nodes to which the new replica is the nearest."""
        if self.collection.strong:
            cost_ms = reach.round_trip_ms
            nearer = cost_ms < self.cost_ms
        else:
            cost_ms = reach.fetch_ms(self.collection.size_mb)
            nearer = reach.hops < self._hops
            nearer |= (reach.hops == self._hops) & (cost_ms < self.cost_ms)
        nearer[node] = True
        changed = np.flatnonzero(nearer)
        self.nodes.append(node)
        self.savings[node] = -inf
        self.nearest[changed], self.cost_ms[changed] = node, cost_ms[changed]
        self._hops[changed] = reach.hops[changed]
        return changed


class _Claim(NamedTuple):
    """What one call stands to gain from a replica that costs less than `cost_ms` from `origin`."""

    collection: int
    origin: int
    cost_ms: float
    size_mb: float
    rate: float
    exec_ms: float = 0.0
    """Above 0 if the call would move to the replica, and so run at another speed."""
    runs_ms: float = 0.0


@dataclass(slots=True)
class _Call:
    function: str
    source: int
    rate: float
    exec_ms: float
    writer: bool
    strong: int | None
    eventual: list[int]
    node: int = ROOT
    claims: list[_Claim] = field(default_factory=list)


class _Expansion:
    def __init__(self, costs: CostModel) -> None:
        self.costs, self.paths, self.walker = costs, costs.paths, Walker(costs.paths)
        self.parent: list[int] = self.paths.parent.tolist()
        self.speed: list[float] = self.paths.speed.tolist()
        self.link_ms: list[float] = self.paths.link_round_trip_ms.tolist()
        self.free_mb = costs.room_mb.copy()
        self.root_reach = self.paths.reach(ROOT)
        # Savings in whole multiples of this add up exactly, so a correction leaves no residue.
        self.grain = ldexp(1.0, frexp(costs.t_max)[1] - _BENEFIT_BITS)
        called = {name for f in costs.rates for name in costs.functions[f].collections}
        used = [each for each in costs.scenario.collections if each.name in called]
        self.savings = np.zeros((len(used), self.paths.count))
        self.used = list(map(_Replicas, used, self.savings))
        self.calls = self._calls()
        self.offers: list[tuple[float, int, int]] = []
        """A heap of (−benefit, collection, node), in which only those in `latest` count."""
        self.latest: dict[int, tuple[float, int, int]] = {}
        self._place_baseline()
        self._reschedule(list(range(len(self.calls))))

    def _calls(self) -> list[_Call]:
        number = {each.collection.name: place for place, each in enumerate(self.used)}
        calls: list[_Call] = []
        for name, sources in self.costs.rates.items():
            function = self.costs.functions[name]
            strong = self.costs.strong(function)
            needs = (
                function.is_writer,
                None if strong is None else number[strong],
                [number[each] for each in self.costs.eventual(function)],
            )
            calls.extend(
                _Call(name, self.paths.index[source], rate, function.exec_ms, *needs)
                for source, rate in sources.items()
            )
        return calls

    def _place_baseline(self) -> None:
        """Phase 1: one replica where the pressure is highest, and the leaders."""
        access: list[dict[int, float]] = [defaultdict(float) for _ in self.used]
        writes: list[dict[int, float]] = [defaultdict(float) for _ in self.used]
        for call in self.calls:
            for collection in (
                call.eventual if call.strong is None else (call.strong, *call.eventual)
            ):
                access[collection][call.source] += call.rate
            if call.strong is not None and call.writer:
                writes[call.strong][call.source] += call.rate
        for replicas, accessed, written in zip(self.used, access, writes, strict=True):
            pressure = written or accessed
            node = min(pressure, key=lambda each: (-pressure[each], each))
            if replicas.collection.led_by_root:
                node = ROOT
            while self.free_mb[node] < replicas.collection.size_mb:
                node = self.parent[node]
            if self.costs.scenario.cloud_copy and node != ROOT:
                self._add(replicas, ROOT)
            self._add(replicas, node)
            replicas.leader = min(replicas.nodes, key=lambda each: (-written.get(each, 0), each))

    def _add(self, replicas: _Replicas, node: int) -> Ints:
        self.free_mb[node] -= replicas.collection.size_mb
        return replicas.add(node, self.root_reach if node == ROOT else self.paths.reach(node))

    def commit_best(self) -> bool:
        """A round of phase 2. False once no replica has a positive benefit."""
        while self.offers:
            offer = heapq.heappop(self.offers)
            _, collection, node = offer
            if self.latest.get(collection) is not offer:
                continue
            replicas = self.used[collection]
            if self.free_mb[node] < replicas.collection.size_mb:
                self._offer(collection)
                continue
            watchers = replicas.watchers
            changed = self._add(replicas, node).tolist()
            self._reschedule(sorted({call for at in changed for call in watchers.get(at, ())}))
            self._offer(collection)
            return True
        return False

    def _offer(self, collection: int) -> None:
        """The paper sends a full node's candidate to an ancestor, which is a candidate already."""
        replicas = self.used[collection]
        size_mb = replicas.collection.size_mb
        savings = np.where(self.free_mb >= size_mb, replicas.savings, 0.0)
        node = int(savings.argmax())
        benefit = savings[node] - self.costs.price_per_mb * size_mb
        self.latest.pop(collection, None)
        if benefit > 0:
            self.latest[collection] = (-benefit, collection, node)
            heapq.heappush(self.offers, self.latest[collection])

    def _reschedule(self, numbers: list[int]) -> None:
        changes: list[_Claim] = []
        for number in numbers:
            call = self.calls[number]
            call.node = self._schedule(call, number)
            before, call.claims = call.claims, self._claims(call)
            changes += [claim for claim in call.claims if claim not in before]
            changes += [c._replace(rate=-c.rate) for c in before if c not in call.claims]
        for start in range(0, len(changes), self.paths.columns):
            self._count(changes[start : start + self.paths.columns])
        for collection in {claim.collection for claim in changes}:
            self._offer(collection)

    def _schedule(self, call: _Call, number: int) -> int:
        eventual = [self.used[collection] for collection in call.eventual]
        if call.strong is None:
            candidates = {call.source: 0.0}
            for replicas in eventual:
                candidates.update(self._path(call.source, int(replicas.nearest[call.source])))
        elif call.writer:
            candidates = {self.used[call.strong].leader: 0.0}
        else:
            self.used[call.strong].watchers[call.source].add(number)
            candidates = {int(self.used[call.strong].nearest[call.source]): 0.0}
        for node in candidates:
            candidates[node] += call.exec_ms / self.speed[node]
            for replicas in eventual:
                candidates[node] += replicas.cost_ms[node]
                replicas.watchers[node].add(number)
        return min(candidates, key=candidates.__getitem__)

    def _path(self, start: int, end: int) -> dict[int, float]:
        """The nodes from `start` to `end`, each with its round trip from `start`."""
        trips, descent = {start: 0.0}, []
        while start != end:
            # In breadth-first order, the higher number is never the nearer to the root.
            if start > end:
                trips[self.parent[start]] = trips[start] + self.link_ms[start]
                start = self.parent[start]
            else:
                descent.append(end)
                end = self.parent[end]
        for node in reversed(descent):
            trips[node] = trips[self.parent[node]] + self.link_ms[node]
        return trips

    def _claims(self, call: _Call) -> list[_Claim]:
        claims = []
        for number in call.eventual:
            replicas = self.used[number]
            cost_ms, size_mb = float(replicas.cost_ms[call.node]), replicas.collection.size_mb
            claims.append(_Claim(number, call.node, cost_ms, size_mb, call.rate))
        if call.strong is not None and not call.writer:
            cost_ms = float(self.used[call.strong].cost_ms[call.source])
            running = call.exec_ms, call.exec_ms / self.speed[call.node]
            claims.append(_Claim(call.strong, call.source, cost_ms, 0.0, call.rate, *running))
        return [claim for claim in claims if claim.cost_ms > 0]

    def _count(self, claims: list[_Claim]) -> None:
        """Add claims to the savings. One with a negative rate takes an earlier one back."""
        collection, origin, cost_ms, size_mb, rate, exec_ms, runs_ms = np.array(claims).T
        claim, node, new_ms = self.walker.within(origin.astype(np.intp), cost_ms, size_mb)
        gain_ms = (cost_ms + runs_ms)[claim] - new_ms - exec_ms[claim] / self.paths.speed[node]
        saving = np.trunc(rate[claim] * np.maximum(gain_ms, 0) / self.grain) * self.grain
        np.add.at(self.savings, (collection.astype(np.intp)[claim], node), saving)

    def plan(self) -> Plan:
        names, root = self.paths.names, self.costs.tree.root
        replicas: dict[str, tuple[str, ...]] = dict.fromkeys(self.costs.collections, (root,))
        leaders = {name: root for name, each in self.costs.collections.items() if each.strong}
        for each in self.used:
            replicas[each.collection.name] = tuple(names[node] for node in sorted(each.nodes))
            if each.collection.strong:
                leaders[each.collection.name] = names[each.leader]
        schedule = tuple(map(self._assignment, self.calls))
        return Plan(replicas=replicas, leaders=leaders, schedule=schedule)

    def _assignment(self, call: _Call) -> Assignment:
        names = self.paths.names
        fetch = {
            replicas.collection.name: names[replicas.nearest[call.node]]
            for replicas in (self.used[number] for number in call.eventual)
            if replicas.nearest[call.node] != call.node
        }
        return Assignment(call.function, names[call.source], names[call.node], fetch)
