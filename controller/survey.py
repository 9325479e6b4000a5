"""What the `demand` survey tells of a tree, and the scenario that a planner makes of it."""

from collections import defaultdict
from collections.abc import Iterator
from math import inf
from statistics import fmean
from typing import Any

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from leafward.errors import LeafwardError
from leafward.model import Caller, Collection, Function, Node, Scenario
from leafward.orders import InForce
from leafward.settings import Tuning
from leafward.unfolding import UNNAMED

SHORTEST_WINDOW_S = 1.0
"""One call to a node that has only just started is not a high rate."""


class _Figures(Struct):
    parent: str | None
    latency_ms: float
    bandwidth_mbps: float | None
    storage_mb: float | None
    speed: float
    cores: int | None = None


class _Counters(Struct):
    plan: dict[str, Any] = {}


class Report(Struct):
    """One node's answer. Only the root's has the catalogue."""

    node: _Figures
    draining: bool
    calls: dict[str, int]
    window_s: float
    replicas: tuple[str, ...]
    leads: tuple[str, ...]
    exec_ms: dict[str, float]
    counters: _Counters
    partitions: dict[str, dict[str, int]] = {}
    """By function, those of `calls` that named each of the busiest partitions."""
    alpha: float | None = None
    partitions_planned: int = 0
    utilisation: float = Tuning().utilisation
    coreless: tuple[str, ...] = ()
    """The `async def` functions, which hold no core."""
    functions: tuple[Function, ...] = ()
    collections: tuple[Collection, ...] = ()


class Survey:
    """The nodes that the root could reach in time."""

    def __init__(self, document: Any) -> None:
        try:
            reports = msgspec.convert(document, dict[str, Report])
            (self.root,) = (name for name, each in reports.items() if each.node.parent is None)
        except msgspec.ValidationError as error:
            raise LeafwardError(f"the answer is not a survey of demand: {error}") from None
        except ValueError:
            raise LeafwardError("that agent is not the root of its tree") from None
        # The order of arrival must not decide a planner's ties.
        self.reports = dict(sorted(reports.items()))
        if reports[self.root].alpha is None:
            raise LeafwardError("the root has no application yet")
        if "version" not in reports[self.root].counters.plan:
            raise LeafwardError("the tree's policy takes no plans: start it under a planner's name")

    @property
    def in_force(self) -> InForce:
        return msgspec.convert(self.reports[self.root].counters.plan, InForce)

    def versions(self) -> set[int]:
        """Of the plans that nodes are following, with 0 for none."""
        return {report.counters.plan.get("version", 0) for report in self.reports.values()}

    def scenario(self) -> Scenario:
        catalogue = self.reports[self.root]
        scenario = Scenario(
            nodes=tuple(_node(name, report) for name, report in self.reports.items()),
            collections=catalogue.collections,
            functions=self._timed(catalogue.functions),
            alpha=catalogue.alpha or 0.0,
            tuning=Tuning(
                partitions_planned=catalogue.partitions_planned, utilisation=catalogue.utilisation
            ),
            coreless=catalogue.coreless,
        )
        known = {function.name for function in catalogue.functions}
        partitioned = scenario.partitioned_functions()
        clients = (
            Caller(function, name, count / max(report.window_s, SHORTEST_WINDOW_S), partition=each)
            for name, report in self.reports.items()
            for function in sorted(report.calls.keys() & known)
            for each, count in _calls(report, function, function in partitioned)
        )
        return replace(scenario, clients=tuple(clients))

    def _timed(self, functions: tuple[Function, ...]) -> tuple[Function, ...]:
        measured = defaultdict(list)
        for report in self.reports.values():
            for name, exec_ms in report.exec_ms.items():
                measured[name].append(exec_ms)
        return tuple(
            replace(each, exec_ms=fmean(measured[each.name]))
            if each.name in measured and not each.exec_ms
            else each
            for each in functions
        )


def _calls(report: Report, function: str, is_partitioned: bool) -> Iterator[tuple[str | None, int]]:
    """How many, by partition."""
    named = report.partitions.get(function, {}) if is_partitioned else {}
    yield from sorted(named.items())
    if rest := report.calls[function] - sum(named.values()):
        yield UNNAMED if is_partitioned else None, rest


def _node(name: str, report: Report) -> Node:
    figures = report.node
    storage_mb = inf if figures.storage_mb is None else figures.storage_mb
    return Node(
        name,
        figures.parent,
        figures.latency_ms,
        figures.bandwidth_mbps or inf,
        0.0 if report.draining else storage_mb,
        figures.speed,
        figures.cores,
    )
