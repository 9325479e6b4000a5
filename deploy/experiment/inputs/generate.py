"""The paper's topology and workload, drawn from a seed."""

from collections.abc import Mapping, Sequence
from itertools import accumulate
from math import inf, isfinite
from random import Random

from msgspec.structs import replace

from leafward.errors import InputError
from leafward.model import Caller, Collection, Function, Node, Scenario
from leafward.scenario import tiers
from leafward.scenario.build import default_timeout_s
from leafward.tree import Tree

MIXES = ("er", "sr", "mix")

_MEAN_SIZE_MB = 1.0
_MEAN_EXEC_MS = 279.0
_ZIPF_SKEW = 1.2
_EDGE_CLIENT_SHARE = 0.7
_MOST = 1_000_000


def generate(
    *,
    branching: int = 10,
    functions: int = 10,
    collections: int = 10,
    clients: int = 100,
    mix: str = "mix",
    both_kinds: bool = False,
    moving: bool = False,
    seed: int = 0,
    alpha: float = 0.01,
    writer_share: float = 0.2,
    fog_storage_share: float = 0.5,
    edge_storage_share: float = 0.3,
    mean_rate: float = 0.1,
    move_every_s: float = 30.0,
    topology: Scenario | None = None,
    traced: Mapping[str, float | None] | None = None,
) -> Scenario:
    """A synthetic application and its clients, on a balanced tree or on `topology`'s nodes.

    The storage shares are of all collections together. A node of `topology` that has a limit of
    its own keeps it. Each part has its own random stream, so that a study which varies one
    argument leaves the rest of the scenario as it was.

    With `both_kinds` each function uses a strong and an eventual collection, as in the paper's MIX.
    `traced` names the functions, the most called first, each with its `exec_ms` if that is known.
    """
    mix = mix.lower()
    if mix not in MIXES:
        raise InputError(f"mix is {mix!r}. Choose from: {', '.join(MIXES)}.")
    if both_kinds and (mix != "mix" or collections < 2):
        raise InputError("both-kinds needs both kinds: give mix 'mix', and 2 or more collections.")
    _expect(1, 999, branching=branching)
    _expect(1, _MOST, functions=functions, collections=collections)
    _expect(0, _MOST, clients=clients, alpha=alpha)
    _expect(0, _MOST, fog_storage_share=fog_storage_share, edge_storage_share=edge_storage_share)
    _expect(0, 1, writer_share=writer_share)
    _expect(0.001, _MOST, mean_rate=mean_rate, move_every_s=move_every_s)

    base = topology or _paper_tree(branching)
    tree = Tree(base.nodes)
    data = _collections(collections, mix, Random(f"collections {seed}"))
    slowest = min(node.speed for node in base.nodes)
    named = traced or dict.fromkeys(f"f{index}" for index in range(functions))
    code = _functions(named, data, writer_share, slowest, Random(f"functions {seed}"))
    if both_kinds:
        code = _with_both_kinds(code, data, Random(f"kinds {seed}"))
    load = _clients(clients, code, tree, mean_rate, Random(f"clients {seed}"))
    if moving:
        load = _set_moving(load, tree, move_every_s, Random(f"moves {seed}"))
    total_mb = sum(collection.size_mb for collection in data)
    room_mb = {"fog": fog_storage_share * total_mb, "edge": edge_storage_share * total_mb}
    nodes = tuple(_with_storage(node, room_mb.get(tree.tier(node.name))) for node in base.nodes)
    return replace(base, nodes=nodes, collections=data, functions=code, clients=load, alpha=alpha)


def built_in() -> Scenario:
    """What `leafward run` runs when it is given no scenario: 111 nodes, strong and eventual."""
    return generate()


def _expect(least: float, most: float, **arguments: float) -> None:
    for name, value in arguments.items():
        if not least <= value <= most:
            option = name.replace("_", "-")
            raise InputError(f"{option} is {value}. Give a number from {least} to {most:,}.")


def _paper_tree(branching: int) -> Scenario:
    fog, edge = (replace(tier, storage_mb=inf) for tier in (tiers.FOG, tiers.EDGE))
    return Scenario(nodes=tiers.balanced(branching, branching, fog=fog, edge=edge))


