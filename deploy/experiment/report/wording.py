"""Figures in words, alike on the terminal and in a report."""

from deploy.experiment.report.measures import Spread, Summary
from deploy.experiment.report.pressure import BusyLink, BusyNode
from leafward.plurals import count

SHAPING = {
    "netem": "links shaped by tc netem",
    "userspace": "links shaped by the agents",
    "simulated": "simulated links",
    "none": "links not shaped",
}


def number(value: float | None) -> str:
    """To a tenth, or to two digits where that would hide it."""
    if value is None:
        return "–"
    return f"{value:.2g}" if 0.001 <= abs(value) < 0.1 else f"{value:z,.1f}"


def setting(summary: Summary) -> str:
    return (
        f"{count(summary.nodes, 'node')} on {summary.on}, policy {summary.policy}, "
        f"{SHAPING[summary.shaping]}, {summary.duration_s:g} s, seed {summary.seed}"
    )


def verdict(summary: Summary) -> str:
    """The mean latency beside that of the same calls at the cloud."""
    here, cloud = summary.latency_ms.mean, summary.cloud_latency_ms.mean
    if here is None or cloud is None:
        return "No call succeeded." if summary.requests.planned else "No call fell within the run."
    gap = f"{number(abs(cloud - here))} ms {'below' if here < cloud else 'above'}"
    relation = "the same as" if abs(cloud - here) < 0.05 else gap
    return (
        f"Mean latency {number(here)} ms: {relation} the {number(cloud)} ms of the same calls "
        "run at the cloud, by the cost model."
    )


def failures(summary: Summary) -> str:
    return ", ".join(
        f"{amount:,} × {f'HTTP {status}' if status else 'no reply'}"
        for status, amount in summary.statuses.items()
        if not 200 <= status < 300
    )


def partitions(summary: Summary) -> list[str]:
    """A sentence for each partitioned collection."""
    return [
        f"{name}: {count(each.called, 'partition')} called. At the end, replicas at "
        + ", ".join(f"{tier} {amount:,}" for tier, amount in each.replicas_by_tier.items())
        + (f"; {each.led_below_root:,} led below the root." if each.led_below_root else ".")
        for name, each in summary.partitions.items()
    ]


def latency_rows(summary: Summary) -> list[list[str]]:
    """The table of latencies, with its header."""
    spreads: dict[str, Spread] = {
        "Latency": summary.latency_ms,
        "At the cloud (model)": summary.cloud_latency_ms,
        "Excess over the floor": summary.excess_ms,
        "Excess, read-only calls": summary.read_only_excess_ms,
    }
    if summary.queue_ms.mean:
        spreads["Waiting for a core"] = summary.queue_ms
    return [
        ["ms", "mean", "p50", "p95", "p99"],
        *([name, *_figures(each)] for name, each in spreads.items()),
    ]


def function_rows(summary: Summary) -> list[list[str]]:
    """With its header. Those with the most failures come first, and then the slowest."""
    functions = sorted(
        summary.functions.items(),
        key=lambda item: (-item[1].requests.failed, -(item[1].latency_ms.p99 or 0)),
    )
    rows = [["Function", "calls", "failed", "mean", "p50", "p95", "p99", "mean wait"]]
    for name, of in functions:
        counts = f"{of.requests.planned:,}", f"{of.requests.failed:,}"
        rows.append([name, *counts, *_figures(of.latency_ms), number(of.queue_ms.mean)])
    return rows


def node_rows(summary: Summary) -> list[list[str]]:
    rows = [["Busiest nodes", "running", "waiting", "cores", "full", "at peak"]]
    for node in summary.busiest_nodes:
        calls = number(node.running), number(node.waiting)
        rows.append([node.node, *calls, str(node.cores or "–"), *_shares(node)])
    return rows


def link_rows(summary: Summary) -> list[list[str]]:
    return [
        ["Busiest links", "Mbit/s", "full", "at peak"],
        *([direction(link), number(link.mbps), *_shares(link)] for link in summary.busiest_links),
    ]


def direction(link: BusyLink) -> str:
    return f"{link.sender} to {link.receiver}"


def busy_node(node: BusyNode) -> str:
    cores = f"{count(node.cores, 'core')} {node.share:.0%} busy and " if node.cores else ""
    return f"{node.node}, with {cores}{number(node.waiting)} calls waiting on average"


def busy_link(link: BusyLink) -> str:
    share = "" if link.share is None else f", {link.share:.0%} of its bandwidth"
    return f"from {direction(link)}, given {number(link.mbps)} Mbit/s{share}"


def _figures(spread: Spread) -> list[str]:
    return [number(figure) for figure in (spread.mean, spread.p50, spread.p95, spread.p99)]


def _shares(of: BusyNode | BusyLink) -> list[str]:
    return ["–" if share is None else f"{share:.0%}" for share in (of.share, of.peak_share)]
