"""Which node or link gave way under a load."""

from collections import Counter

from deploy.experiment.report import wording
from deploy.experiment.report.measures import Summary
from deploy.experiment.results import RunResult
from leafward.plurals import count

FULL = 0.9
_NOTABLE = 0.2
"""Calls come at random, so 1 in 100 can meet a queue at a link or a node that is only this full."""


def bottleneck(result: RunResult, summary: Summary) -> str | None:
    """The surest signs come first: a full link, for one, also makes a node refuse calls."""
    link = summary.busiest_links[0] if summary.busiest_links else None
    if link and (link.share or 0) >= FULL:
        return f"the link {wording.busy_link(link)}"
    queued_ms, excess_ms = summary.queue_ms.p99 or 0, summary.excess_ms.p99 or 0
    if summary.busiest_nodes and queued_ms > max(excess_ms / 2, 0):
        node = max(summary.busiest_nodes, key=lambda node: node.waiting)
        return f"the node {wording.busy_node(node)}"
    refusals = Counter(each.node or each.call.source for each in result.calls if each.status == 429)
    for name, refused in refusals.most_common(1):
        return f"the node {name}, which refused {count(refused, 'call')}"
    share, name = fullest(summary)
    return name if share >= _NOTABLE else None


def fullest(summary: Summary) -> tuple[float, str]:
    """The greatest share of any node's cores or link's bandwidth, and whose it is."""
    nodes = [(n.share or 0, f"the node {wording.busy_node(n)}") for n in summary.busiest_nodes]
    links = [(k.share or 0, f"the link {wording.busy_link(k)}") for k in summary.busiest_links]
    return max([*nodes, *links], default=(0, ""))
