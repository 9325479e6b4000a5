"""Small irregular trees with tight storage, where a local search is most easily trapped."""

from random import Random

from leafward.model import Caller, Collection, Function, Node, Scenario


def ragged(seed: int) -> Scenario:
    rng = Random(seed)
    nodes = [Node("n0", speed=rng.uniform(0.5, 2))]
    nodes += (_node(rng, number) for number in range(1, rng.randint(6, 16)))
    collections = [
        Collection(f"c{n}", "strong" if rng.random() < 0.3 else "eventual", rng.uniform(0.1, 3))
        for n in range(rng.randint(3, 7))
    ]
    functions = [_function(rng, f"f{n}", collections) for n in range(rng.randint(3, 8))]
    clients = (
        Caller(rng.choice(functions).name, rng.choice(nodes[1:]).name, rng.expovariate(1))
        for _ in range(rng.randint(6, 20))
    )
    return Scenario(
        nodes=tuple(nodes),
        collections=tuple(collections),
        functions=tuple(functions),
        clients=tuple(clients),
        alpha=rng.choice([0.01, 0.1, 0.5, 1]),
        cloud_copy=rng.random() < 0.5,
    )


def _node(rng: Random, number: int) -> Node:
    return Node(
        f"n{number}",
        f"n{rng.randrange(max(number - 4, 0), number)}",
        latency_ms=rng.uniform(1, 40),
        bandwidth_mbps=rng.choice([20, 88, 300, 1000]),
        storage_mb=0 if rng.random() < 0.25 else rng.uniform(1, 5),
        speed=rng.uniform(0.5, 2),
    )


def _function(rng: Random, name: str, collections: list[Collection]) -> Function:
    drawn = rng.sample(collections, rng.choice([0, 1, 2, 2, 3, 3]))
    strong = [each.name for each in drawn if each.strong]
    used = (*strong[:1], *(each.name for each in drawn if not each.strong))
    reads, writes = (used, ()) if rng.random() < 0.6 else ((), used)
    return Function(name, reads=reads, writes=writes, exec_ms=rng.expovariate(1 / 80))
