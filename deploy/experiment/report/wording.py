"""Figures in words, alike on the terminal and in a report."""

from deploy.experiment.report.measures import Spread, Summary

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


def count(amount: int, noun: str) -> str:
    return f"{amount:,} {noun}{'' if amount == 1 else 's'}"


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
    return [
        ["ms", "mean", "p50", "p95", "p99"],
        *([name, *map(number, (s.mean, s.p50, s.p95, s.p99))] for name, s in spreads.items()),
    ]
