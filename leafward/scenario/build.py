"""From a document to a Scenario: read each value, fill in what is left out, check the whole."""

from collections.abc import Iterable
from math import ceil
from typing import Any

from msgspec import convert
from msgspec.structs import replace

from leafward.model import Caller, Collection, Fault, Function, Node, Scenario
from leafward.scenario import tiers
from leafward.scenario.checks import check
from leafward.scenario.keys import SCENARIO, VERSION
from leafward.scenario.kinds import Number
from leafward.scenario.mistakes import Mistake, shown
from leafward.scenario.syntax import keyword
from leafward.settings import Limits, Tuning

Entry = dict[str, Any]


def build(document: Any, folder: str | None) -> Scenario:
    """Raises Mistake."""
    given = SCENARIO.read(_top_level(document))
    positions = _take_positions(given.get("nodes", ()))
    nodes = _nodes(given)
    slowest = min(node.speed for node in nodes)
    scenario = Scenario(
        nodes=nodes,
        collections=tuple(Collection(**entry) for entry in given.get("collections", ())),
        functions=tuple(_function(entry, slowest) for entry in given.get("functions", ())),
        clients=tuple(Caller(**entry) for entry in given.get("clients", ())),
        faults=tuple(Fault(**entry) for entry in given.get("faults", ())),
        tuning=Tuning(**given.get("tuning", {})),
        limits=Limits(**given.get("limits", {})),
        positions=positions,
        folder=folder,
        **{key: given[key] for key in ("alpha", "cloud_copy", "secrets") if key in given},
    )
    # Checked before it is put in order, so that a mistake's place is its place in the file.
    check(scenario)
    return replace(
        scenario,
        functions=tuple(map(_without_repeats, scenario.functions)),
        faults=tuple(sorted(scenario.faults, key=lambda fault: fault.at_s)),
    )


def default_timeout_s(exec_ms: float, slowest: float) -> float:
    """For a synthetic function: the usual time-out, or twice its time on the slowest node."""
    return max(Function("").timeout_s, float(ceil(2 * exec_ms / slowest / 1000)))


def _top_level(document: Any) -> Entry:
    if not isinstance(document, dict):
        raise Mistake(
            f"expected a scenario, found {shown(document)}. The least is 'tree: {{fogs: 2}}', and "
            "`leafward generate` writes a whole one."
        )
    # The version comes first: a newer format may have keys that would be called unknown.
    for key, value in document.items():
        if keyword(str(key)) == "version" and _is_newer(value):
            raise Mistake(
                f"this scenario has format version {value}, and this Leafward reads up to "
                f"{VERSION}. Upgrade Leafward.",
                "version",
            )
    return {
        key: value
        for key, value in document.items()
        if not str(key).lower().startswith(("x-", "$schema"))
    }


def _is_newer(version: Any) -> bool:
    try:
        return Number().read(version) > VERSION
    except Mistake:
        return False


def _take_positions(entries: Iterable[Entry]) -> dict[str, tuple[float, float]]:
    positions = {}
    for index, entry in enumerate(entries):
        if ("latitude" in entry) != ("longitude" in entry):
            raise Mistake("give both latitude and longitude, or neither.", "nodes", index)
        if "latitude" in entry:
            positions[entry["name"]] = entry.pop("latitude"), entry.pop("longitude")
    return positions


def _nodes(given: Entry) -> tuple[Node, ...]:
    if "tree" in given:
        if "nodes" in given:
            raise Mistake("'tree' stands for 'nodes'. Keep one of the two.", "tree")
        return _balanced(given["tree"])
    if not given.get("nodes"):
        raise Mistake("there are no nodes. List them, or write 'tree: {fogs: 2}'.", "nodes")
    # The root has no link, and holds everything.
    return tuple(
        Node(node.name, speed=node.speed) if node.parent is None else node
        for node in convert(given["nodes"], list[Node])
    )


def _balanced(tree: Entry) -> tuple[Node, ...]:
    fogs, edges_per_fog = tree.get("fogs", 10), tree.get("edges_per_fog", 10)
    if fogs * (edges_per_fog + 1) >= tiers.MOST_NODES:
        raise Mistake(f"this makes over {tiers.MOST_NODES:,} nodes. Ask for fewer.", "tree")
    templates = (tiers.CLOUD, tiers.FOG, tiers.EDGE)
    return tiers.balanced(
        fogs, edges_per_fog, *(replace(tier, **tree.get(tier.name, {})) for tier in templates)
    )


def _function(entry: Entry, slowest: float) -> Function:
    if "handler" not in entry:
        entry.setdefault("timeout_s", default_timeout_s(entry.get("exec_ms", 0), slowest))
    return Function(**entry)


def _without_repeats(function: Function) -> Function:
    writes = dict.fromkeys(function.writes)
    reads = (name for name in dict.fromkeys(function.reads) if name not in writes)
    return replace(function, reads=tuple(reads), writes=tuple(writes))
