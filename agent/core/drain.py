"""Leaving the tree without taking anything along."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from agent.core.messages import Goodbye
from leafward.problems import Problem, problem

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

POLL_S = 0.05
TIME_LIMIT_S = 60.0


class Drain:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.active = False
        """From the request on, calls are passed to the parent and no replica is taken."""
        self._then: Callable[[Problem | None], None] | None = None
        self._told: Peer | None = None

    def start(self, then: Callable[[Problem | None], None]) -> None:
        core = self._core
        children = ", ".join(
            sorted(each.name for each in core.links.children() if not each.leaving)
        )
        leads = core.leadership.leads.items()
        below = [name for name, lead in leads if lead.toward not in (None, core.node.parent)]
        if core.is_root:
            then(problem("bad-request", "the root cannot be drained"))
        elif children:
            then(
                problem("bad-request", f"drain the children of {core.node.name} first: {children}")
            )
        elif below:
            detail = f"a child that is away leads {below[0]!r}: wait for it, or run a failover"
            then(problem("bad-request", detail))
        elif self._then is not None:
            then(problem("bad-request", f"{core.node.name} is being drained already"))
        else:
            self.active, self._then, self._told = True, then, None
            self._poll(core.clock.now + TIME_LIMIT_S)

    def joined(self, peer: Peer) -> None:
        """A new link enrols a node again, and its parent would then wait for it for ever."""
        if peer.is_parent and self.active and self._then is None:
            self.start(lambda _: None)

    def on_goodbye(self, peer: Peer, goodbye: Goodbye) -> None:
        core = self._core
        if not peer.is_parent:
            peer.leaving = True
            core.links.forget(peer.name)
            core.disk.after(core.disk.ticket, partial(peer.send, goodbye))
        elif self._is_empty():
            self._end(None)
        else:
            self._told = None  # A token has crossed our goodbye.

    def _poll(self, until: float) -> None:
        core, parent = self._core, self._core.links.parent
        if self._then is None:
            return
        core.leadership.review()
        for name in (*core.replicas.evictable(), *core.sync.incoming):
            core.record(name, "drop", "the node is being drained")
            core.replicas.remove(name)
        if core.clock.now >= until:
            self.active = False
            detail = f"{core.node.name} could not hand everything on, and stays in the tree"
            self._end(problem("unreachable", detail))
            if parent is not None and parent is self._told:
                core.links.disconnect(parent, "to join again")
            return
        if parent is not None and parent is not self._told and self._is_empty():
            self._told = parent
            parent.send(Goodbye())
        core.clock.after(POLL_S, partial(self._poll, until))

    def _is_empty(self) -> bool:
        core = self._core
        return not (
            core.leadership.led()
            or core.replicas.held
            or core.replication.outbox.parcels
            or core.disk.ticket > core.disk.durable
            or any(job.ahead is None for job in core.calls.jobs.values())
        )

    def _end(self, failure: Problem | None) -> None:
        then, self._then = self._then, None
        if then is not None:
            then(failure)
