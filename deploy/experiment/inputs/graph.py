"""A network from nodes and edges, whichever format they came in.

Their attributes become tables, so that they are found and read just as the columns of a CSV file.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from deploy.experiment.inputs.attributes import (
    LINK_ROLES,
    SITE_ROLES,
    LinkReader,
    Reading,
    note_columns,
    read_site,
)
from deploy.experiment.inputs.columns import Role, check_choices, find_columns
from deploy.experiment.inputs.companions import join_units
from deploy.experiment.inputs.network import Network
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed

ROLES = SITE_ROLES | LINK_ROLES
_NO_LABEL = ("", "None", "?")


class Vertex(NamedTuple):
    line: int
    id: str
    values: dict[str, str]


class Edge(NamedTuple):
    line: int
    ends: tuple[str, str]
    values: dict[str, str]
    is_directed: bool


class Graph(NamedTuple):
    source: str
    vertices: list[Vertex]
    edges: list[Edge]
    values: dict[str, str]
    """Of the graph as a whole."""
    counted: tuple[str, str] = ("line", "line")
    """What the `line` of a vertex and of an edge count."""


def read_graph(graph: Graph, reading: Reading) -> Network:
    source, choices = graph.source, reading.choices
    sites = _table(source, graph.vertices, reading.of(SITE_ROLES), choices, graph.counted[0])
    # Some tools, such as FNSS, name the unit of all delays once, as the graph's `delay_unit`.
    units = {name: text for name, text in graph.values.items() if name.lower().endswith("_unit")}
    edges = [edge._replace(values=units | edge.values) for edge in graph.edges]
    links = _table(source, edges, reading.of(LINK_ROLES), choices, graph.counted[1])
    check_choices(choices, sites.columns | links.columns, sites.header + links.header, source)
    network = Network(source)
    for (line, key, values), row in zip(graph.vertices, sites.rows, strict=True):
        if not key or key in network.sites:
            raise InputError(f"{source}, {sites.counted} {line}: give this node an id of its own.")
        label = sites.text(row, "name")
        unnamed = f"site-{key}" if "name" in sites.columns else key
        site = network.sites[key] = read_site(sites, row, unnamed if label in _NO_LABEL else label)
        # The Topology Zoo marks other operators' networks, and junctions that are not sites.
        site.may_be_root = values.get("Internal") != "0" and not values.get("hyperedge")
    known, unknown = [], []
    for edge, row in zip(graph.edges, links.rows, strict=True):
        if all(end in network.sites for end in edge.ends):
            known.append((row, edge.ends, edge.is_directed))
        else:
            unknown.append(f"{links.counted} {edge.line}")
    if unknown and not known:
        raise InputError(
            f"{source}: no link joins two known nodes. The first, at {unknown[0]}, must give "
            "their ids as its source and target."
        )
    if unknown:
        network.notes.append(f"Links left out, as they name no known node: {listed(unknown, 12)}.")
    LinkReader(links, reading).add_all(network, known)
    note_columns(network, reading, sites, links)
    return network


def _table(
    source: str,
    items: Sequence[Vertex | Edge],
    roles: Mapping[str, Role],
    choices: Mapping[str, str],
    counted: str,
) -> Table:
    header = sorted({name for item in items for name in item.values})
    rows = [Row(item.line, [item.values.get(name, "") for name in header]) for item in items]
    table = Table(
        source, header, rows, roles, find_columns(header, roles, choices), counted=counted
    )
    join_units(table)
    return table
