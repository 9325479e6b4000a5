"""The shortest-latency tree of a network, with what the file does not give filled in."""

from math import inf
from statistics import fmean, median
from typing import TYPE_CHECKING

import networkx as nx

from deploy.experiment.inputs.geography import Position, centre, distance_km
from deploy.experiment.inputs.network import Link, Network, directions_note, root_note
from leafward.model import Node
from leafward.scenario.mistakes import listed
from leafward.scenario.tiers import CLOUD, EDGE, FOG

if TYPE_CHECKING:
    Graph = nx.Graph[str]

MS_PER_KM = 1.5 / 200
"""Light crosses 200 km of fibre in 1 ms, and a route is taken as 1.5 times the straight line."""
HOP_MS = 1.0
ROOT_CANDIDATES = 100


def span(network: Network, base_latency_ms: float | None = None) -> tuple[Node, ...]:
    """The tree's nodes, parents first. What was assumed or left out is added to `network`."""
    network.links = [
        link
        for link in network.links
        if link.ends[0] != link.ends[1] and all(end in network.sites for end in link.ends)
    ]
    _join_directions(network)
    graph = _graph(network, base_latency_ms)
    root = network.root or _pick_root(network, graph)
    parents: dict[str, list[str]]
    parents, delays = nx.dijkstra_predecessor_and_distance(graph, root, weight="ms")
    for key in [key for key in network.sites if key not in delays]:
        network.leave_out(key, f"no link leads from it to the root, {network.sites[root].name}")
    network.make_names_unique()
    above = {key: parents[key][0] for key in delays if key != root}
    used: list[Link] = [graph[key][parent]["link"] for key, parent in above.items()]
    _note_links(network, used, base_latency_ms)
    inner = set(above.values())
    nodes = [Node(network.sites[root].name, speed=network.sites[root].speed or CLOUD.speed)]
    for (key, parent), link in zip(above.items(), used, strict=True):
        site, tier = network.sites[key], FOG if key in inner else EDGE
        nodes.append(
            Node(
                site.name,
                network.sites[parent].name,
                latency_ms=graph[key][parent]["ms"],
                bandwidth_mbps=link.bandwidth_mbps or tier.bandwidth_mbps,
                storage_mb=inf if site.storage_mb is None else site.storage_mb,
                speed=site.speed or tier.speed,
            )
        )
    return tuple(nodes)


def _join_directions(network: Network) -> None:
    """A link that is given in both directions has the mean of their latencies."""
    ways: dict[tuple[str, str], list[Link]] = {}
    for link in network.links:
        if link.is_directed:
            ways.setdefault(link.ends, []).append(link)
    links, differing = [], 0
    joined: set[frozenset[str]] = set()
    for link in network.links:
        if not link.is_directed or link.ends[::-1] not in ways:
            links.append(link)
        elif frozenset(link.ends) not in joined:
            joined.add(frozenset(link.ends))
            both = [min(ways[ends], key=_slowness) for ends in (link.ends, link.ends[::-1])]
            latencies = [way.latency_ms for way in both if way.latency_ms is not None]
            differing += len(set(latencies)) > 1
            links.append(
                Link(
                    link.ends,
                    round(fmean(latencies), 9) if latencies else None,
                    min(filter(None, (way.bandwidth_mbps for way in both)), default=None),
                    min(filter(None, (way.distance_km for way in both)), default=link.distance_km),
                )
            )
    network.links = links
    if differing:
        network.notes.append(directions_note(differing))


def _slowness(link: Link) -> tuple[float, float]:
    return inf if link.latency_ms is None else link.latency_ms, -(link.bandwidth_mbps or 0)


