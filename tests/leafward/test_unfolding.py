import pytest
from msgspec.structs import replace

from controller.planners import plan
from controller.planners.baselines import standing
from controller.planners.table import describe
from controller.planners.task import Task
from leafward.cost import CostModel, violations
from leafward.model import Caller, Collection, Function, Node, Scenario
from leafward.plan import Plan
from leafward.settings import Tuning

SHOP = Scenario(
    nodes=(Node("cloud"), Node("east", "cloud", 20), Node("west", "cloud", 20)),
    collections=(
        Collection("carts", "strong", 0.001, partitioned=True),
        Collection("seen", "eventual", 0.001, partitioned=True),
        Collection("stock", "strong", 0.001),
    ),
    functions=(
        Function("add", writes=("carts",)),
        Function("look", reads=("stock",), writes=("seen",)),
    ),
    clients=(
        Caller("add", "east", 1, partition="a/b"),
        Caller("add", "west", 8, partitions=2),
        Caller("add", "east", 0.5, partition="quiet"),
    ),
    tuning=Tuning(partitions_planned=3),
)


@pytest.mark.parametrize("planner", ["blp", "gv", "refine"])
def test_the_busiest_partitions_are_led_where_they_are_written(planner):
    made = plan(SHOP, planner)
    assert made.leaders == {
        "carts/a/b": "east",
        "carts/client-2-1": "west",
        "carts/client-2-2": "west",
        "stock": "cloud",
    }
    assert made.unplanned_rate == 0.5
    assert not violations(SHOP, Plan.from_json(made.to_json()))
    text = describe(SHOP, made)
    assert "carts (3 partitions)" in text
    assert "Only the 3 busiest" in text
    assert "client-2" not in text


def test_countless_partitions_stay_at_the_root_and_still_draw_a_whole_leader():
    made = plan(replace(SHOP, clients=(Caller("look", "west", 5, partitions=10**15),)), "blp")
    assert len(made.replicas) == 1 + 3
    assert made.unplanned_rate == pytest.approx(5)
    assert made.leaders == {"stock": "west"}


def test_the_plan_in_force_stands_while_partitions_come_and_go():
    later = replace(SHOP, clients=(SHOP.clients[0], Caller("add", "west", 1, partition="new")))
    kept = standing(Task(costs=CostModel(later), current=plan(SHOP, "blp")))
    assert kept.leaders == {"carts/a/b": "east", "carts/new": "cloud", "stock": "cloud"}
