"""Moving a lead: asking for its token, passing that on, and taking it up."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.leads import Lead, Leads
from agent.core.data.replicas import Replicas
from agent.core.disk import Disk
from agent.core.here import Here
from agent.core.journal import Journal
from agent.core.leadership.leases import Leases
from agent.core.leadership.tenures import Tenures
from agent.core.messages import Claim, Route, TakeLead
from agent.core.replication.holdings import Holdings
from agent.core.replication.sync import Sync
from agent.core.replication.writes import Writes
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer

LULL_WAIT_S = 1.0
"""How long a hand-over waits for a moment when no writer is running."""
LULL_POLL_S = 0.01
CLAIM_S = 5.0
"""How long a replica is safe from eviction after its node has asked for the lead."""


@dataclass(eq=False)
class Leadership:
    _here: Here
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _journal: Journal
    _replicas: Replicas
    _leads: Leads
    _links: Links
    _sync: Sync
    _holdings: Holdings
    _writes: Writes
    _leases: Leases
    _tenures: Tenures
    _changed: Callable[[str], None]
    _is_writing: Callable[[str], bool]
    """Whether a call that writes a collection is running here."""

    def __post_init__(self) -> None:
        self._wanted: dict[str, str] = {}
        self._leaving: set[str] = set()
        self._elect: set[str] = set()

    def leading(self, name: str) -> bool:
        """Whether this node may take writes now."""
        is_allowed = self._here.is_root or (
            self._tenures.permits(name) and not self._is_roots(name)
        )
        return is_allowed and self._leads.holding(name)

    def claim(self, name: str, reason: str) -> None:
        """Get a replica, then ask the leader for the token. It may not come: ask again later."""
        if (
            self._leads.toward(name) is None
            or not self._catalogue.is_strong(name)
            or self._is_roots(name)
        ):
            return
        if self._holdings.acquire(name, reason):
            self._wanted[name] = reason
            self.changed(name)

    def changed(self, name: str) -> None:
        if name in self._wanted and name not in self._replicas.incoming:
            reason = self._wanted.pop(name)
            if name in self._replicas.held:
                self._leads.claimed_until[name] = self._clock.now + CLAIM_S
                self._relay(Claim(name, (), reason))
        if name in self._elect and self.leading(name):
            self._elect.discard(name)
            self._journal.record(name, "lead", self._leads.lead(name).reason)
            if not self._here.is_root:
                # Until this empty write settles, the root knows how much it must have.
                self._writes.append(name, ())

    def on_claim(self, peer: Peer, claim: Claim) -> None:
        name = claim.collection
        if self._leads.toward(name) is not None:
            self._relay(claim)
        elif self.leading(name) and name not in self._leaving:
            self._leaving.add(name)
            self._leave(name, claim.path[::-1], claim.reason, self._clock.now + LULL_WAIT_S)

    def hand_up(self, name: str, reason: str) -> None:
        if self._here.parent is not None and self._leads.toward(name) is None:
            self._hand_over(name, (self._here.parent,), reason)

    def on_take_lead(self, peer: Peer, token: TakeLead) -> None:
        name, lead = token.collection, self._leads.lead(token.collection)
        if token.era != lead.era or token.term <= lead.term:
            return
        if lead.toward != peer.name and (self._here.is_root or lead.heir):
            return  # It comes from a disk that has gone back.
        here = Lead(None, token.term, lead.cuts, token.seq, 0, (), token.reason, token.author)
        self._leads.store(name, replace(here, forks=lead.forks))
        self._leads.claimed_until.pop(name, None)
        self._elect.add(name)
        if token.route:
            self._hand_over(name, token.route, token.reason)
        if name not in self._replicas.held:
            self.hand_up(name, token.reason)
        if self._leads.toward(name) is None and not self._here.is_root:
            self._tenures.receive(name)
        self._changed(name)

    def joined(self, peer: Peer) -> None:
        for name, lead in self._leads.known.items():
            if lead.toward == peer.name and lead.heir == peer.identity:
                self._send_token(name, peer)

    def review(self) -> None:
        """See to a token that this node cannot use."""
        for name in self._leads.led():
            if self._is_roots(name):
                self.hand_up(name, "ack: cloud keeps the lead at the root")
            elif name not in self._replicas.held or self._here.draining:
                self.hand_up(name, f"{self._here.name} cannot keep it")
            elif not self._leads.holding(name):
                self._elect.add(name)
                self._sync.refresh(name)

    def shed(self) -> None:
        """The replicas that are left do not fit, so the largest one's lead moves up the tree."""
        if led := self._leads.led():
            self.hand_up(max(led, key=self._replicas.size_mb), "it has outgrown the node")

    def check(self) -> None:
        for lead in self._leads.known.values():
            assert lead.toward in (None, self._here.parent) or lead.term > 0
            assert lead.toward is not None or not lead.heir

    def _is_roots(self, name: str) -> bool:
        """Whether only the root may lead it, and this is another node."""
        collection = self._catalogue.collections.get(name)
        return not self._here.is_root and collection is not None and collection.led_by_root

    def _relay(self, claim: Claim) -> None:
        peer = self._links.up.get(self._leads.toward(claim.collection) or "")
        if peer is not None and peer.name not in claim.path:
            peer.send(replace(claim, path=(*claim.path, self._here.name)))

    def _leave(self, name: str, route: Route, reason: str, at_latest: float) -> None:
        if self._is_writing(name) and self._clock.now < at_latest:
            self._clock.after(LULL_POLL_S, partial(self._leave, name, route, reason, at_latest))
            return
        self._leaving.discard(name)
        if self.leading(name):
            self._hand_over(name, route, reason)

    def _hand_over(self, name: str, route: Route, reason: str) -> None:
        lead = self._leads.lead(name)
        peer = self._links.up.get(route[0]) if route else None
        if peer is None or peer.leaving or self._tenures.doubts(name):
            return
        seq, author = lead.seq, lead.author
        if self._leads.holding(name):
            replica = self._replicas.strong(name)
            seq, author = replica.position[1], replica.last_author
        if name not in self._elect:
            self._journal.record(name, "hand over", f"to {route[-1]}: {reason}")
        self._elect.discard(name)
        sent = Lead(peer.name, lead.term + 1, lead.cuts, seq, peer.identity, route[1:], reason)
        self._leads.store(name, replace(sent, author=author, forks=lead.forks))
        if self._here.is_root:
            self._leases.handed_over(name, route)
        self._send_token(name, peer)
        self._changed(name)

    def _send_token(self, name: str, peer: Peer) -> None:
        lead = self._leads.lead(name)
        token = TakeLead(name, lead.era, lead.term, lead.seq, lead.route, lead.reason, lead.author)
        # Stored first: after a restart we must not lead a collection that we gave away.
        self._disk.after(self._leads.tickets.get(name, 0), partial(peer.send, token))
