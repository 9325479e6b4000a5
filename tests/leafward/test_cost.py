import random
from itertools import product

import numpy as np
import pytest
from msgspec.structs import replace

from leafward.cost import CostModel, cloud_ms, complete, floor_ms, score, violations
from leafward.errors import InputError
from leafward.model import Caller, Collection, Function, Node, Scenario
from leafward.paths import Paths
from leafward.plan import Assignment, Plan
from leafward.tree import Tree, transfer_ms

SHOP = Scenario(
    nodes=(
        Node("edge", "fog", latency_ms=5, bandwidth_mbps=80, storage_mb=2, speed=0.5),
        Node("cloud", speed=2),
        Node("fog", "cloud", latency_ms=20, bandwidth_mbps=800, storage_mb=3),
        Node("bare", "fog", latency_ms=1, storage_mb=0),
    ),
    collections=(
        Collection("stock", "strong", 1),
        Collection("photos", "eventual", 2),
        Collection("empty"),
    ),
    functions=(
        Function("buy", writes=("stock",), exec_ms=10),
        Function("browse", reads=("stock", "photos"), exec_ms=100),
    ),
    clients=(
        Caller("buy", "edge", 1),
        Caller("browse", "edge", 1.5),
        Caller("browse", "edge", 0.5),
    ),
    alpha=0.5,
)
BUY = Assignment("buy", "edge", "fog")
BROWSE = Assignment("browse", "edge", "edge", {"photos": "cloud"})
PLAN = Plan(
    replicas={"stock": ("cloud", "fog", "edge"), "photos": ("cloud",), "empty": ("cloud",)},
    leaders={"stock": "fog"},
    schedule=(BUY, BROWSE),
)


def test_a_plan_costs_what_the_formulas_give():
    latency = 1 * (10 + 10) + 2 * (200 + 50 + 200)
    t_max = 1 * (50 + 5) + 2 * (200 + 50 + 200)
    assert CostModel(SHOP).t_max == pytest.approx(t_max)
    assert score(SHOP, PLAN) == pytest.approx((latency / t_max + 0.5 * 5 / 12, latency, 5))


def holding(**replicas):
    return {"replicas": {**PLAN.replicas, **replicas}}


@pytest.mark.parametrize(
    ("change", "fault"),
    [
        (holding(photos=()), "photos has no replica"),
        (holding(photos=("fog",)), "does not hold photos"),
        (holding(photos=("cloud", "cloud")), "listed twice"),
        (holding(photos=("cloud", "moon")), "no node moon"),
        (holding(other=("cloud",)), "no collection other"),
        (holding(photos=("cloud", "edge")), "edge holds replicas of 3 MB in 2 MB"),
        (holding(empty=("cloud", "bare")), "bare holds replicas of 0 MB in 0 MB"),
        (holding(stock=("cloud", "fog")), "which does not hold stock"),
        ({"leaders": {}}, "stock has no leader"),
        ({"leaders": {"stock": "bare"}}, "stock has no leader"),
        ({"leaders": {"stock": "fog", "photos": "cloud"}}, "photos is eventual"),
        ({"leaders": {"stock": "edge"}}, "does not lead stock"),
        ({"schedule": (BUY,)}, "browse from edge is not scheduled"),
        ({"schedule": (BUY, BUY, BROWSE)}, "scheduled twice"),
        ({"schedule": (replace(BUY, node="moon"), BROWSE)}, "does not exist"),
        ({"schedule": (replace(BUY, fetch={"photos": "cloud"}), BROWSE)}, "needlessly"),
        ({"schedule": (BUY, replace(BROWSE, fetch={}))}, "does not fetch photos"),
        ({"schedule": (BUY, replace(BROWSE, fetch={"photos": "fog"}))}, "does not fetch photos"),
    ],
)
def test_each_broken_constraint_is_named(change, fault):
    broken = replace(PLAN, **change)
    (found,) = violations(SHOP, broken)
    assert fault in found
    with pytest.raises(InputError, match=fault):
        score(SHOP, broken)


def test_only_the_root_may_lead_under_ack_cloud():
    stock, *others = SHOP.collections
    scenario = replace(SHOP, collections=(replace(stock, ack="cloud"), *others))
    assert "the root must lead it" in violations(scenario, PLAN)[0]


def test_a_bare_placement_gets_its_best_schedule():
    plan = complete(SHOP, {"stock": ["fog", "edge"]}, {"stock": "fog"})
    assert plan.replicas == PLAN.replicas
    assert plan.schedule == (BUY, Assignment("browse", "edge", "cloud"))
    assert plan.latency == pytest.approx(20 + 2 * 100)


def test_a_plan_survives_json():
    plan = CostModel(SHOP).scored(PLAN)
    assert Plan.from_json(plan.to_json()) == plan


@pytest.mark.parametrize("text", ["", "[]", '{"replicas": {}}', b"\xff"])
def test_what_is_not_a_plan_is_refused(text):
    with pytest.raises(InputError, match="not a plan"):
        Plan.from_json(text)


def random_tree(seed):
    rng = random.Random(seed)
    nodes = [Node("n0", speed=rng.uniform(0.5, 2))]
    for number in range(1, 1 + seed % 17):
        parent = rng.choice([0, number - 1, number - 1, rng.randrange(number)])
        link = rng.choice([0, 10, rng.uniform(1, 40)]), rng.choice([20, 88, 1000, np.inf])
        nodes.append(Node(f"n{number}", f"n{parent}", *link, speed=rng.uniform(0.5, 2)))
    return Tree(nodes)


@pytest.mark.parametrize("seed", range(51))
def test_passes_over_the_tree_agree_with_walking_every_path(seed):
    tree = random_tree(seed)
    paths, count = Paths(tree), len(tree.nodes)
    pairs = list(product(paths.names, repeat=2))
    trip = np.reshape([2 * tree.latency_ms(*pair) for pair in pairs], (count, count))
    per_mb = np.reshape([transfer_ms(1, tree.bandwidth_mbps(*p)) for p in pairs], (count, count))
    hops = np.reshape([len(tree.route(*pair)) for pair in pairs], (count, count))
    cost, sizes = np.random.default_rng(seed).uniform(0, 90, (count, 3)), np.array([0, 0.1, 3])

    for node in range(count):
        assert np.allclose(paths.reach(node), [hops[node], trip[node], per_mb[node]])
    totals = trip[:, :, None] + cost
    least, where = paths.cheapest(cost)
    assert np.allclose(least, totals.min(axis=1))
    assert np.array_equal(where, totals.argmin(axis=1))
    assert np.allclose(paths.dearest(cost), totals.max(axis=1))
    fetches = trip[:, :, None] + per_mb[:, :, None] * sizes
    assert np.allclose(paths.dearest_fetch(sizes), fetches.max(axis=1))
    assert np.allclose(paths.total_round_trip(dict(enumerate(cost[:, 0]))), trip @ cost[:, 0])


@pytest.mark.parametrize(
    ("exec_ms", "floor", "at_cloud"), [(0, 0, 50), (20, 30, 60), (200, 150, 150)]
)
def test_a_longer_call_has_its_floor_on_a_faster_node(exec_ms, floor, at_cloud):
    tree, function = Tree(SHOP.nodes), Function("f", exec_ms=exec_ms)
    assert floor_ms(tree, function, "edge") == pytest.approx(floor)
    assert cloud_ms(tree, function, "edge") == pytest.approx(at_cloud)
