"""A scenario's tree from a file that describes a real network."""

from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Literal, NamedTuple

from deploy.experiment.inputs import edgelist, graph, matrix, sites
from deploy.experiment.inputs.attributes import Reading
from deploy.experiment.inputs.columns import Role, parse_choices, with_units
from deploy.experiment.inputs.delimited import read_table
from deploy.experiment.inputs.gml import is_gml, parse_gml
from deploy.experiment.inputs.graphml import parse_graphml
from deploy.experiment.inputs.header import PREAMBLE_LINES, find_header, suffices
from deploy.experiment.inputs.nodelink import is_json, is_node_link, parse_node_link
from deploy.experiment.inputs.spanning import span
from deploy.experiment.inputs.square import Square, find_square
from leafward.errors import InputError
from leafward.model import Scenario
from leafward.scenario.text import read_text

_OTHER_FORMATS = (".gexf", ".dot", ".geojson", ".yaml", ".yml", ".kml", ".shp")
_NETWORK_FORMATS = {".graphml", ".xml", ".gml", ".csv", ".tsv", ".txt", ".dat", ".edgelist"}


class Imported(NamedTuple):
    scenario: Scenario
    notes: list[str]
    """What was assumed, and each site that was left out, with the reason."""


def import_topology(
    path: Path,
    *,
    root: str | None = None,
    fogs: int | None = None,
    sample: int | None = None,
    base_latency_ms: float | None = None,
    columns: Iterable[str] = (),
    encoding: str | None = None,
    units: Iterable[str] = (),
    round_trip: bool | None = None,
) -> Imported:
    if base_latency_ms is not None and not 0 <= base_latency_ms < 1e9:
        raise InputError(f"--base-latency-ms is {base_latency_ms}. Give a number, 0 or more.")
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: this format is not read. Export it as GraphML or as CSV.")
    source, text, columns, units = str(path), read_text(path, encoding), [*columns], [*units]

    def reading(roles: Mapping[str, Role]) -> Reading:
        return Reading(with_units(roles, units), parse_choices(columns, roles), round_trip)

    if parse := _graph_parser(path, text):
        network = graph.read_graph(parse(source, text), reading(graph.ROLES))
    else:
        layout = _layout(source, text, parse_choices(columns, sites.ROLES | edgelist.ROLES))
        if isinstance(layout, Square):
            network = matrix.read_matrix(source, layout, reading(matrix.ROLES), root)
        elif layout == "links":
            how = reading(edgelist.ROLES)
            table = read_table(source, text, how.roles, edgelist.NEEDS, how.choices)
            network = edgelist.read_edge_list(table, how)
        else:
            how = reading(sites.ROLES)
            table = read_table(source, text, how.roles, sites.NEEDS + edgelist.NEEDS, how.choices)
            network = sites.read_sites(table, how, root=root, fogs=fogs, sample=sample)
    if not network.tiered:
        if fogs or sample:
            raise InputError(
                f"{path}: --fogs and --sample are for a table of sites. Leave them out."
            )
        network.root = network.root if root is None else network.find(root)
    if network.root is not None and network.root not in network.sites:
        raise InputError(f"{path}: --root {root}: its parent is not listed. Mend that row.")
    nodes = span(network, base_latency_ms)
    positions = {site.name: site.position for site in network.sites.values() if site.position}
    notes = [
        f"{len(nodes):,} nodes, with {nodes[0].name} as the root.",
        *network.notes,
        *(f"Left out {site}" for site in network.left_out),
    ]
    return Imported(Scenario(nodes=nodes, positions=positions), notes)


def holds_network(path: Path) -> bool:
    """Whether it is a file to import, and not a scenario."""
    suffixes = {suffix.lower() for suffix in path.suffixes[-2:]}
    return bool(suffixes & _NETWORK_FORMATS) or (
        ".json" in suffixes and is_node_link(read_text(path))
    )


def _graph_parser(path: Path, text: str) -> Callable[[str, str], graph.Graph] | None:
    if text.lstrip().startswith("<"):
        return parse_graphml
    if is_json(text):
        return parse_node_link
    return parse_gml if is_gml(text) or path.suffix.lower() == ".gml" else None


def _layout(
    source: str, text: str, choices: Mapping[str, str]
) -> Square | Literal["links", "sites"]:
    """What a table has a row for."""
    if any(choices.get(role) for role in ("source", "target")):
        return "links"
    found = None if choices else find_square(text)
    if found and found.is_certain:
        return found
    lines = text.split("\n", PREAMBLE_LINES + 20)[: PREAMBLE_LINES + 20]
    links, _ = find_header(source, lines, edgelist.ROLES, edgelist.NEEDS, choices)
    table, _ = find_header(source, lines, sites.ROLES, sites.NEEDS, choices)
    has_links = suffices(links, edgelist.NEEDS)
    if suffices(table, sites.NEEDS) and not (has_links and "target_latitude" in links.columns):
        return "sites"
    # The headings `a` and `b` may be the ends of links, or the first sites of a matrix.
    if found and not (has_links and len(links.heading("source")) > 1):
        return found
    return "links" if has_links else "sites"
