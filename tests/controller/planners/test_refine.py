import statistics
from pathlib import Path
from runpy import run_path

import numpy as np
import pytest
from msgspec.structs import replace

from controller.planners import plan
from controller.planners.choices import Choices
from controller.planners.demands import Demands
from controller.planners.ledger import Ledger
from controller.planners.search import Search
from deploy.experiment.inputs.generate import generate
from leafward.cost import CostModel, complete
from leafward.model import Caller, Collection, Function, Node, Scenario

ONE_CLIENT = Scenario(
    nodes=(
        Node("cloud"),
        Node("east", "cloud", latency_ms=30, bandwidth_mbps=80, storage_mb=1),
        Node("west", "cloud", latency_ms=30, bandwidth_mbps=80, storage_mb=1),
    ),
    collections=(Collection("map", size_mb=1),),
    functions=(Function("look", reads=("map",)),),
    clients=(Caller("look", "east", 1),),
)


def test_refine_is_near_the_optimum_and_never_behind_the_others(irregular):
    gaps = []
    for seed in range(20):
        scenario = irregular(seed, nodes=10)
        best, ours, *others = (
            plan(scenario, name).objective for name in ("blp", "refine", "gv", "cloud-only")
        )
        assert best * (1 - 1e-5) <= ours <= min(others), f"seed {seed}"
        gaps.append(ours / best - 1 if best else ours)
    assert statistics.median(gaps) <= 0.005
    assert max(gaps) <= 0.01


@pytest.mark.parametrize("seed", [1009, 1023, 1229])
def test_refine_leaves_a_local_optimum_that_is_many_replicas_from_the_best(seed):
    scenario = run_path(Path(__file__).parents[3] / "benchmarks" / "ragged.py")["ragged"](seed)
    assert plan(scenario, "refine").objective <= 1.01 * plan(scenario, "blp").objective


@pytest.mark.parametrize("width", [None, 2, 1])
@pytest.mark.parametrize("seed", range(8))
def test_the_search_keeps_true_accounts_however_narrow_its_choices(irregular, seed, width):
    scenario = irregular(seed, nodes=14, clients=20)
    demands = Demands(CostModel(scenario))
    choices = Choices(demands, width=width, limit=10**6)
    ledger = Ledger(choices)
    search = Search(ledger, lambda: True)
    search.fill()
    search.descend()
    search.shake(ledger.work + 3_000)
    search.wander(ledger.work + 3_000)
    assert ledger.cost == pytest.approx([ledger.cheapest(d)[0] for d in range(demands.count)])
    booked = demands.fixed_cost() + sum(ledger.cost) + choices.sites.cost[ledger.holding()].sum()
    actual = demands.costs.score(demands.costs.complete(*choices.placement(ledger.holding())))
    assert actual.objective * demands.costs.t_max <= booked * (1 + 1e-9)


def test_a_replica_outlasts_a_quiet_window_but_not_a_long_silence():
    busy = plan(ONE_CLIENT, "refine", current=plan(ONE_CLIENT, "cloud-only"))
    quiet = replace(ONE_CLIENT, clients=())
    assert plan(quiet, "refine", current=busy).replicas == {"map": ("cloud", "east")}
    assert plan(quiet, "refine", current=busy, elapsed_s=3600).replicas == {"map": ("cloud",)}


def test_new_demand_is_served_at_once():
    before = plan(ONE_CLIENT, "refine")
    moved = replace(ONE_CLIENT, clients=(Caller("look", "west", 1),))
    assert plan(moved, "refine", current=before).latency == 0


def test_a_copy_that_would_not_pay_for_itself_is_not_made():
    rare = replace(ONE_CLIENT, clients=(Caller("look", "east", 0.002),))
    held = plan(rare, "refine")
    assert held.replicas == {"map": ("cloud", "east")}
    assert plan(rare, "refine", current=held).replicas == held.replicas
    assert plan(rare, "refine", current=plan(rare, "cloud-only")).replicas == {"map": ("cloud",)}


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_in_force_may_be_for_another_tree_and_application(irregular, seed):
    earlier = irregular(seed + 100, nodes=12, collections=5, functions=7)
    current = plan(earlier, "refine", current=plan(earlier, "gv"))
    scenario = irregular(seed)
    replanned = plan(scenario, "refine", current=current)
    assert replanned.objective >= plan(scenario, "blp").objective * (1 - 1e-5)


def test_noisy_counts_make_gv_flap_and_not_refine():
    scenario = generate(branching=3, clients=40)
    costs, rates = CostModel(scenario), np.array([each.rate for each in scenario.clients])
    counts = np.random.default_rng(0).poisson(rates * 2, (76, len(rates)))

    def replay(planner):
        current, copied_mb, latency = plan(scenario, "cloud-only"), 0, 0
        for step in range(60):
            seen = zip(scenario.clients, counts[step : step + 16].sum(axis=0) / 32, strict=True)
            clients = tuple(replace(client, rate=float(rate)) for client, rate in seen)
            before, observed = current, replace(scenario, clients=clients)
            current = plan(observed, planner, current=before)
            if step >= 20:
                for name, nodes in current.replicas.items():
                    new = set(nodes) - set(before.replicas[name])
                    copied_mb += len(new) * costs.collections[name].size_mb
                latency += complete(scenario, current.replicas, current.leaders).latency
        return copied_mb, latency

    (our_mb, our_latency), (gv_mb, gv_latency) = replay("refine"), replay("gv")
    assert our_mb <= gv_mb / 4
    assert our_latency <= gv_latency
