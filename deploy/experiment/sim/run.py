"""`--on sim`: a planned load on a simulated tree."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

from msgspec import convert

from agent.core.effects import Reply
from agent.core.node import Core
from deploy.experiment.results import CallResult, PlannedCall, RunResult, Sample, Share, Usage
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.sim.controller import SimulatedController
from deploy.experiment.usage import Odometer, Reading
from deploy.operate.defaults import DEFAULT_REPLAN_EVERY_S
from deploy.operate.state.prepare import agents_policy, planner_of
from leafward.application import bundle
from leafward.model import CONTROLLER, MB, Fault, Scenario
from leafward.web import status_of

SAMPLES = 60
MAX_WARNINGS = 5
GRACE_S = 5.0
"""Past the longest time-out, how long a client waits for a node that is paused."""


def simulate(
    scenario: Scenario,
    calls: Sequence[PlannedCall],
    *,
    duration_s: float,
    on_progress: Callable[[float], None] | None = None,
    **settings: Any,
) -> RunResult:
    """One load on a new tree. The settings are those of `simulation`."""
    with simulation(scenario, **settings) as tree:
        return tree.drive(calls, duration_s, on_progress)


@contextmanager
def simulation(
    scenario: Scenario,
    *,
    policy: str,
    seed: int,
    free_moves: bool = False,
    solve_time_s: float | None = None,
    replan_every_s: float = DEFAULT_REPLAN_EVERY_S,
    time_limit_s: float | None = None,
) -> Iterator["Simulation"]:
    """Under a planner each plan takes `solve_time_s`, or with None as long as it really took."""
    planner = planner_of(policy)
    application = bundle(scenario, agents_policy(policy))
    with Cluster(scenario.nodes, application, seed=seed, free_moves=free_moves) as cluster:
        census = _Census(cluster)
        cluster.start()
        controller = None
        if planner is not None:
            controller = SimulatedController(
                cluster,
                planner,
                solve_time_s=solve_time_s,
                replan_every_s=replan_every_s,
                time_limit_s=time_limit_s,
                folder=scenario.folder,
            )
            controller.introduce()
        yield Simulation(scenario, policy, seed, cluster, controller, census)


@dataclass(frozen=True)
class Simulation:
    """A simulated tree that is up, and takes one load after another."""

    scenario: Scenario
    policy: str
    seed: int
    cluster: Cluster
    controller: SimulatedController | None
    census: "_Census"

    def drive(
        self,
        calls: Sequence[PlannedCall],
        duration_s: float,
        on_progress: Callable[[float], None] | None = None,
    ) -> RunResult:
        """`on_progress` gets the simulated seconds that have passed."""
        scenario, cluster = self.scenario, self.cluster
        start, clients = cluster.now, Clients(cluster, calls)
        due = [fault for fault in scenario.faults if fault.at_s <= duration_s]
        faults = _schedule_faults(due, cluster, self.controller)
        samples, odometer = [], Odometer()
        for step in range(SAMPLES + 1):
            cluster.timeline.run(start + (at_s := duration_s * step / SAMPLES))
            usage = odometer.read({name: _reading(core) for name, core in cluster.cores().items()})
            if step == SAMPLES:
                clients.wait(max((each.timeout_s for each in scenario.functions), default=0))
            samples.append(self.census.sample(at_s, usage))
            if on_progress is not None:
                on_progress(at_s)
        self.census.reset()
        replicas, leaders = cluster.placement()
        return RunResult(
            scenario=scenario,
            policy=self.policy,
            on="sim",
            shaping="simulated",
            seed=self.seed,
            duration_s=duration_s,
            calls=clients.results(),
            samples=samples,
            replicas=replicas,
            leaders=leaders,
            partitions={name: _shares(core) for name, core in cluster.cores().items()},
            faults=faults,
            warnings=_warnings(cluster, skipped=len(due) - len(faults)),
        )


def _schedule_faults(
    faults: list[Fault], cluster: Cluster, controller: SimulatedController | None
) -> tuple[Fault, ...]:
    """Those that will be played: a scenario may kill a controller that this policy lacks."""
    played = []
    for fault in faults:
        if (target := controller if fault.node == CONTROLLER else cluster) is not None:
            cluster.timeline.after(fault.at_s, target.inject, fault)
            played.append(fault)
    return tuple(played)


def _warnings(cluster: Cluster, skipped: int) -> list[str]:
    warnings = [*cluster.programs.failures(), *cluster.warnings][:MAX_WARNINGS]
    if skipped:
        warnings.append("this policy runs no controller, so the faults on it were not played")
    return warnings


class Clients:
    """Makes planned calls, which are in order of time, counting from now."""

    def __init__(self, cluster: Cluster, calls: Sequence[PlannedCall]) -> None:
        self._cluster = cluster
        self._calls = calls
        self._start = cluster.now
        self._results: dict[int, CallResult] = {}
        self._schedule(0)

    def wait(self, timeout_s: float) -> None:
        last_s = self._calls[-1].planned_s if self._calls else 0.0
        until = self._start + last_s + timeout_s + GRACE_S
        self._cluster.timeline.run(until, lambda: len(self._results) == len(self._calls))

    def results(self) -> list[CallResult]:
        return [
            self._results.get(index) or CallResult(call, 0, self._latency_ms(call))
            for index, call in enumerate(self._calls)
        ]

    def _schedule(self, index: int) -> None:
        if index < len(self._calls):
            at = self._start + self._calls[index].planned_s
            self._cluster.timeline.at(at, self._send, index)

    def _send(self, index: int) -> None:
        call = self._calls[index]
        self._schedule(index + 1)
        then = partial(self._note, index)
        self._cluster.invoke(
            call.source, call.function, call.payload, then, partition=call.partition
        )

    def _note(self, index: int, reply: Reply | None) -> None:
        call = self._calls[index]
        if reply is None:
            result = CallResult(call, 0, self._latency_ms(call))
        else:
            status = status_of(reply.body) if reply.problem is None else reply.problem.status
            result = CallResult(
                call, status, self._latency_ms(call), reply.node, reply.hops, reply.queue_ms
            )
        self._results[index] = result

    def _latency_ms(self, call: PlannedCall) -> float:
        return (self._cluster.now - self._start - call.planned_s) * 1000


def _shares(core: Core) -> dict[str, Share]:
    return convert(core.inspection.partitions(), dict[str, Share])


def _replicas(core: Core) -> int:
    return len(core.replicas.whole) + sum(share.replicas for share in _shares(core).values())


def _reading(core: Core) -> Reading:
    load = core.cores.report(core.clock.now)
    sent_mb = {peer: size / MB for peer, size in core.meters.sent.items()}
    return core.meters, Usage(load["busy_s"], load["queue_s"], sent_mb)


class _Census:
    def __init__(self, cluster: Cluster) -> None:
        self._cluster = cluster
        self._meters: list[dict[str, int]] = []
        """Of every core that there has been, since a restart sets a node's back to zero."""
        self._earlier = Counter[str]()
        cluster.on_boot = self._enrol

    def sample(self, at_s: float, usage: dict[str, Usage]) -> Sample:
        cores = self._cluster.cores().values()
        moved = self._moved() - self._earlier
        return Sample(
            at_s,
            replicas=sum(map(_replicas, cores)),
            storage_mb=sum(core.inspection.storage_mb() for core in cores),
            copied_mb=moved["copied"] / MB,
            fetched_mb=moved["fetched"] / MB,
            updates_mb=moved["updates"] / MB,
            usage=usage,
        )

    def reset(self) -> None:
        """Count data moved from now."""
        self._earlier = self._moved()

    def _moved(self) -> Counter[str]:
        return Counter({kind: sum(each[kind] for each in self._meters) for kind in self._meters[0]})

    def _enrol(self, core: Core) -> None:
        self._meters.append(core.meters.moved)
