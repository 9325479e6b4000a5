"""The rules that hold between the entries of a scenario."""

from collections.abc import Iterable, Mapping, Sequence
from typing import TypeVar

from leafward import partitions
from leafward.model import CONTROLLER, MB, Caller, Collection, Fault, Function, Node, Scenario
from leafward.scenario.mistakes import Mistake, listed, shown, suggest
from leafward.settings import Limits

_Named = TypeVar("_Named", Node, Collection, Function)
_LINK_FIGURES = ("latency_ms", "bandwidth_mbps", "jitter_ms", "loss_percent")

LONGEST_TTL_S = 100 * 366 * 86_400


def check(scenario: Scenario) -> None:
    """Raises Mistake."""
    nodes = _by_name(scenario.nodes, "nodes")
    collections = _by_name(scenario.collections, "collections")
    functions = _by_name(scenario.functions, "functions")
    _check_tree(nodes)
    for index, collection in enumerate(scenario.collections):
        _check_collection(collection, scenario.limits, index)
    for index, function in enumerate(scenario.functions):
        _check_function(function, collections, index)
    partitioned = scenario.partitioned_functions()
    for index, client in enumerate(scenario.clients):
        _expect("function", client.function, functions, "clients", index, "function")
        _expect("node", client.node, nodes, "clients", index, "node")
        for stop, name in enumerate(client.moves_to):
            _expect("node", name, nodes, "clients", index, "moves_to", stop)
        _check_partitions(client, client.function in partitioned, index)
    for index, fault in enumerate(scenario.faults):
        if fault.node != CONTROLLER:
            _expect("node", fault.node, nodes, "faults", index, "node")
        _check_fault(fault, nodes.get(fault.node), index)


def _by_name(entries: Sequence[_Named], section: str) -> dict[str, _Named]:
    found: dict[str, _Named] = {}
    for index, entry in enumerate(entries):
        if entry.name in found:
            first = f"{section}[{list(found).index(entry.name)}]"
            message = f"{entry.name!r} is also the name of {first}. Rename or delete one."
            raise Mistake(message, section, index, "name")
        found[entry.name] = entry
    return found


def _expect(what: str, name: str, known: Iterable[str], *place: str | int) -> None:
    if name not in known:
        mend = suggest(name, known) if known else f"Declare it under '{what}s'."
        raise Mistake(f"there is no {what} named {name!r}. {mend}", *place)


def _check_tree(nodes: Mapping[str, Node]) -> None:
    roots: list[str] = []
    for index, node in enumerate(nodes.values()):
        if node.name == CONTROLLER:
            message = "the name 'controller' is kept for the controller. Rename this node."
            raise Mistake(message, "nodes", index, "name")
        if node.parent is None:
            roots.append(node.name)
        elif node.parent not in nodes:
            others = [name for name in nodes if name != node.name]
            _expect("node", node.parent, others, "nodes", index, "parent")
    if len(roots) > 1:
        raise Mistake(
            f"a tree has one root, but {len(roots)} nodes have no parent: {listed(roots)}. "
            "Give a parent to all but one.",
            *("nodes", list(nodes).index(roots[1])),
        )
    if cycle := find_cycle({name: node.parent for name, node in nodes.items()}):
        mend = "Give one of them another parent." if roots else "Leave the root without a parent."
        raise Mistake(
            f"these parents form a cycle: {' -> '.join([*cycle, cycle[0]])}. {mend}",
            *("nodes", list(nodes).index(cycle[0]), "parent"),
        )


def find_cycle(parents: Mapping[str, str | None]) -> list[str]:
    """Names that are their own ancestors, each followed by its parent. Empty if there are none."""
    reached_from: dict[str, str] = {}
    for start in parents:
        name: str | None = start
        trail = []
        while name is not None and name not in reached_from:
            reached_from[name] = start
            trail.append(name)
            name = parents[name]
        if name is not None and trail and reached_from[name] == start:
            return trail[trail.index(name) :]
    return []


