"""A scenario's tree from a file that describes a real network."""

from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from deploy.experiment.inputs import graphml, sites
from deploy.experiment.inputs.columns import parse_choices
from deploy.experiment.inputs.spanning import span
from leafward.errors import InputError
from leafward.model import Scenario
from leafward.scenario.text import read_text

_OTHER_FORMATS = (".gml", ".gexf", ".dot", ".geojson", ".json", ".yaml", ".yml", ".kml", ".shp")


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
) -> Imported:
    if base_latency_ms is not None and not 0 <= base_latency_ms < 1e9:
        raise InputError(f"--base-latency-ms is {base_latency_ms}. Give a number, 0 or more.")
    if path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path}: this format is not read. Export it as GraphML or as CSV.")
    text = read_text(path, encoding)
    if text.lstrip().startswith("<"):
        if fogs or sample:
            raise InputError(
                f"{path}: --fogs and --sample are for a table of sites. Leave them out."
            )
        network = graphml.read_graphml(path, text, parse_choices(columns, graphml.ROLES))
        network.root = None if root is None else network.find(root)
    else:
        choices = parse_choices(columns, sites.ROLES)
        network = sites.read_sites(path, text, choices, root=root, fogs=fogs, sample=sample)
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
