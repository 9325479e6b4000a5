"""One seed of verification in the simulator."""

from collections.abc import Callable
from functools import partial
from math import inf
from random import Random

from agent.core.effects import Reply
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.sim.controller import SimulatedController
from deploy.experiment.verify import ending, scenario
from deploy.experiment.verify.checks import AGREE_WITHIN_S
from deploy.experiment.verify.history import Attempt, History
from deploy.experiment.verify.nemesis import Nemesis
from deploy.experiment.verify.workload import Workload
from deploy.operate.state.prepare import agents_policy, planner_of
from leafward.application import bundle
from leafward.values import unpack

CALM_AFTER_S = 3.5


def run(seed: int, policy: str, duration_s: float, rate: float) -> History:
    random = Random(seed)
    made = scenario.make(random, duration_s * rate, live=False)
    history = History(nodes=made.nodes, calm_after_s=CALM_AFTER_S)
    history.has_lease = any(each.failover_after_s for each in made.collections)
    first = made.nodes[:-1] if random.random() < 0.2 else made.nodes
    planner = planner_of(policy)
    with Cluster(first, bundle(made, agents_policy(policy)), seed=seed) as cluster:
        nemesis = Nemesis(cluster, history, Random(random.random()), duration_s)
        cluster.start()
        for node in made.nodes[len(first) :]:
            nemesis.join_later(cluster.add(node))
        controller = None
        if planner is not None:
            controller = SimulatedController(cluster, planner, solve_time_s=0.05, replan_every_s=1)
            controller.start()
        nemesis.begin(controller)
        clients = _Clients(cluster, history, Random(random.random()), rate)
        clients.call_until(duration_s)
        if random.random() < 0.1:
            cluster.timeline.at(random.uniform(1, duration_s / 2), clients.stampede)
        cluster.timeline.run(duration_s)
        nemesis.heal_all()
        cluster.run_for(AGREE_WITHIN_S, lambda: all(d.ended < inf for d in history.disturbances))
        history.agreed_after_s = _agree(cluster, history)
        mended = min(cluster.now, max((each.ended for each in history.disturbances), default=0))
        clients.call_until(healed := max(cluster.now, mended + CALM_AFTER_S) + 2)
        cluster.timeline.run(healed)
        cluster.run_for(scenario.TIMEOUT_S + 1, lambda: not clients.waiting)
        _agree(cluster, history)
        cores = cluster.cores()
        ending.record(
            history,
            _states(cluster),
            lambda node, name: cores[node].inspection.contents(name),
            cores[cluster.tree.root].inspection.set_aside,
        )
    return history


def _states(cluster: Cluster) -> ending.States:
    return {name: cluster.state(name) for name in cluster.cores()}


def _agree(cluster: Cluster, history: History) -> float | None:
    began = cluster.now
    while cluster.now - began <= AGREE_WITHIN_S:
        cluster.run_for(0.23)
        is_idle = not any(core.jobs.open for core in cluster.cores().values())
        if is_idle and ending.agrees(history, _states(cluster)):
            return cluster.now - began
    return None


class _Clients:
    def __init__(self, cluster: Cluster, history: History, random: Random, rate: float) -> None:
        self.waiting = 0
        self._cluster = cluster
        self._workload = Workload(history, random)
        self._random = random
        self._rate = rate

    def call_until(self, until: float) -> None:
        at = self._cluster.now + self._random.expovariate(self._rate)
        if at < until:
            self._cluster.timeline.at(at, self._call, until)

    def _call(self, until: float) -> None:
        self.call_until(until)
        self._send(self._workload.next(self._cluster.now))
        if self._random.random() < 0.05 and (echo := self._workload.echo(self._cluster.now)):
            self._send(echo)

    def stampede(self) -> None:
        """Two keys are never left alone for a whole deadline, and one call needs them both."""
        timeline = self._cluster.timeline
        until = timeline.now + scenario.TIMEOUT_S + 1
        for keys in "aabb":
            timeline.after(self._random.uniform(0, 0.1), self._jostle, keys, until)
        timeline.after(0.5, self._jostle, "ab", timeline.now + 0.6)

    def _jostle(self, keys: str, until: float) -> None:
        if (now := self._cluster.now) < until:
            again = partial(self._cluster.timeline.after, 0.002, self._jostle, keys, until)
            self._send(self._workload.jostle(keys, now), again)

    def _send(self, attempt: Attempt, then: Callable[[], object] | None = None) -> None:
        self.waiting += 1
        self._cluster.invoke(
            attempt.source,
            attempt.function,
            attempt.request,
            partial(self._answered, attempt, then),
            bookmark=attempt.bookmark,
            latest=attempt.latest,
            idempotency_key=attempt.id if attempt.keyed else None,
        )

    def _answered(
        self, attempt: Attempt, then: Callable[[], object] | None, reply: Reply | None
    ) -> None:
        self.waiting -= 1
        attempt.ended = self._cluster.now
        if reply is not None:
            attempt.node = reply.node
            if (failure := reply.problem) is None:
                attempt.status, attempt.reply = 200, unpack(reply.body)
            else:
                attempt.status, attempt.reply = failure.status, failure.detail
                attempt.maybe_applied = failure.outcome == "unknown"
        if then is not None and attempt.ok:
            then()
        if self._workload.answered(attempt, reply and reply.bookmark):
            self._send(self._workload.next(self._cluster.now, at_once=True))
