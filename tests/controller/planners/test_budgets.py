import random
from itertools import chain, combinations, product
from math import inf

import pytest
from msgspec.structs import replace

from controller.planners import plan
from controller.planners.table import describe
from leafward.cost import CostModel
from leafward.model import Caller, Collection, Function, Node, Scenario
from leafward.settings import Tuning
from leafward.tree import transfer_ms

HOTSPOT = Scenario(
    nodes=(
        Node("cloud"),
        Node("fog", "cloud", latency_ms=40, cores=8),
        Node("edge", "fog", latency_ms=10, cores=2),
    ),
    collections=(Collection("model", size_mb=1),),
    functions=(Function("detect", reads=("model",), exec_ms=50),),
    clients=(Caller("detect", "edge", 120),),
)


def with_cores(scenario, seed):
    """Budgets of about one demand's work, so that most of them bind."""
    rng, costs = random.Random(seed), CostModel(scenario)
    nodes = (replace(node, cores=rng.choice([None, 1, 1, 1, 2])) for node in scenario.nodes)
    work = [costs.work(costs.functions[each.function], each.rate) for each in scenario.clients]
    share = min(1, max(0.01, sum(work) / len(work) * rng.uniform(0.5, 2)))
    return replace(scenario, nodes=tuple(nodes), tuning=Tuning(utilisation=share))


def brute_force(scenario):
    """Try every placement and every schedule, using nothing of the planners'."""
    costs = CostModel(scenario)
    tree, collections = costs.tree, scenario.collections
    nodes = list(tree.nodes)
    subsets = list(chain(*(combinations(nodes, size + 1) for size in range(len(nodes)))))
    ways = [
        [
            (holders, leader)
            for holders in subsets
            for leader in (holders if each.strong else [None])
            if (tree.root in holders or not scenario.cloud_copy)
            and (leader == tree.root or not each.led_by_root)
        ]
        for each in collections
    ]
    best = inf
    for way in product(*ways):
        placed = dict(zip(costs.collections, way, strict=True))
        sizes = {n: [c.size_mb for c in collections if n in placed[c.name][0]] for n in nodes}
        room = {n: tree.nodes[n].storage_mb or -1 for n in nodes}
        if all(not sizes[n] or sum(sizes[n]) <= room[n] for n in nodes):
            storage = scenario.alpha * sum(map(sum, sizes.values())) / (costs.s_max or 1)
            best = min(best, least_latency(costs, placed) / (costs.t_max or 1) + storage)
    return best


def least_latency(costs, placed):
    tree, share = costs.tree, costs.scenario.tuning.utilisation

    def access_ms(function, node, name):
        (holders, leader), size_mb = placed[name], costs.collections[name].size_mb
        if leader:
            return 0 if node in ([leader] if function.writes else holders) else inf
        return min(
            2 * tree.latency_ms(node, at) + transfer_ms(size_mb, tree.bandwidth_mbps(node, at))
            for at in holders
        )

    def runs(function, source, rate):
        for name, node in tree.nodes.items():
            run_ms = function.exec_ms / node.speed
            fetch_ms = sum(access_ms(function, name, each) for each in function.collections)
            if fetch_ms < inf:
                total_ms = 2 * tree.latency_ms(source, name) + run_ms + fetch_ms
                yield name, rate * run_ms / 1000, rate * total_ms

    def fits(schedule):
        return all(
            sum(work for at, work, _ in schedule if at == name) <= share * node.cores
            for name, node in tree.nodes.items()
            if node.cores and node.parent
        )

    calls = [
        (costs.functions[f], *pair) for f, rates in costs.rates.items() for pair in rates.items()
    ]
    schedules = filter(fits, product(*(runs(*call) for call in calls)))
    return min((sum(cost for *_, cost in schedule) for schedule in schedules), default=inf)


def test_blp_equals_brute_force_under_budgets(irregular):
    binding = 0
    for seed in range(24):
        nodes, collections = (4, 1) if seed % 2 else (3, 2)
        free = irregular(seed, nodes, collections, functions=3, clients=4)
        scenario = with_cores(free, seed)
        best = plan(scenario, "blp")
        assert (best.status, best.overfilled) == ("optimal", {}), f"seed {seed}"
        assert best.objective == pytest.approx(brute_force(scenario), rel=1e-5), f"seed {seed}"
        binding += best.objective > plan(free, "blp").objective * 1.0001
    assert binding >= 6


@pytest.mark.parametrize("seed", range(5))
def test_refine_keeps_to_budgets_afresh_and_from_a_plan_that_does_not(irregular, seed):
    scenario = with_cores(irregular(seed), seed)
    best, afresh = plan(scenario, "blp"), plan(scenario, "refine")
    replanned = plan(scenario, "refine", current=plan(scenario, "gv"))
    assert best.overfilled == afresh.overfilled == replanned.overfilled == {}
    assert best.objective * (1 - 1e-5) <= afresh.objective <= best.objective * 1.03


@pytest.mark.parametrize("planner", ["blp", "refine"])
@pytest.mark.parametrize(("rate", "node"), [(32, "edge"), (33, "fog"), (129, "cloud")])
def test_a_demand_goes_whole_to_a_node_that_has_room_for_it(planner, rate, node):
    scenario = replace(HOTSPOT, clients=(Caller("detect", "edge", rate),))
    assert [each.node for each in plan(scenario, planner).schedule] == [node]


@pytest.mark.parametrize("planner", ["blp", "refine"])
def test_calls_with_no_data_spread_over_as_many_idle_twins_as_they_need(planner):
    twins = (Node(f"twin-{n}", "hub", latency_ms=1, cores=1) for n in range(6))
    scenario = Scenario(
        nodes=(Node("cloud"), Node("hub", "cloud", latency_ms=50, cores=1), *twins),
        functions=tuple(Function(f"f{n}", exec_ms=500) for n in range(4)),
        clients=tuple(Caller(f"f{n}", "hub", 1) for n in range(4)),
    )
    first = plan(scenario, planner)
    assert first.latency == pytest.approx(4 * 500 + 3 * 2)
    assert plan(scenario, planner, current=first).latency == first.latency


def test_refine_leaves_calls_where_they_run_when_others_would_do_as_well():
    functions = tuple(Function(name, exec_ms=1000) for name in "ab")
    clients = tuple(Caller(name, "edge", 1) for name in "ab")
    scenario = replace(HOTSPOT, collections=(), functions=functions, clients=clients)
    for at_edge, at_fog in ("ab", "ba"):
        seating = {(at_edge, "edge"): "edge", (at_fog, "edge"): "fog"}
        current = CostModel(scenario).complete({}, {}, seating)
        assert plan(scenario, "refine", current=current).schedule == current.schedule


def test_a_coreless_function_takes_no_budget_whatever_its_partition():
    scenario = replace(HOTSPOT, collections=(Collection("model", partitioned=True),))
    assert [each.node for each in plan(scenario, "blp").schedule] == ["fog"]
    result = plan(replace(scenario, coreless=("detect",)), "blp")
    assert ([each.node for each in result.schedule], result.overfilled) == (["edge"], {})


@pytest.mark.parametrize(("planner", "formulation"), [("gv", "reduced"), ("blp", "literal")])
def test_a_published_planner_overfills_a_node_and_is_shown_to(planner, formulation):
    result = plan(HOTSPOT, planner, formulation=formulation)
    assert result.overfilled == {"edge": pytest.approx(6)}
    lines = describe(HOTSPOT, result).splitlines()
    assert "if nodes had no compute budgets" in lines[0]
    assert lines[-1].split() == ["edge", "6.00", "1.60"]
