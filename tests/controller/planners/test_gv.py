from collections import Counter

import pytest

from controller.planners import plan
from leafward.cost import CostModel
from leafward.tree import transfer_ms


class Published:
    """Algorithm 1 of the paper, step by step, with nothing kept from one round to the next."""

    def __init__(self, scenario):
        self.costs = costs = CostModel(scenario)
        self.tree, self.order = costs.tree, costs.paths.index.get
        self.calls = [
            (costs.functions[name], source, rate)
            for name, sources in costs.rates.items()
            for source, rate in sources.items()
        ]
        self.replicas, self.leaders = {name: [] for name in costs.collections}, {}
        for collection in scenario.collections:
            self.place(collection)
        while (best := max(self.benefits(), key=lambda offer: offer[0], default=[0]))[0] > 1e-9:
            self.replicas[best[1]].append(best[2])

    def place(self, collection):
        access, writes, name, root = Counter(), Counter(), collection.name, self.tree.root
        for function, source, rate in self.calls:
            if name in function.collections:
                access[source] += rate
                if collection.strong and function.writes:
                    writes[source] += rate
        pressure = {root: 1} if collection.led_by_root else writes or access or {root: 1}
        node = self.with_room(min(pressure, key=lambda n: (-pressure[n], self.order(n))), name)
        self.replicas[name] = list(dict.fromkeys([root] * self.costs.scenario.cloud_copy + [node]))
        if collection.strong:
            self.leaders[name] = min(self.replicas[name], key=lambda n: (-writes[n], self.order(n)))

    def with_room(self, name, collection):
        held = [c for c, nodes in self.replicas.items() if name in nodes]
        node = self.tree.nodes[name]
        needed_mb = sum(self.costs.collections[c].size_mb for c in [*held, collection])
        fits = node.storage_mb and needed_mb <= node.storage_mb
        return name if fits else self.with_room(node.parent, collection)

    def fetch_ms(self, name, node, provider):
        size_mb, tree = self.costs.collections[name].size_mb, self.tree
        return 2 * tree.latency_ms(node, provider) + transfer_ms(
            size_mb, tree.bandwidth_mbps(node, provider)
        )

    def provider(self, name, node):
        def distance(at):
            return len(self.tree.route(node, at)), self.fetch_ms(name, node, at)

        return min(self.replicas[name], key=distance)

    def run_ms(self, function, source, node):
        return (
            2 * self.tree.latency_ms(source, node) + function.exec_ms / self.tree.nodes[node].speed
        )

    def call_ms(self, function, source, node):
        fetches = (
            self.fetch_ms(c, node, self.provider(c, node)) for c in self.costs.eventual(function)
        )
        return self.run_ms(function, source, node) + sum(fetches)

    def node(self, function, source):
        if strong := self.costs.strong(function):
            allowed = [self.leaders[strong]] if function.writes else self.replicas[strong]
            return min(allowed, key=lambda at: (self.tree.latency_ms(source, at), at != source))
        routes = (self.tree.route(source, self.provider(c, source)) for c in function.collections)
        candidates = [source, *(node for route in routes for node in route)]
        return min(candidates, key=lambda node: self.call_ms(function, source, node))

    def saving_ms(self, name, new, function, source):
        node = self.node(function, source)
        if not self.costs.collections[name].strong:
            return self.fetch_ms(name, node, self.provider(name, node)) - self.fetch_ms(
                name, node, new
            )
        nearer = self.tree.latency_ms(source, new) < self.tree.latency_ms(source, node)
        if function.writes or not nearer:
            return 0
        return self.run_ms(function, source, node) - self.run_ms(function, source, new)

    def benefits(self):
        for name, collection in self.costs.collections.items():
            for node in self.tree.nodes:
                if node not in self.replicas[name] and self.with_room(node, name) == node:
                    saving = sum(
                        rate * max(self.saving_ms(name, node, function, source), 0)
                        for function, source, rate in self.calls
                        if name in function.collections
                    )
                    yield saving - self.costs.price_per_mb * collection.size_mb, name, node

    def latency(self):
        return sum(rate * self.call_ms(f, at, self.node(f, at)) for f, at, rate in self.calls)


@pytest.mark.parametrize("seed", range(60))
def test_updating_benefits_commits_what_recomputing_them_would(irregular, seed):
    scenario = irregular(seed, clients=16)
    published, ours = Published(scenario), plan(scenario, "gv")
    assert {c: set(nodes) for c, nodes in ours.replicas.items()} == {
        c: set(nodes) for c, nodes in published.replicas.items()
    }
    assert ours.leaders == published.leaders
    assert ours.latency == pytest.approx(published.latency())
