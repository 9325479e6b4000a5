import os
import signal
import threading
from math import inf, nan
from pathlib import Path

import psutil
import pytest
from msgspec.structs import replace

from controller.planners import NAMES, plan
from controller.planners.baselines import cloud_data, cloud_only
from controller.planners.registry import find
from deploy.experiment.inputs.generate import generate
from leafward.cost import violations
from leafward.errors import InputError, LeafwardError
from leafward.model import Caller, Node

EXAMPLE = Path(__file__).parents[3] / "examples" / "planner" / "fog_first.py"
SMALL = generate(branching=2, functions=4, collections=4, clients=12)


def with_all(part, **changes):
    """The root keeps its figures."""
    items = getattr(SMALL, part)
    kept = items[:1] if part == "nodes" else ()
    return replace(SMALL, **{part: (*kept, *(replace(e, **changes) for e in items[len(kept) :]))})


def on_nodes(*nodes):
    clients = tuple(replace(each, node=nodes[-1].name) for each in SMALL.clients)
    return replace(SMALL, nodes=nodes, clients=clients)


DEGENERATE = {
    "no clients": replace(SMALL, clients=()),
    "no rate": with_all("clients", rate=0.0),
    "no application": replace(SMALL, clients=(), functions=(), collections=()),
    "no data": replace(with_all("functions", reads=(), writes=()), collections=()),
    "no size": with_all("collections", size_mb=0.0),
    "ack cloud": with_all("collections", ack="cloud"),
    "no storage": with_all("nodes", storage_mb=0.0),
    "no limits": with_all("nodes", storage_mb=inf, bandwidth_mbps=inf),
    "no latency": with_all("nodes", latency_ms=0.0, bandwidth_mbps=inf, speed=1.1),
    "nothing costs": replace(
        with_all("nodes", latency_ms=0.0, bandwidth_mbps=inf),
        functions=with_all("functions", exec_ms=0.0).functions,
    ),
    "alpha 0": replace(SMALL, alpha=0.0),
    "one node": on_nodes(Node("only")),
    "chain": on_nodes(Node("0"), *(Node(str(n + 1), str(n), 3, 90, 1) for n in range(30))),
    "star": on_nodes(Node("0"), *(Node(str(n + 1), "0", 3, 90, 1) for n in range(30))),
}


@pytest.mark.parametrize("cloud_copy", [True, False])
@pytest.mark.parametrize("kind", DEGENERATE)
def test_every_plan_is_feasible_and_none_beats_the_optimum(kind, cloud_copy):
    scenario = replace(DEGENERATE[kind], cloud_copy=cloud_copy)
    plans = {name: plan(scenario, name) for name in NAMES}
    plans["again"] = plan(scenario, "refine", current=plans["gv"])
    assert plans["blp"].status == "optimal"
    assert plans["blp"].bound == pytest.approx(plans["blp"].objective, rel=1e-5)
    for name, each in plans.items():
        assert violations(scenario, each) == []
        assert each.objective >= plans["blp"].objective * (1 - 1e-5), name


@pytest.mark.parametrize("planner", NAMES)
def test_with_no_demand_everything_is_at_the_root(planner):
    result = plan(replace(SMALL, clients=(), cloud_copy=False), planner)
    assert set(result.replicas.values()) == {("cloud",)}


def test_a_users_planner_is_found_by_file_or_module(monkeypatch):
    by_file = plan(SMALL, f"{EXAMPLE}:fog_first", time_limit_s=60)
    assert by_file.objective < plan(SMALL, "cloud-only").objective
    monkeypatch.chdir(EXAMPLE.parent)
    monkeypatch.syspath_prepend("nowhere")  # So that the path is put back afterwards.
    assert plan(SMALL, "fog_first:fog_first").replicas == by_file.replicas


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"planner": "best"}, "no planner 'best': use blp, gv"),
        ({"planner": "missing:name"}, "No module named 'missing'"),
        ({"planner": "missing.py:name"}, "cannot load"),
        ({"planner": "math:pi"}, "math has no function pi"),
        ({"planner": "blp", "formulation": "exact"}, "no formulation"),
        ({"planner": "gv", "formulation": "literal"}, "only blp"),
        ({"planner": "gv", "time_limit_s": 0}, "above 0"),
        ({"planner": "gv", "time_limit_s": nan}, "above 0"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    with pytest.raises(InputError, match=message):
        plan(SMALL, **arguments)


@pytest.mark.parametrize("time_limit_s", [None, 60])
@pytest.mark.parametrize(
    ("planner", "message"),
    [
        (lambda task: 1 / 0, r"raised ZeroDivisionError.* at .*test_entry.py"),
        (lambda task: None, "gave NoneType, not a Plan"),
        (lambda task: iter(()), "gave no plan"),
        (lambda task: replace(cloud_only(task), schedule=()), "at fault.*not scheduled"),
        (
            lambda task: replace(cloud_only(task), schedule=[("f", "a", "b")]),
            r"at fault.*schedule\[0\]",
        ),
    ],
)
def test_a_faulty_planner_is_explained(planner, message, time_limit_s):
    with pytest.raises(LeafwardError, match=message):
        plan(SMALL, planner, time_limit_s=time_limit_s)


def test_a_planner_does_not_score_itself():
    boast = plan(SMALL, lambda task: replace(cloud_only(task), objective=0.0, latency=0.0))
    assert boast.objective == plan(SMALL, "cloud-only").objective


def hang(task):
    threading.Event().wait()


def test_a_planner_that_never_ends_is_killed_and_its_last_plan_counts():
    def stuck(task):
        yield cloud_data(task)
        hang(task)

    before = psutil.Process().children()
    assert plan(SMALL, stuck, time_limit_s=1.5).schedule == plan(SMALL, "cloud-data").schedule
    assert psutil.Process().children() == before


def test_with_no_plan_in_time_the_one_in_force_stands_and_takes_new_calls():
    current = plan(SMALL, "gv")
    everywhere = (Caller(f.name, node.name, 1) for f in SMALL.functions for node in SMALL.nodes)
    busier = replace(SMALL, clients=tuple(everywhere))
    assert plan(busier, hang, time_limit_s=0.05, current=current).replicas == current.replicas
    assert plan(busier, hang, time_limit_s=0.05).replicas == plan(SMALL, "cloud-only").replicas


def test_a_planner_whose_process_dies_is_reported():
    with pytest.raises(LeafwardError, match="process died"):
        plan(SMALL, lambda task: os.kill(os.getpid(), signal.SIGKILL), time_limit_s=60)


@pytest.mark.parametrize("name", NAMES)
def test_a_built_in_planner_keeps_its_name_when_given_as_a_function(name):
    assert plan(SMALL, find(name)).planner == name
