"""The controller's rounds, on simulated trees."""

import os
import subprocess
import sys
from collections import Counter
from contextlib import contextmanager

import pytest
from msgspec.structs import replace

from controller.survey import Survey
from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import at_rate, plan_calls
from deploy.experiment.results import PlannedCall
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.sim.controller import SimulatedController
from deploy.experiment.sim.run import Clients, simulate
from leafward.application import bundle
from leafward.model import Caller, Collection, Fault, Function, Node, Scenario
from leafward.settings import Tuning
from leafward.values import unpack

SMALL = Scenario(
    nodes=(Node("cloud"), Node("fog", "cloud", 40, 1000, 50), Node("edge", "fog", 10, 80, 30)),
    collections=(Collection("seats", "strong", 0.01), Collection("maps", "eventual", 0.01)),
    functions=(Function("book", writes=("seats",)), Function("draw", reads=("maps",))),
    clients=(Caller("book", "edge", 2), Caller("draw", "edge", 2)),
    tuning=Tuning(window_s=4),
)


@contextmanager
def controlled(scenario, planner, **settings):
    with Cluster(scenario.nodes, bundle(scenario, "planned")) as cluster:
        cluster.start()
        controller = SimulatedController(cluster, planner, **{"solve_time_s": 0.05} | settings)
        controller.introduce()
        yield cluster, controller


def play(cluster, scenario, duration_s):
    clients = Clients(cluster, plan_calls(scenario, duration_s, seed=1))
    cluster.run_for(duration_s)
    return clients


def version(cluster, node="cloud"):
    return cluster.state(node)["counters"]["plan"]["version"]


@pytest.mark.parametrize("planner", ["blp", "gv", "refine"])
def test_changing_plans_and_a_restart_fail_no_call_and_lose_no_write(planner):
    scenario = generate(branching=3, clients=12, moving=True, move_every_s=5, writer_share=0.5)
    collections = tuple(replace(c, size_mb=c.size_mb / 10) for c in scenario.collections)
    scenario = at_rate(replace(scenario, collections=collections, tuning=Tuning(window_s=4)), 20)
    with controlled(scenario, planner) as (cluster, controller):
        cluster.timeline.after(8, controller.inject, Fault(0, "kill", "controller"))
        cluster.timeline.after(13, controller.inject, Fault(0, "restart", "controller"))
        clients = play(cluster, scenario, 30)
        cluster.run_for(15)
        assert all(each.ok for each in clients.results())
        assert version(cluster) > 8
        assert not cluster.warnings

        plan, (replicas, leaders) = controller.logic.plan, cluster.placement()
        assert leaders == plan.leaders
        assert {c: set(at) for c, at in replicas.items()} == {
            c: set(at) for c, at in plan.replicas.items()
        }

        writes = {function.name: function.writes for function in scenario.functions}
        made = Counter(
            (name, f"client-{each.call.client}")
            for each in clients.results()
            for name in writes[each.call.function]
        )
        assert made.total() > 50
        for (name, key), total in made.items():
            assert unpack(cluster.cores()["cloud"].inspection.contents(name)[key]) == total


def test_the_plan_stays_with_no_demand_and_across_a_restart():
    with controlled(SMALL, "gv") as (cluster, controller):
        play(cluster, SMALL, 5)
        cluster.run_for(10)
        before = version(cluster), cluster.placement()
        assert before[1][0] != {"seats": ["cloud"], "maps": ["cloud"]}
        controller.inject(Fault(0, "restart", "controller"))
        cluster.run_for(20)
        assert (version(cluster), cluster.placement()) == before


def test_an_unchanged_plan_is_not_sent_again():
    with controlled(replace(SMALL, tuning=Tuning()), "blp") as (cluster, _):
        play(cluster, SMALL, 6)
        settled = version(cluster)
        play(cluster, SMALL, 10)
        assert version(cluster) == settled > 1


def test_versions_rise_even_past_a_root_that_has_lost_its_plan():
    with controlled(SMALL, "blp") as (cluster, controller):
        play(cluster, SMALL, 5)
        before = version(cluster, "edge")
        controller.kill()
        cluster.inject(Fault(0, "kill", "cloud"))
        del cluster.hosts["cloud"].records["node"]["policy"]
        cluster.inject(Fault(0, "restart", "cloud"))
        controller.start()
        play(cluster, SMALL, 5)
        assert version(cluster) == version(cluster, "edge") > before


