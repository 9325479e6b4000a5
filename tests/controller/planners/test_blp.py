from itertools import chain, combinations, product
from math import inf

import highspy
import pytest
from msgspec.structs import replace

from controller.planners import plan
from deploy.experiment.inputs.generate import generate
from leafward.cost import CostModel
from leafward.errors import InputError
from leafward.model import Caller, Collection, Function, Node, Scenario
from leafward.scenario import load
from leafward.tree import transfer_ms


def test_the_proved_optima_are_reached(case):
    if case["case"] == "n111-dense.json":
        pytest.skip("takes seconds of branching: the slow test has it")
    check_optimum(case)


@pytest.mark.slow
def test_every_proved_optimum_is_reached_and_refine_is_close(case):
    scenario = check_optimum(case)
    assert plan(scenario, "refine").objective <= 1.03 * float(case["objective"])


def check_optimum(case):
    scenario = load(case["path"])
    best = plan(scenario, "blp")
    assert best.status == "optimal"
    assert (best.objective, best.bound) == pytest.approx([float(case["objective"])] * 2, rel=1e-5)
    assert CostModel(scenario).t_max == pytest.approx(float(case["t_max"]))
    for baseline in ("cloud-only", "cloud-data"):
        expected = float(case[f"{baseline.replace('-', '_')}_latency"])
        assert plan(scenario, baseline).latency == pytest.approx(expected)
    return scenario


def brute_force(scenario):
    """Try every placement, leader, node and provider, using nothing of the planners'."""
    costs = CostModel(scenario)
    nodes, root = list(costs.tree.nodes), costs.tree.root
    subsets = list(chain(*(combinations(nodes, size + 1) for size in range(len(nodes)))))
    ways = [
        [
            (holders, leader)
            for holders in subsets
            for leader in (holders if each.strong else [None])
            if (root in holders or not scenario.cloud_copy)
            and (leader == root or not each.led_by_root)
        ]
        for each in scenario.collections
    ]
    return min(
        objective(costs, dict(zip(costs.collections, way, strict=True))) for way in product(*ways)
    )


def objective(costs, placed):
    tree, stored_mb = costs.tree, 0
    for name, node in tree.nodes.items():
        sizes = [
            costs.collections[c].size_mb for c, (holders, _) in placed.items() if name in holders
        ]
        if sizes and (sum(sizes) > node.storage_mb or not node.storage_mb):
            return inf
        stored_mb += sum(sizes)

    def access_ms(function, node, name):
        (holders, leader), size_mb = placed[name], costs.collections[name].size_mb
        if leader:
            return 0 if node in ([leader] if function.writes else holders) else inf
        return min(
            2 * tree.latency_ms(node, at) + transfer_ms(size_mb, tree.bandwidth_mbps(node, at))
            for at in holders
        )

    def call_ms(function, source):
        return min(
            2 * tree.latency_ms(source, name)
            + function.exec_ms / node.speed
            + sum(access_ms(function, name, each) for each in function.collections)
            for name, node in tree.nodes.items()
        )

    clients = [each for each in costs.scenario.clients if each.rate]
    latency = sum(c.rate * call_ms(costs.functions[c.function], c.node) for c in clients)
    return latency / (costs.t_max or 1) + costs.scenario.alpha * stored_mb / (costs.s_max or 1)


@pytest.mark.parametrize("seed", range(20))
def test_both_formulations_equal_brute_force(irregular, seed):
    nodes, collections = (4, 2) if seed % 2 else (3, 3)
    scenario = irregular(seed, nodes, collections, functions=3, clients=4)
    expected = pytest.approx(brute_force(scenario), rel=1e-5)
    assert plan(scenario, "blp").objective == expected
    assert plan(scenario, "blp", formulation="literal").objective == expected


@pytest.mark.parametrize(
    "seed", [*range(25), *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(25, 300))]
)
def test_reduced_equals_literal(irregular, seed):
    scenario = irregular(seed, nodes=4 + seed % 5, clients=7)
    reduced, literal = plan(scenario, "blp"), plan(scenario, "blp", formulation="literal")
    assert reduced.status == literal.status == "optimal"
    figures = reduced.objective, reduced.bound, literal.bound
    assert figures == pytest.approx([literal.objective] * 3, rel=1e-5)


def test_as_many_idle_twins_are_kept_as_the_optimum_needs():
    twins = (Node(f"twin-{n}", "hub", latency_ms=1, storage_mb=1) for n in range(6))
    scenario = Scenario(
        nodes=(Node("cloud"), Node("hub", "cloud", latency_ms=50, storage_mb=0), *twins),
        collections=tuple(Collection(f"c{n}", "strong", 1) for n in range(4)),
        functions=tuple(Function(f"f{n}", reads=(f"c{n}",)) for n in range(4)),
        clients=tuple(Caller(f"f{n}", "hub", 1) for n in range(4)),
    )
    assert plan(scenario, "blp").latency == pytest.approx(4 * 2)


@pytest.mark.parametrize("factor", [1e-9, 1e9])
def test_the_optimum_does_not_depend_on_the_unit_of_rates(factor):
    scenario = generate(branching=3, clients=30, alpha=1)
    clients = tuple(replace(each, rate=each.rate * factor) for each in scenario.clients)
    rescaled = plan(replace(scenario, clients=clients), "blp")
    assert rescaled.objective == pytest.approx(plan(scenario, "blp").objective, rel=1e-5)


def test_a_literal_model_too_large_for_memory_is_refused():
    with pytest.raises(InputError, match=r"literal model has .* variables and would need"):
        plan(generate(branching=60, mix="er"), "blp", formulation="literal")


def test_a_time_limit_that_is_enough_still_gives_a_proof():
    scenario = generate(branching=3, clients=20, alpha=1)
    limited = plan(scenario, "blp", time_limit_s=60)
    assert limited.status == "optimal"
    assert limited.objective == pytest.approx(plan(scenario, "blp").objective, rel=1e-5)


def test_a_solve_that_is_cut_short_has_a_bound_and_is_not_called_optimal():
    scenario = generate(branching=7, mix="er")
    cut, optimum = (
        plan(scenario, "blp", time_limit_s=0.7, formulation="literal"),
        plan(scenario, "blp"),
    )
    assert cut.status == "feasible"
    assert cut.bound <= optimum.objective <= cut.objective * (1 + 1e-5)
    assert cut.objective <= plan(scenario, "cloud-only").objective


def own_model(threads):
    """What a user might solve in the process that plans."""
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", threads)
    highs.addVar(2, 5)
    highs.changeColCost(0, 1)
    highs.run()
    return highs.modelStatusToString(highs.getModelStatus())


@pytest.mark.parametrize("formulation", ["reduced", "literal"])
@pytest.mark.parametrize("time_limit_s", [None, 60])
def test_planning_and_a_users_own_highs_leave_each_other_alone(formulation, time_limit_s):
    scenario = Scenario(
        nodes=(Node("cloud"), Node("edge", "cloud", 30, 100, storage_mb=3)),
        collections=(Collection("a", size_mb=2), Collection("b", size_mb=2)),
        functions=(Function("f", reads=("a",)), Function("g", reads=("b",))),
        clients=(Caller("f", "edge", 5), Caller("g", "edge", 4)),
    )
    try:
        for _ in range(2):
            best = plan(scenario, "blp", formulation=formulation, time_limit_s=time_limit_s)
            assert best.status == "optimal"
            assert own_model(threads=3) == "Optimal"
    finally:
        highspy.Highs.resetGlobalScheduler(True)
