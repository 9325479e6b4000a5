"""The cost model: what a plan costs, and whether it is allowed. No planner judges itself.

Rates are in calls/s, times in ms and sizes in MB. Agents do not import this: it loads numpy.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import cached_property
from math import fsum, inf
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from msgspec.structs import replace

from leafward.errors import InputError
from leafward.model import MB, Function, Scenario
from leafward.partitions import split
from leafward.paths import Floats, Ints, Paths
from leafward.plan import Assignment, Plan
from leafward.tree import Tree, transfer_ms
from leafward.unfolding import unfold

__all__ = ["CostModel", "Score", "cloud_ms", "complete", "floor_ms", "score", "violations"]

Replicas = Mapping[str, Iterable[str]]
Seating = Mapping[tuple[str, str], str]
"""The node that runs a function's calls from a source."""

# Replicas of 0.1 and 0.2 MB fit in 0.3.
_ROUNDING = 1e-12
_SOLVER_TOLERANCE = 1e-6

_floors: WeakKeyDictionary[Tree, tuple[Paths, dict[float, Floats]]] = WeakKeyDictionary()


def floor_ms(tree: Tree, function: Function, source: str) -> float:
    """A call's floor: the least, over all nodes, of the round trip plus the time to run there.

    One pass answers for every source, and is kept for as long as `tree` is.
    """
    if tree not in _floors:
        _floors[tree] = Paths(tree), {}
    paths, floors = _floors[tree]
    if function.exec_ms not in floors:
        least, _ = paths.cheapest(function.exec_ms / paths.speed[:, None])
        floors[function.exec_ms] = least[:, 0].copy()
    return float(floors[function.exec_ms][paths.index[source]])


def cloud_ms(tree: Tree, function: Function, source: str) -> float:
    """The latency of a call that runs at the root, which holds all that it needs."""
    return _run_ms(tree, function, source, tree.root)


def _run_ms(tree: Tree, function: Function, source: str, node: str) -> float:
    return 2 * tree.latency_ms(source, node) + function.exec_ms / tree.nodes[node].speed


class Score(NamedTuple):
    objective: float
    latency: float
    """T: the rate-weighted total."""
    storage_mb: float


