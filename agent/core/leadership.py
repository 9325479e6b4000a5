"""Who leads each strong collection.

The lead is a token that moves hop by hop, and each node remembers which way it went. Its term
rises at each hop, so a token that is sent twice is taken once. A takeover at the root starts a new
era, which voids the old token wherever it is.
"""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

from msgspec import Struct, convert
from msgspec.structs import replace

from agent.core.bookmark import Vector
from agent.core.effects import Records
from agent.core.messages import Claim, Fence, LeadsBelow, Route, TakeLead

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

LULL_WAIT_S = 1.0
"""How long a hand-over waits for a moment when no writer is running."""
LULL_POLL_S = 0.01
CLAIM_S = 5.0
"""How long a replica is safe from eviction after its node has asked for the lead."""


class Lead(Struct, frozen=True, array_like=True):
    toward: str | None
    """None while the token is here."""
    term: int = 0
    cuts: tuple[int, ...] = ()
    """The last surviving write of each past era."""
    seq: int = 0
    """The last write before the token last moved."""
    heir: int = 0
    """The identity that the token was sent to. The same name on a new disk must not get it."""
    route: Route = ()
    reason: str = ""


class Leadership:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.leads = convert(records.get("leads", {}), dict[str, Lead])
        self.tickets: dict[str, int] = {}
        self.fence_ticket = 0
        self._default = Lead(core.node.parent, reason="every lead starts at the root")
        self._wanted: dict[str, str] = {}
        self._claimed_until: dict[str, float] = {}
        self._leaving: set[str] = set()
        self._elect: set[str] = set()

    def lead(self, name: str) -> Lead:
        return self.leads.get(name, self._default)

    def toward(self, name: str) -> str | None:
        return self.leads.get(name, self._default).toward

    def era(self, name: str) -> int:
        return len(self.lead(name).cuts)

    def cuts(self) -> dict[str, tuple[int, ...]]:
        return {name: lead.cuts for name, lead in self.leads.items() if lead.cuts}

    def led(self) -> list[str]:
        """Away from the root, the collections whose token is here."""
        is_strong = self._core.catalogue.is_strong
        return [name for name, lead in self.leads.items() if not lead.toward and is_strong(name)]

    def leading(self, name: str) -> bool:
        """Whether the token is here, and so is every write made under earlier terms."""
        core = self._core
        lead, replica = self.lead(name), core.replicas.held.get(name)
        if lead.toward is not None or replica is None:
            return False
        return replica.vector.get(len(lead.cuts), -1) >= lead.seq and not self._is_roots(name)

    def awaited(self, name: str) -> Vector:
        """What this node must have before it can use the token."""
        lead = self.lead(name)
        return {len(lead.cuts): lead.seq} if lead.toward is None else {}

    def pins(self, name: str) -> bool:
        return self.toward(name) is None or self._claimed_until.get(name, 0) > self._core.clock.now

    def excludes(self, name: str, writes: Vector) -> bool:
        """Whether a takeover has left any of these writes out of history."""
        cuts = self.lead(name).cuts
        return any(era < len(cuts) and seq > cuts[era] for era, seq in writes.items())

    def claim(self, name: str, reason: str) -> None:
        """Get a replica, then ask the leader for the token. It may not come: ask again later."""
        core = self._core
        if self.toward(name) is None or not core.catalogue.is_strong(name) or self._is_roots(name):
            return
        if core.sync.acquire(name, reason):
            self._wanted[name] = reason
            self.changed(name)

    def changed(self, name: str) -> None:
        core = self._core
        if name in self._wanted and name not in core.sync.incoming:
            reason = self._wanted.pop(name)
            if name in core.replicas.held:
                self._claimed_until[name] = core.clock.now + CLAIM_S
                self._relay(Claim(name, (), reason))
        if name in self._elect and self.leading(name):
            self._elect.discard(name)
            core.record(name, "lead", self.lead(name).reason)
            if not core.is_root:
                # Until this empty write settles, the root knows how much it must have.
                core.commits.append(name, ())

    def on_claim(self, peer: Peer, claim: Claim) -> None:
        name = claim.collection
        if self.toward(name) is not None:
            self._relay(claim)
        elif self.leading(name) and name not in self._leaving:
            self._leaving.add(name)
            self._leave(name, claim.path[::-1], claim.reason, self._core.clock.now + LULL_WAIT_S)

    def hand_up(self, name: str, reason: str) -> None:
        if self._core.node.parent is not None and self.toward(name) is None:
            self._hand_over(name, (self._core.node.parent,), reason)

    def on_take_lead(self, peer: Peer, token: TakeLead) -> None:
        name, lead = token.collection, self.lead(token.collection)
        if token.era != len(lead.cuts) or token.term <= lead.term:
            return
        self._store(name, Lead(None, token.term, lead.cuts, token.seq, reason=token.reason))
        self._claimed_until.pop(name, None)
        self._elect.add(name)
        if token.route:
            self._hand_over(name, token.route, token.reason)
        if name not in self._core.replicas.held:
            self.hand_up(name, token.reason)
        self._core.changed(name)

    def take_over(self, name: str, reason: str) -> tuple[int, int]:
        """At the root. What the old leader has not passed on by now will be set aside."""
        core = self._core
        replica = core.replicas.held[name]
        era, seq = replica.position
        core.sync.cancel(name)
        replica.begin_era(era + 1)
        cuts = (*self.lead(name).cuts, seq)
        self._store(name, Lead(None, cuts=cuts, seq=seq, reason=reason))
        replica.ticket = self.fence_ticket = core.disk.ticket
        core.disk.after(self.fence_ticket, partial(core.links.tell_children, Fence(name, cuts)))
        core.record(name, "lead", reason)
        core.changed(name)
        return era + 1, seq

    def on_fence(self, peer: Peer, fence: Fence) -> None:
        if peer.is_parent:
            self.fence(fence.collection, fence.cuts)

    def fence(self, name: str, cuts: tuple[int, ...]) -> None:
        """The replica here may have writes that did not survive, so it goes."""
        core = self._core
        if len(cuts) <= self.era(name):
            return
        self._store(name, Lead(core.node.parent, cuts=cuts))
        core.links.tell_children(Fence(name, cuts))
        if name in core.replicas.held:
            core.record(name, "drop", "the root has taken over")
        core.replicas.remove(name)

    def joined(self, peer: Peer) -> None:
        below = {}
        for name, lead in self.leads.items():
            if lead.toward == peer.name and lead.heir == peer.identity:
                self._send_token(name, peer)
            elif peer.is_parent and lead.toward != peer.name:
                below[name] = len(lead.cuts), lead.term
        if below:
            # Gated like a token: the parent must not point at a lead that a crash here undoes.
            self._core.disk.after(self._core.disk.ticket, partial(peer.send, LeadsBelow(below)))

    def on_leads_below(self, child: Peer, message: LeadsBelow) -> None:
        news = {}
        for name, (era, term) in message.leads.items():
            lead = self.lead(name)
            if not child.is_parent and era == len(lead.cuts) and term > lead.term:
                self._store(name, Lead(child.name, term, lead.cuts))
                news[name] = era, term
        if news and self._core.links.parent is not None:
            self._core.links.parent.send(LeadsBelow(news))

    def review(self) -> None:
        """See to a token that this node cannot use."""
        core = self._core
        for name in self.led():
            if self._is_roots(name):
                self.hand_up(name, "ack: cloud keeps the lead at the root")
            elif name not in core.replicas.held or core.drain.active:
                self.hand_up(name, f"{core.node.name} cannot keep it")
            elif not self.leading(name):
                self._elect.add(name)
                core.sync.refresh(name)

    def _is_roots(self, name: str) -> bool:
        """Whether only the root may lead it, and this is another node."""
        collection = self._core.catalogue.collections.get(name)
        return not self._core.is_root and collection is not None and collection.led_by_root

    def _relay(self, claim: Claim) -> None:
        core = self._core
        peer = core.links.up.get(self.toward(claim.collection) or "")
        if peer is not None and peer.name not in claim.path:
            peer.send(replace(claim, path=(*claim.path, core.node.name)))

    def _leave(self, name: str, route: Route, reason: str, at_latest: float) -> None:
        core = self._core
        if core.runs.is_writing(name) and core.clock.now < at_latest:
            core.clock.after(LULL_POLL_S, partial(self._leave, name, route, reason, at_latest))
            return
        self._leaving.discard(name)
        if self.leading(name):
            self._hand_over(name, route, reason)

    def _hand_over(self, name: str, route: Route, reason: str) -> None:
        core, lead = self._core, self.lead(name)
        peer = core.links.up.get(route[0]) if route else None
        if peer is None or peer.leaving:
            return
        replica = core.replicas.held.get(name)
        seq = max(lead.seq, replica.position[1] if replica else 0)
        if name not in self._elect:
            core.record(name, "hand over", f"to {route[-1]}: {reason}")
        self._elect.discard(name)
        self._store(
            name, Lead(peer.name, lead.term + 1, lead.cuts, seq, peer.identity, route[1:], reason)
        )
        self._send_token(name, peer)
        core.changed(name)

    def _send_token(self, name: str, peer: Peer) -> None:
        lead = self.lead(name)
        token = TakeLead(name, len(lead.cuts), lead.term, lead.seq, lead.route, lead.reason)
        # Stored first: after a restart we must not lead a collection that we gave away.
        self._core.disk.after(self.tickets.get(name, 0), partial(peer.send, token))

    def _store(self, name: str, lead: Lead) -> None:
        self.leads[name] = lead
        self._core.disk.put("leads", name, lead)
        self.tickets[name] = self._core.disk.ticket
