"""The figures of a run. Statistics of latency cover the calls that succeeded."""

from collections import Counter, defaultdict
from collections.abc import Callable
from functools import cache

import numpy as np
from msgspec import Struct
from msgspec.structs import replace

from deploy.experiment.report.pressure import BusyLink, BusyNode, Pressure
from deploy.experiment.results import RunResult, Sample
from deploy.operate.record import Shaping
from leafward.cost import cloud_ms, floor_ms
from leafward.model import Fault, Function
from leafward.paths import Floats
from leafward.tree import Tree

TIERS = ("edge", "fog", "cloud")


class Measures:
    """An array for each quantity, with an entry for each planned call."""

    def __init__(self, result: RunResult) -> None:
        self.tree = tree = Tree(result.scenario.nodes)
        functions = {
            f.name: replace(f, exec_ms=result.exec_ms.get(f.name, f.exec_ms))
            for f in result.scenario.functions
        }

        def per_call(model: Callable[[Tree, Function, str], float]) -> Floats:
            once = cache(lambda function, source: model(tree, functions[function], source))
            return np.array([once(r.call.function, r.call.source) for r in result.calls])

        self.planned_s: Floats = np.array([r.call.planned_s for r in result.calls], dtype=float)
        self.ok = np.array([r.ok for r in result.calls], dtype=bool)
        self.latency_ms: Floats = np.array([r.latency_ms for r in result.calls], dtype=float)
        self.queue_ms: Floats = np.array([r.queue_ms for r in result.calls], dtype=float)
        self.floor_ms = per_call(floor_ms)
        self.excess_ms: Floats = self.latency_ms - self.floor_ms
        self.cloud_ms = per_call(cloud_ms)
        """What each call would take at the root, by the cost model."""
        readers = {f.name for f in result.scenario.functions if not f.is_writer}
        self.read_only = np.array([r.call.function in readers for r in result.calls], dtype=bool)
        tiers = {name: TIERS.index(tree.tier(name)) for name in tree.nodes}
        self.tier = np.array([tiers.get(r.node, -1) for r in result.calls], dtype=np.int8)
        """Of the node where the call ran, as an index into `TIERS`, or -1 for none."""
        self.pressure = Pressure(result)

    def binned(self, values: Floats, edges: Floats) -> list[Floats]:
        """The successful calls' values, by the bin of time that each was planned in."""
        bins = np.digitize(self.planned_s[self.ok], edges[1:-1])
        kept = values[self.ok]
        return [kept[bins == index] for index in range(len(edges) - 1)]


class Spread(Struct, frozen=True):
    """All null when there is no call to measure."""

    mean: float | None = None
    p50: float | None = None
    p95: float | None = None
    p99: float | None = None


class Requests(Struct, frozen=True):
    planned: int
    ok: int
    failed: int


class FunctionSummary(Struct, frozen=True):
    requests: Requests
    latency_ms: Spread
    excess_ms: Spread
    queue_ms: Spread


class Partitions(Struct, frozen=True):
    """Of one collection. All but `called` are at the end of the run."""

    called: int
    replicas_by_tier: dict[str, int]
    led_below_root: int


class Summary(Struct, frozen=True, kw_only=True):
    """summary.json."""

    version: int = 1
    policy: str
    on: str
    shaping: Shaping
    nodes: int
    seed: int
    duration_s: float
    requests: Requests
    statuses: dict[int, int]
    latency_ms: Spread
    excess_ms: Spread
    read_only_excess_ms: Spread
    cloud_latency_ms: Spread
    calls_by_tier: dict[str, int]
    storage_mb: float
    moved_mb: float
    copied_mb: float
    fetched_mb: float
    updates_mb: float
    faults: tuple[Fault, ...]
    warnings: list[str]
    partitions: dict[str, Partitions] = {}
    queue_ms: Spread = Spread()
    functions: dict[str, FunctionSummary] = {}
    busiest_nodes: list[BusyNode] = []
    busiest_links: list[BusyLink] = []


def spread(values: Floats) -> Spread:
    if len(values) == 0:
        return Spread()
    figures = (values.mean(), *np.percentile(values, [50, 95, 99]))
    return Spread(*(round(float(figure), 3) + 0.0 for figure in figures))


def summarize(result: RunResult, measures: Measures) -> Summary:
    ok = measures.ok
    succeeded = int(ok.sum())
    end = result.samples[-1] if result.samples else Sample(0, 0, 0, 0, 0, 0)
    copied, fetched, updates = (
        round(mb, 6) for mb in (end.copied_mb, end.fetched_mb, end.updates_mb)
    )
    return Summary(
        policy=result.policy,
        on=result.on,
        shaping=result.shaping,
        nodes=len(result.scenario.nodes),
        seed=result.seed,
        duration_s=result.duration_s,
        requests=Requests(len(ok), succeeded, len(ok) - succeeded),
        statuses=dict(sorted(Counter(call.status for call in result.calls).items())),
        latency_ms=spread(measures.latency_ms[ok]),
        excess_ms=spread(measures.excess_ms[ok]),
        read_only_excess_ms=spread(measures.excess_ms[ok & measures.read_only]),
        cloud_latency_ms=spread(measures.cloud_ms[ok]),
        calls_by_tier={tier: int((measures.tier[ok] == i).sum()) for i, tier in enumerate(TIERS)},
        storage_mb=round(end.storage_mb, 6),
        moved_mb=round(copied + fetched + updates, 6),
        copied_mb=copied,
        fetched_mb=fetched,
        updates_mb=updates,
        faults=result.faults,
        warnings=[*result.warnings, *_unplayed(result)],
        partitions={
            each.name: _partitions(result, measures.tree, each.name)
            for each in result.scenario.collections
            if each.partitioned
        },
        queue_ms=spread(measures.queue_ms[ok]),
        functions=_functions(result, measures),
        busiest_nodes=[each.figures for each in measures.pressure.nodes],
        busiest_links=[each.figures for each in measures.pressure.links],
    )


def _functions(result: RunResult, measures: Measures) -> dict[str, FunctionSummary]:
    """Those that were called."""
    calls = defaultdict(list)
    for index, each in enumerate(result.calls):
        calls[each.call.function].append(index)
    functions = {}
    for name, planned in sorted(calls.items()):
        ok = np.array(planned)[measures.ok[planned]]
        functions[name] = FunctionSummary(
            Requests(len(planned), len(ok), len(planned) - len(ok)),
            *(
                spread(ms[ok])
                for ms in (measures.latency_ms, measures.excess_ms, measures.queue_ms)
            ),
        )
    return functions


def _partitions(result: RunResult, tree: Tree, collection: str) -> Partitions:
    users = {f.name for f in result.scenario.functions if collection in f.collections}
    called = {r.call.partition for r in result.calls if r.call.function in users}
    replicas, led = dict.fromkeys(TIERS, 0), 0
    for node, share in result.shares(collection).items():
        if node in tree.nodes:
            replicas[tree.tier(node)] += share.replicas
            led += 0 if node == tree.root else share.led
    return Partitions(len(called), replicas, led)


def _unplayed(result: RunResult) -> list[str]:
    faults = result.scenario.faults
    late = sum(fault.at_s > result.duration_s for fault in faults)
    return [f"The run ended before {late} of the scenario's {len(faults)} faults."] if late else []
