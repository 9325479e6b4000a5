"""Seeded scenarios of every shape, with the awkward figures mixed in."""

import csv
import random
from math import inf
from pathlib import Path

import pytest

from leafward.model import Caller, Collection, Function, Node, Scenario

CASES = Path(__file__).parents[4] / "shared" / "cases"


def _nodes(rng, count, awkward):
    shape = rng.choice(["any", "any", "chain", "star", "twins"])
    nodes = [Node("n0", speed=rng.uniform(0.5, 2))]
    for number in range(1, count):
        if shape == "twins" and number > 2 and rng.random() < 0.7:
            like = nodes[-1]
            figures = like.latency_ms, like.bandwidth_mbps, like.storage_mb, like.speed
            nodes.append(Node(f"n{number}", like.parent, *figures))
            continue
        parent = {"chain": number - 1, "star": 0}.get(shape, rng.randrange(number))
        nodes.append(
            Node(
                f"n{number}",
                f"n{parent}",
                latency_ms=awkward(rng.uniform(1, 40), 0.0),
                bandwidth_mbps=awkward(rng.choice([20, 88, 300, rng.uniform(10, 1000)]), inf),
                storage_mb=awkward(rng.uniform(0.3, 4), 0.0, inf),
                speed=rng.choice([1.0, rng.uniform(0.5, 2)]),
            )
        )
    rng.shuffle(nodes)
    return tuple(nodes)


def _function(rng, name, collections, awkward):
    strong = [each.name for each in collections if each.strong]
    eventual = [each.name for each in collections if not each.strong]
    used = rng.sample(eventual, min(len(eventual), rng.choice([0, 1, 1, 2, 2, 3])))
    used += rng.sample(strong, min(len(strong), rng.randrange(2)))
    rng.shuffle(used)
    written = rng.choice([0, 0, 1, 2])
    exec_ms = awkward(rng.expovariate(1 / 150), 0.0)
    return Function(name, None, tuple(used[written:]), tuple(used[:written]), exec_ms)


def irregular_scenario(seed, nodes=9, collections=4, functions=5, clients=10):
    rng = random.Random(seed)

    def awkward(usual, *odd):
        return rng.choice(odd) if rng.random() < 0.15 else usual

    tree = _nodes(rng, nodes, awkward)
    data = tuple(
        Collection(
            f"c{number}",
            rng.choice(["strong", "eventual", "eventual"]),
            awkward(rng.expovariate(1), 0.0),
            awkward("leader", "cloud"),
        )
        for number in range(collections)
    )
    code = tuple(_function(rng, f"f{number}", data, awkward) for number in range(functions))
    sources = rng.sample(tree, rng.randint(1, nodes))
    load = tuple(
        Caller(rng.choice(code).name, rng.choice(sources).name, awkward(rng.expovariate(1), 0.0))
        for _ in range(clients)
    )
    alpha, cloud_copy = rng.choice([0, 0.01, 0.3, 1]), rng.random() < 0.5
    return Scenario(
        nodes=tree,
        collections=data,
        functions=code,
        clients=load,
        alpha=alpha,
        cloud_copy=cloud_copy,
    )


@pytest.fixture
def irregular():
    return irregular_scenario


def pytest_generate_tests(metafunc):
    """`case` is a row of optima.csv, with the scenario's `path`."""
    if "case" not in metafunc.fixturenames:
        return
    if not CASES.is_dir():
        absent = pytest.mark.skip(reason="the cases with proved optima are not at ../shared/cases")
        metafunc.parametrize("case", [pytest.param(None, marks=absent)])
        return
    with (CASES / "optima.csv").open() as file:
        rows = [{**row, "path": CASES / row["case"]} for row in csv.DictReader(file)]
    metafunc.parametrize("case", rows, ids=[row["case"] for row in rows])
