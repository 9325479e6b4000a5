"""From one survey after another to what the page shows, the nodes that did not answer included."""

from collections import Counter, defaultdict, deque
from collections.abc import Callable, Iterator
from typing import Any, Literal

from msgspec import Struct

from agent.live.rates import Gauge, Rates, total
from leafward.partitions import split

HISTORY_S = 120.0
DECISIONS = 30
"""For each collection, with all its partitions."""

Reports = dict[str, dict[str, Any]]
Health = Literal["up", "silent", "away", "beyond"]
"""A `silent` node has its link but missed the survey. `beyond` is below one that is not up."""


class Seen(Struct):
    name: str
    parent: str | None
    health: Health
    tier: str = "edge"
    figures: dict[str, Any] | None = None
    """As the node last gave them, if it ever did."""
    state: dict[str, Any] | None = None
    rates: Rates | None = None


class Picture:
    def __init__(self, top: str) -> None:
        self._top = top
        self._figures: dict[str, dict[str, Any]] = {}
        self._gauges: dict[str, Gauge] = {}
        self._history: deque[dict[str, Any]] = deque()

    def learn(self, reports: Reports) -> bool:
        """Note who is below whom, which an absent node cannot be asked. True if anyone is new."""
        known = len(self._figures)
        self._figures.update((name, report["node"]) for name, report in reports.items())
        return len(self._figures) > known

    def update(self, reports: Reports) -> dict[str, Any]:
        """Takes a `live` survey. Nodes come out with each parent before its children."""
        self.learn(reports)
        nodes, at = list(self._walk(reports)), reports[self._top]["at"]
        self._figures = {node.name: node.figures for node in nodes if node.figures}
        self._gauges = {node.name: self._gauges.get(node.name) or Gauge() for node in nodes}
        tiers: dict[str, list[Rates]] = {}
        for node in nodes:
            if (report := reports.get(node.name)) is not None:
                node.state, node.rates = report["state"], self._gauges[node.name].read(report)
            if node.rates is not None:
                tiers.setdefault(node.tier, []).append(node.rates)
        sample = {tier: total(rates) for tier, rates in tiers.items()}
        self._history.append({"at": at, "tiers": sample, "all": total(sample.values())})
        while at - self._history[0]["at"] > HISTORY_S:
            self._history.popleft()
        return {
            "at": at,
            "nodes": nodes,
            "served_ms": self._served_ms(nodes),
            "history": list(self._history),
            "decisions": _newest_decisions(reports, lambda _: True),
        }

    def _served_ms(self, nodes: list[Seen]) -> dict[str, float]:
        """The mean latency that clients met, by the tier where their calls ran."""
        tiers = {node.name: node.tier for node in nodes}
        calls, waited_ms = defaultdict[str, float](float), defaultdict[str, float](float)
        for source in (node for node in nodes if node.rates is not None):
            for name, rate, ms in self._gauges[source.name].served():
                if name in tiers:
                    calls[tiers[name]] += rate
                    waited_ms[tiers[name]] += ms
        return {tier: waited_ms[tier] / calls[tier] for tier in calls}

    def _walk(self, reports: Reports) -> Iterator[Seen]:
        remembered: dict[str, list[str]] = {}
        for name, figures in self._figures.items():
            remembered.setdefault(figures["parent"], []).append(name)
        waiting, met = deque([Seen(self._top, None, "up")]), {self._top}
        while waiting:
            node = waiting.popleft()
            node.figures = self._figures.get(node.name)
            report = reports.get(node.name)
            for child in report["children"] if report else remembered.get(node.name, ()):
                # One that has joined elsewhere is still on its old parent's list.
                parent = self._figures.get(child, {}).get("parent", node.name)
                if child not in met and parent == node.name:
                    met.add(child)
                    waiting.append(Seen(child, node.name, _health(child, report, reports)))
                    node.tier = "fog"
            if node.figures and node.figures["parent"] is None:
                node.tier = "cloud"
            yield node


def followed(partition: str, reports: Reports) -> dict[str, Any]:
    """Takes a `live` survey that names the partition, and keeps only what is about it."""

    def is_it(name: str) -> bool:
        return split(name)[1] == partition

    nodes = {
        node: {
            "replicas": [each for each in report["state"]["replicas"] if is_it(each["collection"])],
            "incoming": list(filter(is_it, report["state"]["incoming"])),
        }
        for node, report in reports.items()
    }
    return {"partition": partition, "nodes": nodes, "decisions": _newest_decisions(reports, is_it)}


def _health(child: str, parent: dict[str, Any] | None, reports: Reports) -> Health:
    if child in reports:
        return "up"
    if parent is None:
        return "beyond"
    return "silent" if parent["children"][child] else "away"


def _newest_decisions(reports: Reports, about: Callable[[str], bool]) -> list[dict[str, Any]]:
    """Each node's clock is its own, so decisions are compared by age."""
    decisions = sorted(
        (report["at"] - at, collection, node, action, reason)
        for node, report in reports.items()
        for at, collection, action, reason in report["decisions"]
        if about(collection)
    )
    kept, counts = [], Counter[str]()
    for age_s, collection, node, action, reason in decisions:
        counts[declared := split(collection)[0]] += 1
        if counts[declared] <= DECISIONS:
            where = {"age_s": age_s, "collection": collection, "node": node}
            kept.append(where | {"action": action, "reason": reason})
    return kept