def _graph(network: Network, base_ms: float | None) -> "Graph":
    """Of parallel links it keeps the quickest, and of those the widest."""
    lengths = _lengths_km(network)
    graph: Graph = nx.Graph()
    graph.add_nodes_from(network.sites)
    weighed = []
    for link, km in zip(network.links, lengths, strict=True):
        tier_ms = FOG.latency_ms if network.root in link.ends else EDGE.latency_ms
        fixed_ms = (tier_ms if network.tiered else HOP_MS) if base_ms is None else base_ms
        ms = round(fixed_ms + km * MS_PER_KM, 3) if link.latency_ms is None else link.latency_ms
        weighed.append((ms, link))
    for ms, link in sorted(weighed, key=lambda pair: (pair[0], -(pair[1].bandwidth_mbps or 0))):
        if not graph.has_edge(*link.ends):
            graph.add_edge(*link.ends, ms=ms, link=link)
    return graph


def _lengths_km(network: Network) -> list[float]:
    positions = _positions(network)
    lengths = [
        distance_km(positions[link.ends[0]], positions[link.ends[1]])
        if link.distance_km is None and all(end in positions for end in link.ends)
        else link.distance_km
        for link in network.links
    ]
    usual = median([km for km in lengths if km is not None] or [0.0])
    unplaced = {
        network.sites[end].name: None
        for link in network.links
        for end in link.ends
        if link.latency_ms is None and link.distance_km is None and not network.sites[end].position
    }
    if unplaced and positions:
        network.notes.append(
            f"No coordinates for {listed(unplaced, 20)}: taken to lie amid their neighbours, or "
            f"else at the median link's length of {usual:,.0f} km."
        )
    elif unplaced:
        network.notes.append("No site has coordinates, so distance adds nothing to latency.")
    return [usual if km is None else km for km in lengths]


def _positions(network: Network) -> dict[str, Position]:
    """The given positions, and one for each site between two or more that have theirs."""
    given = {key: site.position for key, site in network.sites.items() if site.position}
    around: dict[str, set[Position]] = {}
    for link in network.links:
        for end, other in (link.ends, link.ends[::-1]):
            if end not in given and other in given:
                around.setdefault(end, set()).add(given[other])
    return given | {key: centre(sorted(near)) for key, near in around.items() if len(near) > 1}


def _pick_root(network: Network, graph: "Graph") -> str:
    largest = max(nx.connected_components(graph), key=len)
    keys = [key for key in network.sites if key in largest]
    keys = [key for key in keys if network.sites[key].may_be_root] or keys
    candidates = sorted(keys, key=lambda key: -len(graph[key]))[:ROOT_CANDIDATES]

    def total_ms(key: str) -> float:
        return round(
            sum(nx.single_source_dijkstra_path_length(graph, key, weight="ms").values()), 6
        )

    root = min(candidates, key=total_ms)
    network.notes.append(root_note(network.sites[root].name))
    return root


def _note_links(network: Network, used: list[Link], base_ms: float | None) -> None:
    if unused := sum(link.ends[0] in network.sites for link in network.links) - len(used):
        network.notes.append(f"Links left out as parallel, or on no shortest path: {unused:,}.")
    if count := sum(link.latency_ms is None for link in used):
        fixed = f"{HOP_MS if base_ms is None else base_ms:g} ms"
        if network.tiered and base_ms is None:
            fixed = (
                f"the paper's {FOG.latency_ms} ms to the root or {EDGE.latency_ms} ms elsewhere,"
            )
        network.notes.append(
            f"No latency for {count:,} of {len(used):,} links: assumed {fixed} plus {MS_PER_KM} ms "
            "a km. --base-latency-ms sets the fixed part."
        )
    if count := sum(link.bandwidth_mbps is None for link in used):
        network.notes.append(
            f"No bandwidth for {count:,} of {len(used):,} links: assumed {EDGE.bandwidth_mbps:g} "
            f"Mbit/s to a leaf and {FOG.bandwidth_mbps:g} elsewhere."
        )
    if any(site.speed is None or site.storage_mb is None for site in network.sites.values()):
        network.notes.append(
            f"Where not given, storage is unlimited, and speed is {CLOUD.speed} at the root, "
            f"{EDGE.speed} at a leaf and {FOG.speed:g} between."
        )
