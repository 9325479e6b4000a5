"""A scenario's demand as arrays, with every cost in latency units: calls/s × ms."""

from typing import NamedTuple

import numpy as np

from controller.planners.walk import spread
from leafward.cost import CostModel, Seating, floor_ms
from leafward.model import Function
from leafward.paths import ROOT, Flags, Floats, Ints
from leafward.plan import Plan


class Placement(NamedTuple):
    replicas: dict[str, list[str]]
    leaders: dict[str, str]
    seating: Seating | None = None


class Writers(NamedTuple):
    """All writers of one strong collection. They run at its leader, so they are one demand."""

    collection: int
    rates: dict[int, float]
    """By source."""
    work_ms: float
    """Σ rate × exec_ms."""
    work: float
    """As in `Demands.work`."""


class Demands:
    """The calls that need data or a core, numbered: each function and source, then the `Writers`.

    A need is one collection of one demand, and a site is a collection on a node.
    """

    def __init__(self, costs: CostModel) -> None:
        self.costs, self.paths = costs, costs.paths
        collections = costs.scenario.collections
        self.number = {each.name: place for place, each in enumerate(collections)}
        self.size_mb: Floats = np.array([each.size_mb for each in collections], float)
        self.strong: Flags = np.array([each.strong for each in collections], bool)
        self.led_by_root: Flags = np.array([each.led_by_root for each in collections], bool)
        self.pinned: Flags = self.led_by_root | costs.scenario.cloud_copy
        """Whether the root holds a collection in every plan."""
        self.dataless_cost = 0.0
        self.writers: list[Writers] = []

        singles, needs = self._read()
        kind, source, self.rate, self.exec_ms, work = np.array(singles, float).reshape(-1, 5).T
        self.work: Floats = np.r_[work, [each.work for each in self.writers]]
        """The cores that a demand keeps busy at speed 1, or 0 in a tree with no budgets."""
        self.source: Ints = source.astype(np.intp)
        self.kind: Ints = np.r_[kind, len(costs.rates) + np.arange(len(self.writers))].astype(
            np.intp
        )
        """Demands of one kind differ only in source and rate."""
        self.count = len(needs)
        self.need_count: Ints = np.array([len(each) for each in needs], np.intp)
        self.first_need: Ints = np.cumsum(self.need_count) - self.need_count
        self.need_collection: Ints = np.array([c for each in needs for c in each], np.intp)
        self.need_rate: Floats = np.array([r for each in needs for r in each.values()], float)
        self.in_use: Ints = np.unique(self.need_collection)
        self.copy_cost: Floats | None = None
        """For each collection in use and each node, a charge that is 0 if it is there already."""

    def _read(self) -> tuple[list[tuple[float, ...]], list[dict[int, float]]]:
        singles: list[tuple[float, ...]] = []
        needs: list[dict[int, float]] = []
        writing: dict[str, list[Function]] = {}
        for kind, (name, sources) in enumerate(self.costs.rates.items()):
            function = self.costs.functions[name]
            strong = self.costs.strong(function)
            work = self._work(function)
            if not function.collections and not work:
                self.dataless_cost += sum(
                    rate * floor_ms(self.costs.tree, function, at) for at, rate in sources.items()
                )
            elif strong is not None and function.is_writer:
                writing.setdefault(strong, []).append(function)
            else:
                for at, rate in sources.items():
                    singles.append(
                        (kind, self.paths.index[at], rate, function.exec_ms, rate * work)
                    )
                    needs.append({self.number[each]: rate for each in function.collections})
        needs += [self._join(strong, functions) for strong, functions in writing.items()]
        return singles, needs

    def _work(self, function: Function) -> float:
        """Of one call a second."""
        return self.costs.work(function, 1.0) if self.costs.has_budgets else 0.0

    def _join(self, strong: str, functions: list[Function]) -> dict[int, float]:
        sources: dict[int, float] = {}
        needs: dict[int, float] = {}
        work_ms = work = 0.0
        for function in functions:
            for at, rate in self.costs.rates[function.name].items():
                node = self.paths.index[at]
                sources[node] = sources.get(node, 0.0) + rate
                work_ms += rate * function.exec_ms
                work += rate * self._work(function)
                for name in function.collections:
                    needs[self.number[name]] = needs.get(self.number[name], 0.0) + rate
        self.writers.append(Writers(self.number[strong], sources, work_ms, work))
        return needs

    def needs_of(self, demands: Ints) -> tuple[Ints, Ints]:
        """A row for each need of each of `demands`: its place in `demands`, and the need."""
        rows, offsets = spread(self.need_count[demands])
        return rows, self.first_need[demands][rows] + offsets

    def work_on(self, demand: Ints, node: Ints) -> Floats:
        """The cores that each of these demands would keep busy on its node."""
        return self.work[demand] / self.paths.speed[node]

    def calls(self) -> list[tuple[str, str]]:
        """The function and source of each demand but the `Writers`."""
        functions, names = list(self.costs.rates), self.paths.names
        return [(functions[k], names[at]) for k, at in zip(self.kind, self.source, strict=False)]

    def nodes_in(self, plan: Plan) -> Ints:
        """Where a plan runs each demand, or the root if it names no node of this tree."""
        scheduled = {(each.function, each.source): each.node for each in plan.schedule}
        collections = self.costs.scenario.collections
        names = [
            *map(scheduled.get, self.calls()),
            *(plan.leaders.get(collections[each.collection].name) for each in self.writers),
        ]
        return np.array([self.paths.index.get(name or "", ROOT) for name in names], np.intp)

    def opening_cost(self, collection: Ints, node: Ints) -> Floats:
        """What a replica on each of these sites adds to a plan: infinite where it cannot fit."""
        cost = self.costs.price_per_mb * self.size_mb[collection]
        if self.copy_cost is not None:
            cost += self.copy_cost[np.searchsorted(self.in_use, collection), node]
        cost[(node == ROOT) & self.pinned[collection]] = 0
        cost[self.size_mb[collection] > self.costs.room_mb[node]] = np.inf
        return cost

    def at_root(self) -> Placement:
        root, collections = self.costs.tree.root, self.costs.scenario.collections
        return Placement(
            {each.name: [root] for each in collections},
            {each.name: root for each in collections if each.strong},
        )

    def fixed_cost(self) -> float:
        """What no decision changes: all other calls, and the replicas fixed at the root."""
        at_root = np.ones(len(self.size_mb), bool)
        at_root[self.in_use] = False
        stored_mb = self.size_mb[at_root | self.pinned].sum()
        return self.dataless_cost + float(self.costs.price_per_mb * stored_mb)
