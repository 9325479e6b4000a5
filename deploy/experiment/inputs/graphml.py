"""The nodes and edges of GraphML.

networkx's reader stops at an empty or mistyped value and cannot name a line.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from xml.parsers import expat

from deploy.experiment.inputs.graph import Edge, Graph, Vertex
from leafward.errors import InputError
from leafward.scenario.text import tidy


@dataclass
class _Element:
    tag: str
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["_Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]


def parse_graphml(source: str, text: str) -> Graph:
    elements = _parse(text, source)
    keys, graphs, nodes, edges = (
        [e for e in elements if e.tag == tag] for tag in ("key", "graph", "node", "edge")
    )
    if elements[0].tag != "graphml" or not nodes:
        raise InputError(f"{source}: this XML has no GraphML nodes. Export the network as GraphML.")
    usual = str(any(graph.attributes.get("edgedefault") == "directed" for graph in graphs[:1]))
    return Graph(
        source,
        [
            Vertex(node.line, node.attributes.get("id", ""), values)
            for node, values in zip(nodes, _records(keys, nodes), strict=True)
        ],
        [
            Edge(
                edge.line,
                (edge.attributes.get("source", ""), edge.attributes.get("target", "")),
                values,
                is_directed=edge.attributes.get("directed", usual).lower() == "true",
            )
            for edge, values in zip(edges, _records(keys, edges), strict=True)
        ],
        next(iter(_records(keys, graphs)), {}),
    )


def _parse(text: str, source: str) -> list[_Element]:
    """Every element, in the order of the file."""
    parser = expat.ParserCreate()
    elements: list[_Element] = []
    open_elements = [_Element("", 0, {})]

    def start(name: str, attributes: dict[str, str]) -> None:
        tidied = {key.lower(): tidy(value) for key, value in attributes.items()}
        element = _Element(name.rpartition(":")[2].lower(), parser.CurrentLineNumber, tidied)
        open_elements[-1].children.append(element)
        open_elements.append(element)
        elements.append(element)

    def characters(data: str) -> None:
        open_elements[-1].text += data

    parser.StartElementHandler = start
    parser.EndElementHandler = lambda _: open_elements.pop()
    parser.CharacterDataHandler = characters
    try:
        # The text is decoded already, so what it declares about its encoding no longer holds.
        parser.Parse(re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", text), True)
    except expat.ExpatError as error:
        raise InputError(
            f"{source}, line {error.lineno}: this is not valid XML "
            f"({expat.ErrorString(error.code)}). Check that the file is whole, and that '&' and "
            "'<' in text are escaped."
        ) from None
    return elements


def _records(keys: list[_Element], elements: list[_Element]) -> list[dict[str, str]]:
    names = {k.attributes.get("id"): k.attributes.get("attr.name") for k in keys}
    defaults = {
        key.attributes.get("attr.name", ""): tidy(default.text)
        for key in keys
        for default in key.all("default")
        if elements and key.attributes.get("for", "all") in ("all", elements[0].tag)
    }
    return [defaults | _values(element, names) for element in elements]


def _values(element: _Element, names: Mapping[str | None, str | None]) -> dict[str, str]:
    values = {}
    for data in element.all("data"):
        key = data.attributes.get("key", "")
        values[names.get(key) or key] = tidy(data.text)
        # yEd keeps a node's label inside its drawing.
        for label in (label for shape in data.children for label in shape.all("nodelabel")):
            values.setdefault("label", tidy(label.text))
    return values
