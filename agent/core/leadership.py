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
from agent.core.messages import Claim, Entry, Fence, Route, TakeLead
from agent.core.strong import FIRST_AUTHOR

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

LULL_WAIT_S = 1.0
"""How long a hand-over waits for a moment when no writer is running."""
LULL_POLL_S = 0.01
CLAIM_S = 5.0
"""How long a replica is safe from eviction after its node has asked for the lead."""
FORKS_KEPT = 32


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
    author: int = 0
    """Of write `seq`."""
    forks: tuple[tuple[int, int], ...] = ()
    """In this era: authors that led beside the true leader, each with its first such write."""

    @property
    def era(self) -> int:
        return len(self.cuts)

    def has_fork_in(self, writes: Vector) -> bool:
        return any(writes.get(author, 0) >= seq for author, seq in self.forks)


class Leadership:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.leads = convert(records.get("leads", {}), dict[str, Lead])
        self.tickets: dict[str, int] = {}
        self.fence_ticket = 0
        self.doubted: set[str] = set()
        """Tokens that were found on the disk, and may have moved on since it was written."""
        self.leased_until: dict[str, float] = {}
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
        return self.lead(name).era

    def fences(self) -> list[Fence]:
        leads = self.leads.items()
        return [
            Fence(name, lead.cuts, lead.forks) for name, lead in leads if lead.cuts or lead.forks
        ]

    def here_or_below(self) -> list[str]:
        parent = self._core.node.parent
        return [name for name, lead in self.leads.items() if lead.toward != parent]

    def led(self) -> list[str]:
        """Away from the root, the collections whose token is here."""
        is_strong = self._core.catalogue.is_strong
        return [name for name, lead in self.leads.items() if not lead.toward and is_strong(name)]

    def holding(self, name: str) -> bool:
        """Whether the token is here, and so is every write made under earlier terms."""
        lead, replica = self.lead(name), self._core.replicas.held.get(name)
        if lead.toward is not None or replica is None:
            return False
        if replica.vector.get(len(lead.cuts), -1) < lead.seq:
            return False
        return not lead.author or replica.covers({lead.author: lead.seq})

    def leading(self, name: str) -> bool:
        """Whether this node may take writes now."""
        if self._core.is_root:
            return self.holding(name)
        is_allowed = not (name in self.doubted or self._is_roots(name) or self.has_lapsed(name))
        return is_allowed and self.holding(name)

    def lease_s(self, name: str) -> float:
        """0 for a collection whose leader needs no lease."""
        collection = self._core.catalogue.collections.get(name)
        return (collection.failover_after_s or 0.0) if collection else 0.0

    def has_lapsed(self, name: str) -> bool:
        """Whether this node needs a lease to acknowledge a write, and has none."""
        core = self._core
        needs_one = not core.is_root and self.lease_s(name) > 0
        return needs_one and self.leased_until.get(name, 0.0) <= core.clock.now

    def awaited(self, name: str) -> Vector:
        """What this node must have before it can use the token."""
        lead = self.lead(name)
        return {lead.era: lead.seq} if lead.toward is None else {}

    def pins(self, name: str) -> bool:
        return self.toward(name) is None or self._claimed_until.get(name, 0) > self._core.clock.now

    def excludes(self, name: str, writes: Vector) -> bool:
        """Whether the root has struck any of these writes from history."""
        lead = self.lead(name)
        is_cut = any(era < lead.era and seq > lead.cuts[era] for era, seq in writes.items())
        return is_cut or lead.has_fork_in(writes)

    def strikes(self, entry: Entry) -> bool:
        """Whether the root has struck a strong write from history, or the one that it follows."""
        writes = {entry.follows: entry.seq - 1, entry.author: entry.seq}
        writes = {author: seq for author, seq in writes.items() if author >= FIRST_AUTHOR}
        return self.excludes(entry.collection, writes | {entry.origin: entry.seq})

    def is_usurped(self, entry: Entry, child: str) -> bool:
        """Whether a write was made below a child after the token had left that subtree."""
        core, lead = self._core, self.lead(entry.collection)
        if lead.toward == child or entry.origin != lead.era or entry.seq <= lead.seq:
            return False
        is_hearsay = not (lead.heir or lead.toward is None)
        return core.catalogue.is_strong(entry.collection) and (core.is_root or not is_hearsay)

    def disown(self, entry: Entry) -> None:
        """At the root: have every replica that applied a write of a stale leader dropped."""
        name, lead = entry.collection, self.lead(entry.collection)
        is_known = lead.has_fork_in({entry.author: entry.seq})
        if entry.author and entry.origin == lead.era and not is_known:
            forks = (*lead.forks, (entry.author, entry.seq))[-FORKS_KEPT:]
            self._announce(name, replace(lead, forks=forks))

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
        if token.era != lead.era or token.term <= lead.term:
            return
        if lead.toward != peer.name and (self._core.is_root or lead.heir):
            return  # It comes from a disk that has gone back.
        here = Lead(None, token.term, lead.cuts, token.seq, 0, (), token.reason, token.author)
        self.store(name, replace(here, forks=lead.forks))
        self._claimed_until.pop(name, None)
        self._elect.add(name)
        if token.route:
            self._hand_over(name, token.route, token.reason)
        if name not in self._core.replicas.held:
            self.hand_up(name, token.reason)
        if self.toward(name) is None:
            self._core.tenures.confirm([name])
        self._core.changed(name)

    def take_over(self, name: str, reason: str) -> tuple[int, int]:
        """At the root. What the old leader has not passed on by now will be set aside."""
        core = self._core
        replica = core.replicas.strong(name)
        era, seq = replica.position
        core.sync.cancel(name)
        replica.begin_era(era + 1)
        cuts = (*self.lead(name).cuts, seq)
        self._announce(name, Lead(None, cuts=cuts, seq=seq, reason=reason))
        replica.ticket = self.fence_ticket
        core.record(name, "lead", reason)
        core.changed(name)
        return era + 1, seq

    def empty(self, name: str) -> None:
        """At the root: start an era of an eventual collection, in which no earlier write counts."""
        self._announce(name, Lead(None, cuts=(*self.lead(name).cuts, 0)))

    def on_fence(self, peer: Peer, fence: Fence) -> None:
        if peer.is_parent:
            self.fence(fence)

    def fence(self, fence: Fence) -> None:
        """A replica that may have writes which did not survive goes."""
        core, name = self._core, fence.collection
        lead, replica = self.lead(name), core.replicas.held.get(name)
        if len(fence.cuts) > lead.era:
            self.store(name, Lead(core.node.parent, cuts=fence.cuts, forks=fence.forks))
            self.doubted.discard(name)
            reason = "the root has taken over"
        elif len(fence.cuts) == lead.era and not set(fence.forks) <= set(lead.forks):
            self.store(name, lead := replace(lead, forks=fence.forks))
            is_astray = replica is not None and lead.has_fork_in(replica.have())
            reason = "it has a stale leader's writes" if is_astray else ""
            if is_astray and self.holding(name):
                core.recovery.rewind(f"it led {name!r} beside the true leader")
        else:
            return
        core.links.tell_children(Fence(name, fence.cuts, fence.forks))
        if reason:
            if replica is not None:
                core.record(name, "drop", reason)
            core.replicas.remove(name)

    def joined(self, peer: Peer) -> None:
        for name, lead in self.leads.items():
            if lead.toward == peer.name and lead.heir == peer.identity:
                self._send_token(name, peer)

    def review(self) -> None:
        """See to a token that this node cannot use."""
        core = self._core
        for name in self.led():
            if self._is_roots(name):
                self.hand_up(name, "ack: cloud keeps the lead at the root")
            elif name not in core.replicas.held or core.drain.active:
                self.hand_up(name, f"{core.node.name} cannot keep it")
            elif not self.holding(name):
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
        if peer is None or peer.leaving or name in self.doubted:
            return
        seq, author = lead.seq, lead.author
        if self.holding(name):
            replica = core.replicas.strong(name)
            seq, author = replica.position[1], replica.last_author
        if name not in self._elect:
            core.record(name, "hand over", f"to {route[-1]}: {reason}")
        self._elect.discard(name)
        sent = Lead(peer.name, lead.term + 1, lead.cuts, seq, peer.identity, route[1:], reason)
        self.store(name, replace(sent, author=author, forks=lead.forks))
        if core.is_root:
            core.failovers.handed_over(name, route)
        self._send_token(name, peer)
        core.changed(name)

    def _send_token(self, name: str, peer: Peer) -> None:
        lead = self.lead(name)
        token = TakeLead(name, lead.era, lead.term, lead.seq, lead.route, lead.reason, lead.author)
        # Stored first: after a restart we must not lead a collection that we gave away.
        self._core.disk.after(self.tickets.get(name, 0), partial(peer.send, token))

    def _announce(self, name: str, lead: Lead) -> None:
        core = self._core
        self.store(name, lead)
        self.fence_ticket = core.disk.ticket
        fence = Fence(name, lead.cuts, lead.forks)
        core.disk.after(self.fence_ticket, partial(core.links.tell_children, fence))

    def store(self, name: str, lead: Lead) -> None:
        self._core.lineage.advance()
        self.leads[name] = lead
        self._core.disk.put("leads", name, lead)
        self.tickets[name] = self._core.disk.ticket
