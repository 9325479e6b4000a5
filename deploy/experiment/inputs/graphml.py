"""A network from GraphML.

networkx's reader stops at an empty or mistyped value and cannot name a line. Here the attributes
become tables, so that they are found and read just as the columns of a CSV file are.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from xml.parsers import expat

from deploy.experiment.inputs.columns import Role, check_choices, find_columns
from deploy.experiment.inputs.network import LINK_ROLES, SITE_ROLES, Network, read_link, read_site
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError
from leafward.scenario.text import tidy

ROLES = SITE_ROLES | LINK_ROLES
_NO_LABEL = ("", "None", "?")


@dataclass
class _Element:
    tag: str
    line: int
    attributes: dict[str, str]
    text: str = ""
    children: list["_Element"] = field(default_factory=list)

    def all(self, tag: str) -> list["_Element"]:
        return [child for child in self.children if child.tag == tag]


def read_graphml(path: Path, text: str, choices: Mapping[str, str]) -> Network:
    elements = _parse(text, path)
    keys, nodes, edges = ([e for e in elements if e.tag == tag] for tag in ("key", "node", "edge"))
    if elements[0].tag != "graphml" or not nodes:
        raise InputError(f"{path}: this XML has no GraphML nodes. Export the network as GraphML.")
    sites = _table(path, keys, nodes, SITE_ROLES, choices)
    links = _table(path, keys, edges, LINK_ROLES, choices)
    check_choices(choices, sites.columns | links.columns, sites.header + links.header, str(path))
    network = Network(str(path))
    if read := ", ".join(filter(None, (sites.describe(), links.describe()))):
        network.notes.append(f"Read {read}.")
    for node, row in zip(nodes, sites.rows, strict=True):
        key = node.attributes.get("id", "")
        if not key or key in network.sites:
            raise InputError(f"{path}, line {node.line}: give this node an id of its own.")
        label = sites.text(row, "name")
        unnamed = f"site-{key}" if "name" in sites.columns else key
        network.sites[key] = read_site(sites, row, unnamed if label in _NO_LABEL else label)
        # The Topology Zoo marks other operators' networks, and junctions that are not sites.
        marks = dict(zip(sites.header, row.cells, strict=True))
        network.sites[key].may_be_root = marks.get("Internal") != "0" and not marks.get("hyperedge")
    for edge, row in zip(edges, links.rows, strict=True):
        ends = edge.attributes.get("source", ""), edge.attributes.get("target", "")
        if all(end in network.sites for end in ends):
            network.links.append(read_link(links, row, ends))
        else:
            network.notes.append(
                f"The link on line {edge.line} names no known node, and is unused."
            )
    return network


def _parse(text: str, path: Path) -> list[_Element]:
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
            f"{path}, line {error.lineno}: this is not valid XML ({expat.ErrorString(error.code)})."
            " Check that the file is whole, and that '&' and '<' in text are escaped."
        ) from None
    return elements


def _table(
    path: Path,
    keys: list[_Element],
    elements: list[_Element],
    roles: Mapping[str, Role],
    choices: Mapping[str, str],
) -> Table:
    names = {k.attributes.get("id"): k.attributes.get("attr.name") for k in keys}
    defaults = {
        key.attributes.get("attr.name", ""): tidy(default.text)
        for key in keys
        for default in key.all("default")
        if elements and key.attributes.get("for", "all") in ("all", elements[0].tag)
    }
    records = [defaults | _values(element, names) for element in elements]
    header = sorted({name for record in records for name in record})
    rows = [
        Row(element.line, [record.get(name, "") for name in header])
        for element, record in zip(elements, records, strict=True)
    ]
    return Table(str(path), header, rows, roles, find_columns(header, roles, choices))


def _values(element: _Element, names: Mapping[str | None, str | None]) -> dict[str, str]:
    values = {}
    for data in element.all("data"):
        key = data.attributes.get("key", "")
        values[names.get(key) or key] = tidy(data.text)
        # yEd keeps a node's label inside its drawing.
        for label in (label for shape in data.children for label in shape.all("nodelabel")):
            values.setdefault("label", tidy(label.text))
    return values
