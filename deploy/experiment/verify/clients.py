"""The workload's clients in the simulator."""

from collections.abc import Callable
from functools import partial
from random import Random

from agent.core.effects import Reply
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.verify.history import Attempt, History
from deploy.experiment.verify.workload import Workload
from leafward.values import unpack


class Clients:
    def __init__(self, cluster: Cluster, history: History, random: Random, rate: float) -> None:
        self.waiting = 0
        self._cluster = cluster
        self._history = history
        self.workload = Workload(history, random)
        self._random = random
        self._rate = rate

    def call_until(self, until: float) -> None:
        at = self._cluster.now + self._random.expovariate(self._rate)
        if at < until:
            self._cluster.timeline.at(at, self._call, until)

    def _call(self, until: float) -> None:
        self.call_until(until)
        self.send(self.workload.next(self._cluster.now))
        if self._random.random() < 0.05 and (echo := self.workload.echo(self._cluster.now)):
            self.send(echo)

    def send(self, attempt: Attempt, then: Callable[[], object] | None = None) -> None:
        self.waiting += 1
        self._cluster.invoke(
            attempt.source,
            attempt.function,
            attempt.request,
            partial(self._answered, attempt, then),
            bookmark=attempt.bookmark,
            latest=attempt.latest,
            idempotency_key=attempt.id if attempt.keyed else None,
            partition=attempt.partition,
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
                attempt.next_bookmark = reply.bookmark
            else:
                attempt.status, attempt.reply = failure.status, failure.detail
                attempt.maybe_applied = failure.outcome == "unknown"
        if then is not None and attempt.ok:
            then()
        if self.workload.answered(attempt, reply and reply.bookmark):
            self.send(self.workload.next(self._cluster.now, at_once=True))
