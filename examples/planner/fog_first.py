"""A planner of your own: give each fog node the collections that are most asked for below it.

leafward plan examples/travel --planner examples/planner/fog_first.py:fog_first
"""

from collections import defaultdict

from controller.planners import Task
from leafward.plan import Plan


def fog_first(task: Task) -> Plan:
    costs, tree = task.costs, task.costs.tree
    demand: dict[tuple[str, str], float] = defaultdict(float)
    for function, sources in costs.rates.items():
        for source, rate in sources.items():
            for fog in tree.route(tree.root, source)[:1]:
                for collection in costs.functions[function].collections:
                    demand[fog, collection] += rate

    replicas = {name: [tree.root] for name in costs.collections}
    free_mb = {name: node.storage_mb for name, node in tree.nodes.items()}
    for fog, collection in sorted(demand, key=lambda pair: -demand[pair]):
        if costs.collections[collection].size_mb < free_mb[fog]:
            free_mb[fog] -= costs.collections[collection].size_mb
            replicas[collection].append(fog)

    leaders = {name: tree.root for name, each in costs.collections.items() if each.strong}
    return costs.complete(replicas, leaders)
