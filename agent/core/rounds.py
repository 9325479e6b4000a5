"""A question that goes down a subtree, and whose answers are combined on the way back up."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec import Struct

from agent.core import inspection
from agent.core.messages import Ask, Tell

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

SURVEYS: dict[str, Callable[[Core, float], dict[str, Any]]] = {
    "state": inspection.state,
    "demand": inspection.demand,
    "live": inspection.live,
    "leads": inspection.leads,
    "origins": inspection.origins,
}
EPOCH = "epoch"


class _Round(Struct):
    topic: str
    then: Callable[[Any], None]
    awaited: set[str]
    reports: dict[str, Any] = {}


class Rounds:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._open: dict[int, _Round] = {}

    def start(self, topic: str, wait_s: float, then: Callable[[Any], None]) -> None:
        """A child that has not answered within `wait_s` is left out."""
        core = self._core
        round_id, children = core.new_id(), list(core.links.children())
        self._open[round_id] = _Round(topic, then, {child.name for child in children})
        for child in children:
            # It gives up early enough for its own answer to count.
            spare_s = 0.9 * wait_s - 2 * child.node.latency_ms / 1000
            child.send(Ask(round_id, topic, max(spare_s, wait_s / 10)))
        if children:
            core.clock.after(wait_s, partial(self._close, round_id))
        else:
            self._close(round_id)

    def on_ask(self, peer: Peer, ask: Ask) -> None:
        if peer.is_parent and (ask.topic == EPOCH or ask.topic in SURVEYS):
            self.start(ask.topic, ask.wait_s, lambda report: peer.send(Tell(ask.id, report)))

    def on_tell(self, peer: Peer, tell: Tell) -> None:
        if (ongoing := self._open.get(tell.id)) is not None and peer.name in ongoing.awaited:
            ongoing.reports[peer.name] = tell.report
            self._strike(tell.id, peer)

    def parted(self, peer: Peer) -> None:
        for round_id in list(self._open):
            self._strike(round_id, peer)

    def _strike(self, round_id: int, peer: Peer) -> None:
        awaited = self._open[round_id].awaited
        awaited.discard(peer.name)
        if not awaited:
            self._close(round_id)

    def _close(self, round_id: int) -> None:
        core = self._core
        if (ended := self._open.pop(round_id, None)) is None:
            return
        if ended.topic == EPOCH:
            gossip = core.epochs.gossip(ended.reports)
            # It holds a promise about this node's clock, which must outlive a restart.
            core.disk.after(core.disk.ticket, partial(ended.then, gossip))
            return
        combined = {core.node.name: SURVEYS[ended.topic](core, core.clock.now)}
        for report in ended.reports.values():
            combined.update(report)
        ended.then(combined)
