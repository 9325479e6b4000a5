from statistics import fmean, pstdev

import numpy as np
import pytest
from msgspec.structs import replace

from deploy.experiment.inputs.schedule import at_rate, plan_calls
from deploy.experiment.load.workload import Workload
from leafward.errors import InputError
from leafward.model import Caller, Collection, Function, Node, Scenario

NODES = (Node("cloud"), *(Node(name, "cloud") for name in "abc"))
FUNCTIONS = (Function("synthetic"), Function("real", handler="app.py:real"))


def scenario(*clients):
    return Scenario(nodes=NODES, functions=FUNCTIONS, clients=clients)


def test_arrivals_are_poisson_at_the_clients_rate():
    calls = plan_calls(scenario(Caller("synthetic", "a", 50)), 400, seed=1)
    gaps = np.diff([call.planned_s for call in calls]).tolist()
    assert fmean(gaps) == pytest.approx(1 / 50, rel=0.03)
    assert pstdev(gaps) == pytest.approx(1 / 50, rel=0.03)
    assert min(gaps) >= 0
    assert calls[-1].planned_s < 400


def test_a_client_keeps_its_calls_when_the_run_grows():
    first = Caller("synthetic", "a", 5)
    alone = plan_calls(scenario(first), 10, seed=3)
    among = plan_calls(scenario(first, first), 20, seed=3)
    assert [c for c in among if c.client == "client-1" and c.planned_s < 10] == alone
    assert len({call.planned_s for call in among}) == len(among)
    assert plan_calls(scenario(first), 10, seed=4) != alone


def test_a_moving_client_cycles_through_its_stops():
    client = Caller("synthetic", "a", 20, moves_to=("b", "c"), move_every_s=2)
    stops = {(int(c.planned_s // 2), c.source) for c in plan_calls(scenario(client), 8, seed=0)}
    assert stops == {(0, "a"), (1, "b"), (2, "c"), (3, "a")}


def test_only_a_synthetic_function_is_told_who_calls():
    clients = Caller("synthetic", "a", 9), Caller("real", "a", 9), Caller("synthetic", "a", 9, 0)
    payloads = {c.client: c.payload for c in plan_calls(scenario(*clients), 5, seed=0)}
    assert payloads == {"client-1": {"client": "client-1"}, "client-2": None, "client-3": 0}


def test_a_rate_keeps_the_clients_proportions():
    scaled = at_rate(scenario(Caller("real", "a", 1), Caller("real", "b", 3)), 100)
    assert [client.rate for client in scaled.clients] == [25, 75]


@pytest.mark.parametrize(
    ("arguments", "rate", "cause"),
    [
        ({"duration_s": 0}, 1, "--duration"),
        ({"duration_s": float("inf")}, 1, "--duration"),
        ({"rate": float("nan")}, 1, "--rate"),
        ({"rate": 1e9}, 1, "lower the rate"),
        ({}, 0, "nothing would be called"),
    ],
)
def test_a_load_that_cannot_run_is_refused(arguments, rate, cause):
    with pytest.raises(InputError, match=cause):
        Workload(**arguments).plan(scenario(Caller("real", "a", rate)), seed=0)


def test_clients_name_their_partitions_and_call_at_the_same_times_as_without():
    clients = [Caller("synthetic", "a", 20) for _ in range(3)] + [Caller("real", "a", 20)]
    plain = scenario(*clients)
    clients[:2] = replace(clients[0], partition="alice"), replace(clients[1], partitions=3)
    partitioned = replace(
        scenario(*clients),
        collections=(Collection("carts", partitioned=True),),
        functions=(Function("synthetic", reads=("carts",)), FUNCTIONS[1]),
    )
    calls = plan_calls(partitioned, 5, seed=1)
    assert {(call.client, call.partition) for call in calls} == {
        ("client-1", "alice"),
        *(("client-2", f"client-2-{n}") for n in (1, 2, 3)),
        ("client-3", "client-3"),
        ("client-4", None),
    }
    assert [replace(call, partition=None) for call in calls] == plan_calls(plain, 5, seed=1)