class CostModel:
    """One scenario's costs. Keep one to judge many plans: it works out T^max only once."""

    def __init__(self, scenario: Scenario) -> None:
        scenario, self.unplanned_rate = unfold(scenario)
        self.scenario = scenario
        """With each partition that is planned as a collection, and functions to match."""
        self.tree = Tree(scenario.nodes)
        self.paths = Paths(self.tree)
        self.collections = {collection.name: collection for collection in scenario.collections}
        self.functions = {function.name: function for function in scenario.functions}
        self.rates: dict[str, dict[str, float]] = {}
        """λ, by function and source, where it is above 0. A moving client counts at `node`."""
        for client in scenario.clients:
            if client.rate > 0:
                rates = self.rates.setdefault(client.function, {})
                rates[client.node] = rates.get(client.node, 0.0) + client.rate

    def strong(self, function: Function) -> str | None:
        """The strong collection that a function uses, if it uses one."""
        return next((name for name in function.collections if self.collections[name].strong), None)

    def eventual(self, function: Function) -> list[str]:
        return [name for name in function.collections if not self.collections[name].strong]

    @cached_property
    def room_mb(self) -> Floats:
        """What each node may hold, by its number in `paths`. With no storage, not even 0 MB."""
        below_root = list(self.tree.nodes.values())[1:]
        return np.array([inf, *(n.storage_mb * (1 + _ROUNDING) or -inf for n in below_root)])

    @cached_property
    def budget(self) -> Floats:
        """The work that each node may be given, in cores, by its number in `paths`."""
        share = self.scenario.tuning.utilisation * (1 + _ROUNDING)
        below_root = list(self.tree.nodes.values())[1:]
        return np.array([inf, *(share * (node.cores or inf) for node in below_root)])

    @cached_property
    def has_budgets(self) -> bool:
        return bool((self.budget < inf).any())

    def work(self, function: Function, rate: float) -> float:
        """The cores that calls at this rate keep busy on a node of speed 1."""
        coreless = split(function.name)[0] in self.scenario.coreless
        return 0.0 if coreless else rate * function.exec_ms / 1000

    @cached_property
    def s_max(self) -> float:
        """Every collection on every node."""
        return self.paths.count * fsum(c.size_mb for c in self.scenario.collections)

    @cached_property
    def t_max(self) -> float:
        """Every call on its worst node, fetching from that node's worst providers."""
        return fsum(self._worst_latency(functions) for functions in self._called())

    @cached_property
    def floor(self) -> float:
        """T with every call at its floor. No plan has less."""
        total = 0.0
        for functions in self._called():
            exec_ms = np.array([function.exec_ms for function in functions])
            total += self._weigh(
                functions, self.paths.cheapest(exec_ms / self.paths.speed[:, None])[0]
            )
        return total

    @property
    def price_per_mb(self) -> float:
        """p: the rate-weighted latency that weighs as much in the objective as one MB."""
        return self.scenario.alpha * self.t_max / self.s_max if self.s_max else 0.0

    def _called(self) -> Iterator[list[Function]]:
        """The functions with demand, in batches that keep a matrix over all nodes small."""
        functions = [self.functions[name] for name in self.rates]
        for start in range(0, len(functions), self.paths.columns):
            yield functions[start : start + self.paths.columns]

    def _worst_latency(self, functions: list[Function]) -> float:
        names = dict.fromkeys(name for f in functions for name in self.eventual(f))
        sizes = np.array([self.collections[name].size_mb for name in names], float)
        fetch_ms = dict(zip(names, self.paths.dearest_fetch(sizes).T, strict=True))
        return self._weigh(functions, self.paths.dearest(self._node_ms(functions, fetch_ms)))

    def _weigh(self, functions: list[Function], latency_ms: Floats) -> float:
        """The rate-weighted total of a latency for each source and function."""
        return fsum(
            rate * latency_ms[self.paths.index[source], column]
            for column, function in enumerate(functions)
            for source, rate in self.rates[function.name].items()
        )

    def _node_ms(self, functions: list[Function], fetch_ms: Mapping[str, Floats]) -> Floats:
        """For each node and function, the time to fetch its collections and run there."""
        columns = [
            sum((fetch_ms[name] for name in self.eventual(f)), f.exec_ms / self.paths.speed)
            for f in functions
        ]
        return np.column_stack(columns)

    def call_ms(self, assignment: Assignment) -> float:
        """The latency of one call: round trip, run time, and each fetch in turn."""
        tree, node = self.tree, assignment.node
        total = _run_ms(tree, self.functions[assignment.function], assignment.source, node)
        for name, provider in assignment.fetch.items():
            size_mb = self.collections[name].size_mb
            total += 2 * tree.latency_ms(node, provider)
            total += transfer_ms(size_mb, tree.bandwidth_mbps(node, provider))
        return total

    def score(self, plan: Plan) -> Score:
        """What a plan costs, from its decisions alone. Raises InputError if it is not allowed."""
        _refuse(self.violations(plan))
        latency = fsum(
            self.rates.get(each.function, {}).get(each.source, 0.0) * self.call_ms(each)
            for each in plan.schedule
        )
        storage_mb = fsum(
            self.collections[name].size_mb * len(nodes) for name, nodes in plan.replicas.items()
        )
        objective = latency / self.t_max if self.t_max else 0.0
        objective += self.scenario.alpha * storage_mb / self.s_max if self.s_max else 0.0
        return Score(objective, latency, storage_mb)

    def scored(self, plan: Plan) -> Plan:
        """The plan with its figures filled in."""
        return replace(
            plan,
            **self.score(plan)._asdict(),
            unplanned_rate=self.unplanned_rate,
            overfilled=self.overfilled(plan),
        )

    def overfilled(self, plan: Plan) -> dict[str, float]:
        """The work of each node that is over its budget. The published planners allow that."""
        if not self.has_budgets:
            return {}
        work = np.zeros(self.paths.count)
        for each in plan.schedule:
            rate = self.rates.get(each.function, {}).get(each.source, 0.0)
            work[self.paths.index[each.node]] += self.work(self.functions[each.function], rate)
        work /= self.paths.speed
        over = np.flatnonzero(work > self.budget + _SOLVER_TOLERANCE)
        return {self.paths.names[node]: float(work[node]) for node in over}

    def violations(self, plan: Plan) -> list[str]:
        """Each constraint that a plan breaks, in words. It may schedule calls with no demand."""
        return [
            *self._placement_faults(plan.replicas, plan.leaders),
            *self._storage_faults(plan.replicas),
        ] or list(self._schedule_faults(plan))

    def _placement_faults(
        self, replicas: Mapping[str, tuple[str, ...]], leaders: Mapping[str, str]
    ) -> Iterator[str]:
        root = self.tree.root
        for name in sorted({*replicas, *leaders} - self.collections.keys()):
            yield f"there is no collection {name}"
        for name, collection in self.collections.items():
            nodes, leader = replicas.get(name, ()), leaders.get(name)
            if not nodes:
                yield f"{name} has no replica"
            elif self.scenario.cloud_copy and root not in nodes:
                yield f"the root, {root}, does not hold {name}"
            if len(set(nodes)) < len(nodes):
                yield f"{name} is listed twice on one node"
            yield from (f"there is no node {n}" for n in nodes if n not in self.tree.nodes)
            if not collection.strong:
                if leader is not None:
                    yield f"{name} is eventual, so it has no leader"
            elif leader not in nodes:
                yield f"{name} has no leader among its replicas"
            elif collection.led_by_root and leader != root:
                yield f"{name} has `ack: cloud`, so the root must lead it, not {leader}"

    def _storage_faults(self, replicas: Mapping[str, tuple[str, ...]]) -> Iterator[str]:
        used_mb: dict[str, float] = defaultdict(float)
        for name, collection in self.collections.items():
            for holder in replicas.get(name, ()):
                used_mb[holder] += collection.size_mb
        for (name, node), room_mb in zip(self.tree.nodes.items(), self.room_mb, strict=True):
            if name in used_mb and used_mb[name] > room_mb + 1 / MB:
                yield f"{name} holds replicas of {used_mb[name]:g} MB in {node.storage_mb:g} MB"

    def _schedule_faults(self, plan: Plan) -> Iterator[str]:
        held = {name: set(nodes) for name, nodes in plan.replicas.items()}
        seen: set[tuple[str, str]] = set()
        for each in plan.schedule:
            faults = list(self._assignment_faults(each, held, plan.leaders))
            if (each.function, each.source) in seen:
                faults.append("is scheduled twice")
            seen.add((each.function, each.source))
            yield from (f"{each.function} from {each.source} {fault}" for fault in faults)
        for name, sources in self.rates.items():
            yield from (
                f"{name} from {s} is not scheduled" for s in sources if (name, s) not in seen
            )

    def _assignment_faults(
        self, each: Assignment, held: Mapping[str, set[str]], leaders: Mapping[str, str]
    ) -> Iterator[str]:
        function, nodes = self.functions.get(each.function), self.tree.nodes
        if function is None or each.source not in nodes or each.node not in nodes:
            yield f"on {each.node} names a function or a node that does not exist"
            return
        if (strong := self.strong(function)) is not None:
            if function.is_writer and each.node != leaders[strong]:
                yield f"is a writer, and runs on {each.node}, which does not lead {strong}"
            elif each.node not in held[strong]:
                yield f"runs on {each.node}, which does not hold {strong}"
        missing = [name for name in self.eventual(function) if each.node not in held[name]]
        for name in missing:
            if each.fetch.get(name) not in held[name]:
                yield f"does not fetch {name} from a node that holds it"
        yield from (f"fetches {name} needlessly" for name in each.fetch if name not in missing)

    def complete(
        self, replicas: Replicas, leaders: Mapping[str, str], seating: Seating | None = None
    ) -> Plan:
        """A placement with its best schedule. Under `cloud_copy` the root's replicas are implied.

        Calls run where `seating` says, or else where they are quickest, whatever the budgets.
        The plan's figures are left at 0: pass it to `score` or `scored`.
        """
        implied = (self.tree.root,) if self.scenario.cloud_copy else ()
        placed = {
            name: tuple(dict.fromkeys((*implied, *replicas.get(name, ()))))
            for name in {**self.collections, **replicas}
        }
        _refuse(list(self._placement_faults(placed, leaders)))
        in_use = {name for f in self.rates for name in self.eventual(self.functions[f])}
        fetch_ms, provider = self.nearest({name: placed[name] for name in in_use})
        schedule = tuple(
            assignment
            for functions in self._called()
            for assignment in self._schedule(
                functions, placed, leaders, seating or {}, fetch_ms, provider
            )
        )
        return Plan(replicas=placed, leaders=dict(leaders), schedule=schedule)

    def nearest(self, replicas: Replicas) -> tuple[dict[str, Floats], dict[str, Ints]]:
        """For each collection given, each node's cheapest fetch and its provider, by number."""
        fetch_ms = {name: np.full(self.paths.count, inf) for name in replicas}
        provider = {name: np.zeros(self.paths.count, np.intp) for name in replicas}
        held: dict[int, list[str]] = defaultdict(list)
        for name, nodes in replicas.items():
            for node in nodes:
                held[self.paths.index[node]].append(name)
        for holder in sorted(held):
            reach = self.paths.reach(holder)
            for name in held[holder]:
                cost = reach.fetch_ms(self.collections[name].size_mb)
                provider[name][cost < fetch_ms[name]] = holder
                provider[name][holder] = holder
                np.minimum(fetch_ms[name], cost, out=fetch_ms[name])
        return fetch_ms, provider

    def _schedule(
        self,
        functions: list[Function],
        replicas: Replicas,
        leaders: Mapping[str, str],
        seating: Seating,
        fetch_ms: Mapping[str, Floats],
        provider: Mapping[str, Ints],
    ) -> Iterator[Assignment]:
        names, index = self.paths.names, self.paths.index
        node_ms = self._node_ms(functions, fetch_ms)
        for column, function in enumerate(functions):
            if (strong := self.strong(function)) is not None:
                allowed = [leaders[strong]] if function.is_writer else replicas[strong]
                barred = np.ones(self.paths.count, bool)
                barred[[index[node] for node in allowed]] = False
                node_ms[barred, column] = inf
        least, where = self.paths.cheapest(node_ms)
        for column, function in enumerate(functions):
            eventual = self.eventual(function)
            for source in self.rates[function.name]:
                at = index[source], column
                node = index[source] if node_ms[at] <= least[at] else where[at]
                if seating and (function.name, source) in seating:
                    node = index[seating[function.name, source]]
                providers = {name: provider[name][node] for name in eventual}
                fetch = {name: names[each] for name, each in providers.items() if each != node}
                yield Assignment(function.name, source, names[node], fetch)


def _refuse(faults: list[str]) -> None:
    if faults:
        more = f"; and {len(faults) - 3} more" if len(faults) > 3 else ""
        raise InputError(f"the plan is not feasible: {'; '.join(faults[:3])}{more}")


def score(scenario: Scenario, plan: Plan) -> Score:
    """What a plan costs, from its decisions alone. Raises InputError if it is not allowed."""
    return CostModel(scenario).score(plan)


def violations(scenario: Scenario, plan: Plan) -> list[str]:
    """Each constraint that a plan breaks, in words."""
    return CostModel(scenario).violations(plan)


def complete(scenario: Scenario, replicas: Replicas, leaders: Mapping[str, str]) -> Plan:
    """A bare placement as a plan, with its best schedule and its figures."""
    costs = CostModel(scenario)
    return costs.scored(costs.complete(replicas, leaders))