def test_a_node_that_joins_is_planned_for_and_one_that_is_away_is_not():
    with controlled(SMALL, "blp") as (cluster, controller):
        cluster.add(Node("new", "fog", 10, 80, 30)).start()
        cluster.inject(Fault(0, "cut", "edge"))
        play(cluster, replace(SMALL, clients=(Caller("book", "new", 5),)), 8)
        assert list(controller.orders.nodes) == ["cloud", "fog", "new"]
        assert cluster.placement()[1] == {"seats": "new"}


def test_a_new_controller_gives_its_planner_the_placement_that_it_finds(tmp_path):
    (tmp_path / "keep.py").write_text(
        "def plan(task):\n"
        "    return task.costs.complete(task.current.replicas, task.current.leaders)\n"
    )
    with controlled(SMALL, "blp") as (cluster, first):
        play(cluster, SMALL, 6)
        first.kill()
        found = cluster.placement()
        assert found[1] == {"seats": "edge"}
        second = SimulatedController(cluster, "keep.py:plan", folder=str(tmp_path))
        second.start()
        play(cluster, SMALL, 5)
        assert second.orders.nodes["edge"].lead == ("seats",)
        assert cluster.placement() == found


def test_the_scenario_has_the_measured_rates_and_the_trees_figures():
    with controlled(replace(SMALL, tuning=Tuning(window_s=10)), "gv") as (cluster, _):
        Clients(cluster, [PlannedCall(n / 4, "one", "draw", "edge") for n in range(80)])
        cluster.run_for(20)
        reports = {
            name: core.inspection.demand(cluster.hosts[name].clock)
            for name, core in cluster.cores().items()
        }
    scenario = Survey(reports).scenario()
    assert set(scenario.nodes) == set(SMALL.nodes)
    assert scenario.functions == SMALL.functions
    ((function, node, rate),) = [(c.function, c.node, c.rate) for c in scenario.clients]
    assert (function, node, rate) == ("draw", "edge", pytest.approx(4, rel=0.05))


def test_the_scenario_has_the_trees_budgets_and_its_coreless_functions():
    nodes = (*SMALL.nodes[:2], replace(SMALL.nodes[2], cores=2))
    bounded = replace(SMALL, nodes=nodes, tuning=Tuning(utilisation=0.5))
    with controlled(bounded, "gv") as (cluster, _):
        cluster.run_for(1)
        reports = {
            name: core.inspection.demand(cluster.hosts[name].clock)
            for name, core in cluster.cores().items()
        }
    reports["cloud"]["coreless"] = ["draw"]
    scenario = Survey(reports).scenario()
    assert set(scenario.nodes) == set(nodes)
    assert (scenario.tuning.utilisation, scenario.coreless) == (0.5, ("draw",))


@pytest.mark.parametrize("solve_time_s", [0.0, 3.0])
def test_a_plan_takes_the_gather_the_solve_time_and_the_scatter(solve_time_s):
    with controlled(SMALL, "blp") as (cluster, first):
        first.kill()
        play(cluster, SMALL, 2)
        began = cluster.now
        SimulatedController(cluster, "blp", solve_time_s=solve_time_s).start()
        assert cluster.run_for(10, lambda: version(cluster, "edge") > 1)
        assert cluster.now - began == pytest.approx(3 * 0.05 + solve_time_s, abs=0.002)


@pytest.mark.parametrize(("every_s", "rounds"), [(0, 33), (2, 5)])
def test_rounds_are_periodic_or_back_to_back(every_s, rounds):
    with controlled(SMALL, "gv", replan_every_s=every_s, solve_time_s=0.19) as (cluster, each):
        plans = []

        def note():
            if not plans or plans[-1] is not each.logic.plan:
                plans.append(each.logic.plan)

        Clients(cluster, plan_calls(SMALL, 15, seed=1))
        cluster.run_for(3)
        cluster.run_for(10, note)
        assert len(plans) - 1 == pytest.approx(rounds, abs=1)


def test_a_paused_controller_waits_and_goes_on():
    with controlled(SMALL, "gv") as (cluster, controller):
        controller.inject(Fault(0, "pause", "controller"))
        play(cluster, SMALL, 6)
        assert version(cluster) == 1
        controller.inject(Fault(0, "resume", "controller"))
        cluster.run_for(1)
        assert version(cluster) == 2


