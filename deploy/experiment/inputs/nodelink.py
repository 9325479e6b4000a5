"""The nodes and edges of node-link JSON, as networkx, D3, Cytoscape and graphology write it."""

import json
import re
from functools import lru_cache
from typing import Any

from deploy.experiment.inputs import edgelist
from deploy.experiment.inputs.columns import find_columns, words_of
from deploy.experiment.inputs.graph import Edge, Graph, Vertex
from leafward.errors import InputError
from leafward.scenario.text import tidy

_LINKS = ("links", "edges")
_NESTED = ("data", "attributes", "properties", "metadata")
_IDS = ("id", "key", "name", "label", "nodeid", "siteid", "node")
_ENDS = {end: edgelist.ROLES[end] for end in ("source", "target")}


def is_json(text: str) -> bool:
    return bool(re.match(r'\s*(?:\{|\[\s*[\[{"\]])', text))


def is_node_link(text: str) -> bool:
    """As opposed to a scenario in JSON, whose nodes name their parents."""
    try:
        return _graph_in(json.loads(text)) is not None
    except (ValueError, RecursionError):
        return False


def parse_node_link(source: str, text: str) -> Graph:
    try:
        graph = _graph_in(json.loads(text))
    except json.JSONDecodeError as error:
        problem = f"this is not valid JSON ({error.msg}). Check that the file is whole."
        raise InputError(f"{source}, line {error.lineno}: {problem}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: this JSON cannot be read: {error}.") from None
    if graph is None or not graph["nodes"]:
        raise InputError(
            f"{source}: this JSON has no list of 'nodes' beside one of 'links' or 'edges'. Export "
            "it with networkx.node_link_data, or as GraphML or CSV."
        )
    nodes = [_flat(node) if isinstance(node, dict) else {"id": node} for node in graph["nodes"]]
    links = [_link(link) for name in _LINKS for link in _list(graph, name)]
    ends = [_take_ends(link) for link in links]
    pairs = [(_id(first), _id(second)) for first, second in ends]
    named = {end for pair in pairs for end in pair}
    ids = _ids(nodes, named)
    # D3, and networkx before 2.0, give a link's ends as places in the list of nodes.
    places = [end for pair in ends for end in pair]
    if not named.issubset(ids) and all(type(end) is int and 0 <= end < len(ids) for end in places):
        pairs = [(ids[first], ids[second]) for first, second in ends]
    is_directed = graph.get("directed") is True
    return Graph(
        source,
        [Vertex(n + 1, ids[n], _values(node)) for n, node in enumerate(nodes)],
        [Edge(n + 1, pairs[n], _values(link), is_directed) for n, link in enumerate(links)],
        _values(graph["graph"]) if isinstance(graph.get("graph"), dict) else {},
        counted=("node", "link"),
    )


def _graph_in(document: Any) -> dict[str, Any] | None:
    if not isinstance(document, dict):
        return None
    for graph in (document, document.get("graph"), document.get("elements")):
        if isinstance(graph, dict) and isinstance(graph.get("nodes"), list):
            has_links = any(isinstance(graph.get(name), list) for name in _LINKS)
            return {"directed": document.get("directed")} | graph if has_links else None
    return None


def _list(graph: dict[str, Any], name: str) -> list[Any]:
    return graph[name] if isinstance(graph.get(name), list) else []


def _flat(record: dict[str, Any]) -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        flat |= value if key in _NESTED and isinstance(value, dict) else {key: value}
    return flat


def _link(link: Any) -> dict[str, Any]:
    if isinstance(link, list) and len(link) >= 2:
        rest = link[2] if link[2:] else {}
        values = rest if isinstance(rest, dict) else {"weight": rest}
        return {"source": link[0], "target": link[1], **values}
    return _flat(link) if isinstance(link, dict) else {}


def _take_ends(link: dict[str, Any]) -> tuple[Any, Any]:
    source, target = _end_keys(tuple(link))
    return link.pop(source, None), link.pop(target, None)


@lru_cache(maxsize=256)
def _end_keys(keys: tuple[str, ...]) -> tuple[str, str]:
    """As a table of links would head its two ends."""
    found = {end: keys[index] for end, index in find_columns(keys, _ENDS, {}).items()}
    return found.get("source", ""), found.get("target", "")


def _ids(nodes: list[dict[str, Any]], ends: set[str]) -> list[str]:
    """Nodes that have both an id and a name go by whichever the links use."""

    def under(first: str) -> list[str]:
        return [_id(node, (first, *_IDS)) or str(index) for index, node in enumerate(nodes)]

    return next(filter(ends.issubset, map(under, _IDS)), None) or under(_IDS[0])


def _id(node: Any, names: tuple[str, ...] = _IDS) -> str:
    if isinstance(node, dict):
        values = {"".join(words_of(key)): value for key, value in node.items()}
        node = next((values[name] for name in names if name in values), None)
    if isinstance(node, list):  # A tuple, such as a place in a grid.
        return "-".join(map(_text, node))
    return _text(int(node) if isinstance(node, float) and node.is_integer() else node)


def _values(record: dict[str, Any]) -> dict[str, str]:
    values: dict[str, str] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            values |= {f"{key}.{inner}": _text(each) for inner, each in value.items()}
        elif isinstance(value, list):
            # Renamed, since a pair of `coordinates` does not say which is the latitude.
            values[f"{key} (a list)"] = _text(value)
        else:
            values[key] = _text(value)
    return {tidy(key): text for key, text in values.items() if key != "id"}


def _text(value: Any) -> str:
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else tidy(str(value))
