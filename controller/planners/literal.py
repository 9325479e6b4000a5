"""The BLP as published, variable for variable. It is the reference for small trees."""

import numpy as np

from controller.planners.demands import Placement
from controller.planners.program import Builder
from leafward.cost import CostModel
from leafward.model import Function
from leafward.paths import ROOT, Floats, Ints

_WORST_COST = 1e5


def variable_count(costs: CostModel) -> int:
    nodes = costs.paths.count
    placing = sum(1 + each.strong for each in costs.scenario.collections)
    scheduling = sum(
        len(sources) * (1 + nodes * len(costs.eventual(costs.functions[name])))
        for name, sources in costs.rates.items()
    )
    return nodes * (placing + scheduling)


class LiteralModel:
    """x places replicas, l elects leaders, w schedules, z marks a miss and r routes its fetch."""

    def __init__(self, costs: CostModel) -> None:
        self.costs, self.model, self.nodes = costs, Builder(), costs.paths.count
        # The objective times a constant: its normalised costs are below HiGHS's tolerances.
        self.scale = _WORST_COST / costs.t_max
        self.x: dict[str, Ints] = {}
        self.leads: dict[str, Ints] = {}
        self._fetches: dict[str, Floats] = {}
        self._place()
        for name, sources in costs.rates.items():
            for source, rate in sources.items():
                self._schedule(costs.functions[name], costs.paths.index[source], rate)
        self.program = self.model.build()

    def _place(self) -> None:
        costs, model = self.costs, self.model
        storage = model.rows(self.nodes, upper=np.maximum(costs.room_mb, 0))
        no_storage = np.flatnonzero(costs.room_mb < 0)
        for name, collection in costs.collections.items():
            price = self.scale * costs.price_per_mb * collection.size_mb
            x = self.x[name] = model.columns(np.full(self.nodes, price), binary=True)
            model.add(model.rows(1, lower=1), x)
            model.add(storage, x, collection.size_mb)
            model.add(model.rows(1, upper=0), x[no_storage])
            if costs.scenario.cloud_copy:
                model.add(model.rows(1, lower=1), x[ROOT])
            if collection.strong:
                leads = self.leads[name] = model.columns(np.zeros(self.nodes), binary=True)
                model.add(model.rows(1, 1, 1), leads)
                model.at_most(leads, x)
                if collection.led_by_root:
                    model.add(model.rows(1, lower=1), leads[ROOT])

    def _schedule(self, function: Function, source: int, rate: float) -> None:
        model, paths = self.model, self.costs.paths
        run_ms = paths.reach(source).round_trip_ms + function.exec_ms / paths.speed
        w = model.columns(self.scale * rate * run_ms, binary=True)
        model.add(model.rows(1, 1, 1), w)
        if (strong := self.costs.strong(function)) is not None:
            model.at_most(w, self.leads[strong] if function.is_writer else self.x[strong])
        for name in self.costs.eventual(function):
            self._route(name, w, rate)

    def _route(self, collection: str, w: Ints, rate: float) -> None:
        model, nodes, x = self.model, self.nodes, self.x[collection]
        z = model.columns(np.zeros(nodes), binary=True)
        model.at_most(z, w)
        model.add(model.rows(nodes, upper=1), np.stack([z, x]))
        missed = model.rows(nodes, lower=0)
        model.add(missed, np.stack([z, x]))
        model.add(missed, w, -1.0)
        node, provider = np.nonzero(~np.eye(nodes, dtype=bool))
        fetch_ms = self._fetch_ms(collection)[node, provider]
        r = model.columns(self.scale * rate * fetch_ms, binary=True)
        routed = model.rows(nodes, 0, 0)
        model.add(routed[node], r)
        model.add(routed, z, -1.0)
        model.at_most(r, x[provider])

    def _fetch_ms(self, collection: str) -> Floats:
        if collection not in self._fetches:
            size_mb, paths = self.costs.collections[collection].size_mb, self.costs.paths
            rows = [paths.reach(node).fetch_ms(size_mb) for node in range(self.nodes)]
            self._fetches[collection] = np.array(rows)
        return self._fetches[collection]

    def placement(self, values: Floats) -> Placement:
        names = self.costs.paths.names
        return Placement(
            {c: [names[at] for at in np.flatnonzero(values[x] > 0.5)] for c, x in self.x.items()},
            {c: names[values[leads].argmax()] for c, leads in self.leads.items()},
        )