def run(policy, scenario=SMALL, **settings):
    calls = plan_calls(scenario, 10, seed=1)
    return simulate(scenario, calls, policy=policy, seed=1, duration_s=10, **settings)


@pytest.mark.parametrize(("policy", "drawer"), [("cloud-only", "cloud"), ("cloud-data", "edge")])
def test_a_baseline_holds_from_the_first_call(policy, drawer):
    result = run(policy)
    ran = {(each.call.function, each.node) for each in result.calls}
    assert ran == {("book", "cloud"), ("draw", drawer)}
    assert result.samples[-1].copied_mb == 0


def test_a_planner_that_fails_is_reported_and_the_tree_serves(tmp_path):
    (tmp_path / "mine.py").write_text("def plan(task):\n    return 1 / 0\n")
    result = run("planner:mine.py:plan", replace(SMALL, folder=str(tmp_path)))
    assert all(each.ok for each in result.calls)
    (warning,) = result.warnings
    assert "ZeroDivisionError" in warning


def test_a_scenario_may_kill_the_controller_under_any_policy():
    scenario = replace(SMALL, faults=(Fault(0, "kill", "controller"),))
    planned, other = run("gv", scenario), run("av", scenario)
    assert (planned.faults, planned.samples[-1].copied_mb) == (scenario.faults, 0)
    assert other.faults == ()
    assert "runs no controller" in other.warnings[0]


REPEAT = """
import hashlib, msgspec
from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import at_rate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.sim.run import simulate
scenario = at_rate(generate(branching=3, clients=20), 10)
calls = plan_calls(scenario, 10, 1)
for policy in "blp", "gv", "refine":
    result = simulate(scenario, calls, policy=policy, seed=1, duration_s=10, solve_time_s=0.1)
    assert result.samples[-1].copied_mb
    print(hashlib.sha256(msgspec.json.encode(result)).hexdigest())
"""


def test_a_fixed_solve_time_repeats_to_the_byte_in_another_process():
    first, second = (
        subprocess.check_output(
            [sys.executable, "-c", REPEAT], env=os.environ | {"PYTHONHASHSEED": hash_seed}
        )
        for hash_seed in "12"
    )
    assert first == second


CARTS = replace(
    SMALL,
    collections=(Collection("carts", "strong", 0.001, partitioned=True),),
    functions=(Function("add", writes=("carts",)),),
    clients=(Caller("add", "edge", 5, partition="a/b"), Caller("add", "fog", 5, partition="bob")),
    tuning=Tuning(window_s=4, partitions_planned=2),
)


def led(cluster, node):
    return cluster.state(node)["partitions"]["carts"]["led"]


@pytest.mark.parametrize("planner", ["blp", "refine"])
def test_the_busiest_partitions_are_planned_among_any_number_of_names(planner):
    noisy = replace(CARTS, clients=(*CARTS.clients, Caller("add", "edge", 8, partitions=10**9)))
    with controlled(noisy, planner) as (cluster, controller):
        clients = play(cluster, noisy, 15)
        plan = controller.logic.plan
        assert plan.leaders == {"carts/a/b": "edge", "carts/bob": "fog"}
        assert plan.unplanned_rate > 4
        assert cluster.state("edge")["partitions"]["carts"]["held"] == 1
        report = cluster.cores()["edge"].inspection.demand(cluster.hosts["edge"].clock)
        assert len(report["partitions"]["add"]) == 2
        cluster.run_for(1)
        results = clients.results()
        assert all(each.ok for each in results)
        late = {(r.call.partition, r.node) for r in results if r.call.planned_s > 10}
        assert {pair for pair in late if pair[1] != "cloud"} == {("a/b", "edge"), ("bob", "fog")}


def test_a_partition_that_drops_out_of_the_plan_goes_back_to_the_root():
    with controlled(CARTS, "blp") as (cluster, controller):
        play(cluster, CARTS, 8)
        controller.inject(Fault(0, "restart", "controller"))
        assert (led(cluster, "edge"), led(cluster, "fog")) == (1, 1)
        play(cluster, replace(CARTS, clients=CARTS.clients[1:]), 15)
        assert (led(cluster, "edge"), led(cluster, "fog")) == (0, 1)
        assert cluster.state("edge")["partitions"]["carts"]["held"] == 0