def _with_storage(node: Node, room_mb: float | None) -> Node:
    if room_mb is None or isfinite(node.storage_mb):
        return node
    return replace(node, storage_mb=round(room_mb, 4))


def _exponential(mean: float, digits: int, random: Random) -> float:
    return max(round(random.expovariate(1 / mean), digits), 1 / 10**digits)


def _collections(count: int, mix: str, random: Random) -> tuple[Collection, ...]:
    return tuple(
        Collection(
            f"c{index}",
            "strong" if mix == "sr" or (mix == "mix" and index % 2 == 0) else "eventual",
            _exponential(_MEAN_SIZE_MB, 3, random),
        )
        for index in range(count)
    )


def _functions(
    named: Mapping[str, float | None],
    data: Sequence[Collection],
    writer_share: float,
    slowest: float,
    random: Random,
) -> tuple[Function, ...]:
    count = len(named)
    eventual = [collection.name for collection in data if not collection.strong]
    # The share is exact, since a draw for each function would often give no writer at all.
    writers = set(random.sample(range(count), count)[: round(writer_share * count)])
    functions = []
    for index, (name, known_ms) in enumerate(named.items()):
        drawn_ms = _exponential(_MEAN_EXEC_MS, 2, random)
        exec_ms = drawn_ms if known_ms is None else known_ms
        # All are drawn even if unused, so that the mix does not change the later functions.
        first, two, which = data[int(random.random() * len(data))], random.random(), random.random()
        used: tuple[str, ...] = (first.name,)
        if not first.strong and two < 0.5 and len(eventual) > 1:
            second = eventual[int(which * (len(eventual) - 1))]
            used += (eventual[-1] if second == first.name else second,)
        reads, writes = ((), used) if index in writers else (used, ())
        timeout_s = default_timeout_s(exec_ms, slowest)
        functions.append(Function(name, None, reads, writes, exec_ms, timeout_s))
    return tuple(functions)


def _with_both_kinds(
    functions: Sequence[Function], data: Sequence[Collection], random: Random
) -> tuple[Function, ...]:
    """Each keeps its first collection, and has one of the other kind for its second."""
    strong = [collection.name for collection in data if collection.strong]
    eventual = [collection.name for collection in data if not collection.strong]
    others = dict.fromkeys(strong, eventual) | dict.fromkeys(eventual, strong)
    changed = []
    for function in functions:
        first = function.collections[0]
        used = first, others[first][int(random.random() * len(others[first]))]
        changed.append(replace(function, **{"writes" if function.writes else "reads": used}))
    return tuple(changed)


def _by_tier(tree: Tree) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {"cloud": [], "fog": [], "edge": []}
    for name in tree.nodes:
        names[tree.tier(name)].append(name)
    return names


def _clients(
    count: int, functions: Sequence[Function], tree: Tree, mean_rate: float, random: Random
) -> tuple[Caller, ...]:
    names = _by_tier(tree)
    edges = names["edge"] or names["cloud"]
    fogs = names["fog"] or edges
    popularity = list(accumulate(rank**-_ZIPF_SKEW for rank in range(1, len(functions) + 1)))
    clients = []
    for function in random.choices(functions, cum_weights=popularity, k=count):
        tier = edges if random.random() < _EDGE_CLIENT_SHARE else fogs
        node = tier[int(random.random() * len(tier))]
        clients.append(Caller(function.name, node, _exponential(mean_rate, 4, random)))
    return tuple(clients)


def _set_moving(
    clients: Sequence[Caller], tree: Tree, move_every_s: float, random: Random
) -> tuple[Caller, ...]:
    """Each client gets a round of two to four nodes of its tier, its own included."""
    names = _by_tier(tree)
    moved = []
    for client in clients:
        tier = names[tree.tier(client.node)]
        stops = random.randint(2, 4)
        others = [
            name for name in random.sample(tier, min(stops, len(tier))) if name != client.node
        ]
        moved.append(
            replace(client, moves_to=tuple(others[: stops - 1]), move_every_s=move_every_s)
        )
    return tuple(moved)
