"""The nodes and edges of node-link JSON, as networkx, D3, Cytoscape and graphology write it."""

import json
import re
from typing import Any

from deploy.experiment.inputs.graph import Edge, Graph, Vertex
from leafward.errors import InputError
from leafward.scenario.text import tidy

_LINKS = ("links", "edges")
_NESTED = ("data", "attributes", "properties", "metadata")
_IDS = ("id", "key", "name", "label")
_ENDS = (("source", "target"), ("from", "to"), ("src", "dst"), ("src", "dest"))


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
    ids = [_id(node) or str(index) for index, node in enumerate(nodes)]
    pairs = [(_id(first), _id(second)) for first, second in ends]
    # D3, and networkx before 2.0, give a link's ends as places in the list of nodes.
    places = [end for pair in ends for end in pair]
    if not set(ids) >= {end for pair in pairs for end in pair} and all(
        type(end) is int and 0 <= end < len(ids) for end in places
    ):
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
    first, second = next((pair for pair in _ENDS if set(pair) <= link.keys()), _ENDS[0])
    return link.pop(first, None), link.pop(second, None)


def _id(node: Any) -> str:
    if isinstance(node, dict):
        node = next((node[key] for key in _IDS if key in node), None)
    if isinstance(node, list):  # A tuple, such as a place in a grid.
        return "-".join(map(_text, node))
    return _text(int(node) if isinstance(node, float) and node.is_integer() else node)


def _values(record: dict[str, Any]) -> dict[str, str]:
    return {tidy(key): _text(value) for key, value in record.items() if key != "id"}


def _text(value: Any) -> str:
    if isinstance(value, list | dict):
        # A pair of coordinates does not say which is the latitude, so it must find no role.
        return ""
    if isinstance(value, bool):
        return str(int(value))
    return "" if value is None else tidy(str(value))