def _check_collection(collection: Collection, limits: Limits, index: int) -> None:
    if collection.ack == "cloud" and not collection.strong:
        message = "'ack: cloud' is for strong collections. Add 'consistency: strong', or delete it."
        raise Mistake(message, "collections", index, "ack")
    if collection.failover_after_s is not None and not collection.strong:
        message = "only a strong collection has a leader. Add 'consistency: strong', or delete it."
        raise Mistake(message, "collections", index, "failover_after_s")
    if collection.ttl_s is not None and collection.ttl_s > LONGEST_TTL_S:
        message = "this is over 100 years, in seconds. For keys that never expire, delete it."
        raise Mistake(message, "collections", index, "ttl_s")
    if collection.ttl_s is not None and collection.partitioned and collection.initial:
        message = (
            "a partition's first values have no last write for 'ttl_s' to count from. "
            "Delete them, and give a default in the handler."
        )
        raise Mistake(message, "collections", index, "initial")
    for key, value in collection.initial.items():
        if key.startswith("\0"):
            message = f"the key {shown(key)} starts with a NUL character. Delete that character."
            raise Mistake(message, "collections", index, "initial")
        if len(key.encode()) + len(value) > limits.value_mb * MB:
            message = f"this is over {limits.value_mb:g} MB. Split it, or raise limits.value_mb."
            raise Mistake(message, "collections", index, "initial", key)


def _check_function(function: Function, collections: Mapping[str, Collection], index: int) -> None:
    for key, names in (("reads", function.reads), ("writes", function.writes)):
        for position, name in enumerate(names):
            _expect("collection", name, collections, "functions", index, key, position)
    if function.http and function.handler is None:
        message = "'http: true' needs a handler. Name one, or delete this."
        raise Mistake(message, "functions", index, "http")
    strong = [name for name in dict.fromkeys(function.collections) if collections[name].strong]
    if len(strong) > 1:
        raise Mistake(
            f"a function uses at most one strong collection, but {function.name!r} uses "
            f"{listed(strong)}. Merge them, make all but one eventual, or split the function.",
            *("functions", index),
        )
    if function.every_s and (
        used := [n for n in function.collections if collections[n].partitioned]
    ):
        raise Mistake(
            f"the calls of every_s name no partition, but {function.name!r} uses the partitioned "
            f"{used[0]!r}. Give every_s to a function that sends a call to each partition.",
            *("functions", index, "every_s"),
        )


def _check_partitions(client: Caller, is_partitioned: bool, index: int) -> None:
    given = [key for key in ("partition", "partitions") if getattr(client, key)]
    if given and not is_partitioned:
        raise Mistake(
            f"{client.function!r} uses no partitioned collection. Give one of its collections "
            "'partitioned: true', or delete this.",
            *("clients", index, given[0]),
        )
    if len(given) > 1:
        message = "'partition' names one, and 'partitions' counts several. Keep one of the two."
        raise Mistake(message, "clients", index, "partitions")
    if client.partition is not None and (fault := partitions.fault_in(client.partition)):
        raise Mistake(f"{fault}.", "clients", index, "partition")


def _check_fault(fault: Fault, node: Node | None, index: int) -> None:
    """With no node, it strikes the controller."""
    if node is None and fault.action not in ("kill", "restart", "pause", "resume"):
        message = "the controller has no link and no disk. Use kill, restart, pause or resume."
        raise Mistake(message, "faults", index, "action")
    figures = [key for key in _LINK_FIGURES if getattr(fault, key) is not None]
    if fault.action == "link" and not figures:
        raise Mistake(f"'link' needs one of {listed(_LINK_FIGURES)}. Add it.", "faults", index)
    if fault.action != "link" and figures:
        message = f"only 'action: link' takes this. Delete it, or replace {fault.action!r}."
        raise Mistake(message, "faults", index, figures[0])
    if node is not None and node.parent is None and fault.action in ("cut", "heal", "link"):
        raise Mistake(
            f"{fault.action!r} acts on a node's link to its parent, and {node.name!r} is the "
            "root. Name the node at the lower end of the link.",
            *("faults", index, "node"),
        )
