"""The epoch: an idle phase, gossip up the tree, and decisions down it. The root keeps the time."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from msgspec import Struct, convert

from agent.core.calls.jobs import Jobs
from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.disk import Disk
from agent.core.here import Here
from agent.core.messages import Decision
from agent.core.meters import Meters
from agent.core.placement.seat import Seat
from agent.core.placement.weights import Scales
from agent.core.replication.horizon import Horizon
from agent.core.replication.sync import Sync
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from agent.core.tree.rounds import Rounds

EPOCH = "epoch"


class Gossip(Struct, array_like=True):
    policy: str
    summary: Any
    exec_ms: dict[str, float]
    settled: int
    seen: int


@dataclass(eq=False)
class Epochs:
    _here: Here
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _meters: Meters
    _links: Links
    _rounds: Rounds
    _horizon: Horizon
    _sync: Sync
    _jobs: Jobs
    _seat: Seat
    _scales: Scales

    def __post_init__(self) -> None:
        self._started = False
        self._rounds.topics[EPOCH] = self._sum_up

    def start(self) -> None:
        if self._here.is_root and not self._started:
            self._started = True
            self._idle()

    def on_decision(self, peer: Peer, decision: Decision) -> None:
        if peer.is_parent:
            self._decide(decision)

    def _idle(self) -> None:
        self._clock.after(self._catalogue.tuning.epoch_s, self._begin)

    def _begin(self) -> None:
        self._idle()
        self._rounds.start(EPOCH, self._catalogue.tuning.gossip_wait_s, self._conclude)

    def _sum_up(
        self, reports: dict[str, Any], _: str | None, then: Callable[[Gossip], None]
    ) -> None:
        gossip = self._gossip(reports)
        # It holds a promise about this node's clock, which must outlive a restart.
        self._disk.after(self._disk.ticket, partial(then, gossip))

    def _gossip(self, reports: dict[str, Any]) -> Gossip:
        children = convert(reports, dict[str, Gossip])
        exec_ms = {name: ms for each in children.values() for name, ms in each.exec_ms.items()}
        marks = {child: (each.settled, each.seen) for child, each in children.items()}
        policy = self._catalogue.policy
        summary = self._seat.policy.gossip(
            {child: each.summary for child, each in children.items() if each.policy == policy}
        )
        began = [*self._sync.oldest(), *(job.began for job in self._jobs.open.values())]
        return Gossip(
            policy, summary, exec_ms | self._meters.exec_ms, *self._horizon.report(marks, began)
        )

    def _conclude(self, gossip: Gossip) -> None:
        self._scales.announce()
        marks = self._clock.tick(), gossip.settled, gossip.seen
        self._decide(Decision(gossip.policy, None, gossip.exec_ms, *marks))

    def _decide(self, decision: Decision) -> None:
        exec_ms = decision.exec_ms
        self._clock.observe(decision.time)
        self._catalogue.measured_ms = exec_ms
        self._horizon.hear(decision.settled, decision.horizon)
        policy = self._catalogue.policy
        advice = self._seat.policy.decide(decision.advice if decision.policy == policy else None)
        marks = decision.time, decision.settled, decision.horizon
        for child in self._links.children():
            child.send(Decision(policy, advice.get(child.name), exec_ms, *marks))
