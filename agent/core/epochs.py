"""The epoch: an idle phase, gossip up the tree, and decisions down it. The root keeps the time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from msgspec import Struct, convert

from agent.core.messages import Decision
from agent.core.rounds import EPOCH
from leafward.model import MB

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core


class Gossip(Struct, array_like=True):
    policy: str
    summary: Any
    exec_ms: dict[str, float]
    settled: int
    seen: int


class Epochs:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._started = False

    def start(self) -> None:
        if self._core.is_root and not self._started:
            self._started = True
            self._idle()

    def gossip(self, reports: dict[str, Any]) -> Gossip:
        core = self._core
        children = convert(reports, dict[str, Gossip])
        exec_ms = {name: ms for each in children.values() for name, ms in each.exec_ms.items()}
        marks = {child: (each.settled, each.seen) for child, each in children.items()}
        policy = core.catalogue.policy
        summary = core.policy.gossip(
            {child: each.summary for child, each in children.items() if each.policy == policy}
        )
        return Gossip(policy, summary, exec_ms | core.meters.exec_ms, *core.horizon.report(marks))

    def on_decision(self, peer: Peer, decision: Decision) -> None:
        if peer.is_parent:
            self._decide(decision)

    def _idle(self) -> None:
        self._core.clock.after(self._core.catalogue.tuning.epoch_s, self._begin)

    def _begin(self) -> None:
        self._idle()
        self._core.rounds.start(EPOCH, self._core.catalogue.tuning.gossip_wait_s, self._conclude)

    def _conclude(self, gossip: Gossip) -> None:
        core = self._core
        grown = {
            name: replica.table.size / MB
            for name, replica in core.replicas.held.items()
            if replica.table.size / MB > core.catalogue.declared_mb(name)
        }
        marks = core.clock.tick(), gossip.settled, gossip.seen
        self._decide(Decision(gossip.policy, None, grown, gossip.exec_ms, *marks))

    def _decide(self, decision: Decision) -> None:
        core, sizes_mb, exec_ms = self._core, decision.sizes_mb, decision.exec_ms
        core.clock.observe(decision.time)
        core.catalogue.sizes_mb = dict(sizes_mb)
        core.catalogue.measured_ms = exec_ms
        core.horizon.hear(decision.settled, decision.horizon)
        policy = core.catalogue.policy
        advice = core.policy.decide(decision.advice if decision.policy == policy else None)
        marks = decision.time, decision.settled, decision.horizon
        for child in core.links.children():
            child.send(Decision(policy, advice.get(child.name), sizes_mb, exec_ms, *marks))
