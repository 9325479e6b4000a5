"""Asking the root whether a lead is still where its holder thinks.

A disk that has gone back may hold a token that has since moved on. So a node asks after it boots,
after a token comes, and after any link above it reopens. Each node on the way compares the question
with the way that it sent the token, and one that has lost its disk learns the way from it.

A token that was found on the disk is in doubt, and is not used until the answer comes or it is
plain that none will. Under `failover_after_s` each answer is also a lease. It runs from when the
question left, on the asker's own clock, so it ends before the root's count of it does.
"""

from collections.abc import Callable
from dataclasses import InitVar, dataclass
from math import inf

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.leads import Lead, Leads
from agent.core.data.replicas import Replicas
from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.here import Here
from agent.core.leadership.leases import Leases
from agent.core.lineage import Lineage
from agent.core.messages import Renew, Renewed, Tenure, Verdict
from agent.core.replication.outbox import Outbox
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from agent.core.troubles import Troubles

LINK_WAIT_S = 1.0
"""How long a node that has booted waits for its link, before it takes itself to be cut off."""
RENEWALS_A_LEASE = 4


@dataclass(eq=False)
class Tenures:
    _here: Here
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _lineage: Lineage
    _troubles: Troubles
    _replicas: Replicas
    _leads: Leads
    _links: Links
    _outbox: Outbox
    _leases: Leases
    _changed: Callable[[str], None]
    _rewind: Callable[[str], None]
    """This disk has been found to have gone back."""
    records: InitVar[Records]

    def __post_init__(self, records: Records) -> None:
        self._doubted: dict[str, int] = {}
        """The tokens that were found on the disk, each with its era."""
        self._leased_until: dict[str, float] = {}
        self._unleased: set[str] = set()
        self._unconfirmed: dict[str, None] = {}
        self._awaited_until = 0.0
        """Until then, an answer is on its way or the link may yet come."""
        self._next_look = inf
        self._children_due: int | None = records.get("node", {}).get("orphaned")
        """After the disk has gone back: how many children must be heard before a lead is lost."""
        self._orphans: dict[str, None] | None = None
        self._whole_since = inf
        self._vouched: dict[str, tuple[Peer, int]] = {}
        """For a lead below, the link over which it was last spoken for, and the term here."""

    def boot(self) -> None:
        if not self._here.is_root:
            self._doubted = {name: self._leads.era(name) for name in self._leads.led()}
            self._wait(min(LINK_WAIT_S, self._catalogue.tuning.patience_s / 2))

    def doubts(self, name: str) -> bool:
        return name in self._doubted and self._doubted[name] == self._leads.era(name)

    def has_lapsed(self, name: str) -> bool:
        """Whether this node needs a lease to acknowledge a write, and has none."""
        needs_one = not self._here.is_root and self._catalogue.lease_s(name) > 0
        return needs_one and self._leased_until.get(name, 0.0) <= self._clock.now

    def lapse(self, name: str) -> str:
        """Why a call is refused when that is so."""
        node = self._here.name
        return f"{node} has not heard from the root within the failover_after_s of {name!r}"

    def receive(self, name: str) -> None:
        """A token has come. What is left of an earlier lease might end in the middle of a write."""
        self._unleased.add(name)
        self._confirm([name])

    def permits(self, name: str) -> bool:
        """Whether the holder of a token may begin a write."""
        is_unleased = name in self._unleased and self._catalogue.lease_s(name)
        return not (is_unleased or self.doubts(name) or self.has_lapsed(name))

    def _confirm(self, names: list[str]) -> None:
        """Ask about these leads, and go on asking until the root has answered."""
        self._unconfirmed |= dict.fromkeys(names)
        # The parent must not point at a lead that a crash here undoes.
        self._disk.after(self._disk.ticket, self.review)

    def confirm_all(self) -> None:
        if names := self._leads.here_or_below():
            self._confirm(names)

    def review(self) -> None:
        if self._here.is_root:
            return
        if self._clock.now >= self._awaited_until and not self._troubles.is_contested():
            self._trust(*sorted(self._doubted))
        leases = {name: self._catalogue.lease_s(name) for name in self._leads.led()}
        leases = {name: lease_s for name, lease_s in leases.items() if lease_s}
        if leases:
            self._look_in(min(leases.values()) / RENEWALS_A_LEASE)
        if (parent := self._links.parent) is None:
            return
        tenures = [*filter(None, map(self._tenure, self._unconfirmed | leases)), *self._losses()]
        if tenures:
            parent.send(Renew(self._lineage.boot, self._clock.now, (self._here.name,), tenures))
            if self._doubted and self._awaited_until < self._here.booted + LINK_WAIT_S + 1e-6:
                self._wait(LINK_WAIT_S + self._catalogue.tuning.patience_s)

    def on_renew(self, child: Peer, renew: Renew) -> None:
        if child.is_parent:
            return
        verdicts, onward = [], []
        for tenure in renew.tenures:
            verdict = self._objection(child, tenure, first_hop=len(renew.path) == 1)
            if verdict is None and self._here.is_root:
                verdict = self._leases.judge(tenure, renew)
            if verdict is None and self._links.parent is not None:
                onward.append(tenure)
            else:
                verdicts.append((tenure, verdict or "unknown"))
        if onward and self._links.parent is not None:
            path = (*renew.path, self._here.name)
            self._links.parent.send(Renew(renew.boot, renew.sent, path, onward))
        if verdicts:
            answer = Renewed(renew.boot, renew.sent, renew.path[:-1], verdicts)
            self._disk.after(self._leases.ticket, lambda: child.send(answer))

    def on_renewed(self, peer: Peer, renewed: Renewed) -> None:
        if not peer.is_parent:
            return
        if not renewed.path:
            if renewed.boot == self._lineage.boot:
                for tenure, verdict in renewed.verdicts:
                    self._hear(tenure, verdict, renewed.sent)
            return
        for tenure, verdict in renewed.verdicts:
            if verdict == "elsewhere" and not tenure.lost:
                self._doubt_pointer(tenure, renewed.path[-1])
        if (child := self._links.up.get(renewed.path[-1])) is not None:
            child.send(Renewed(renewed.boot, renewed.sent, renewed.path[:-1], renewed.verdicts))

    @property
    def is_searching(self) -> bool:
        """Whether leads may have gone with this disk, and the root has not been told."""
        return self._children_due is not None

    def stranded(self) -> dict[str, str]:
        """The leads that were sent to a child's former disk, and that none has spoken for since."""
        found = {}
        for name, lead in self._leads.known.items():
            child = self._links.up.get(lead.toward or "")
            if child is None or child.is_parent or lead.heir in (0, child.identity):
                continue
            if self._vouched.get(name) != (child, lead.term):
                found[name] = child.name
        return found

    def check(self) -> None:
        assert all(self._leads.toward(name) is None for name in filter(self.doubts, self._doubted))

    def _tenure(self, name: str) -> Tenure | None:
        lead = self._leads.lead(name)
        if lead.toward == self._here.parent:
            self._unconfirmed.pop(name, None)
            return None
        if self._leads.tickets.get(name, 0) > self._disk.durable:
            return None
        if lead.toward is not None:
            return Tenure(name, lead.era, lead.term, lead.seq)
        history = self._replicas.held[name].have() if self._leads.holding(name) else None
        lease_s = self._catalogue.lease_s(name)
        return Tenure(name, lead.era, lead.term, lead.seq, True, history, lease_s)

    def _losses(self) -> list[Tenure]:
        """Once every child has had time to speak up for a lead, and the root has their writes."""
        if self._children_due is None:
            return []
        children = sum(1 for _ in self._links.children())
        if children < max(self._children_due, len(self._links.members)):
            self._whole_since = inf
            return []
        self._whole_since = min(self._whole_since, self._clock.now)
        if children and self._clock.now < self._whole_since + self._catalogue.tuning.heartbeat_s:
            return []
        if self._orphans is None:
            strong = filter(self._catalogue.is_strong, self._catalogue.collections)
            self._orphans = dict.fromkeys(strong)
        self._orphans = {name: None for name in self._orphans if not self._leads.lead(name).term}
        if not self._orphans:
            self._children_due = None
            self._disk.put("node", "orphaned", None)
            return []
        self._look_in(LINK_WAIT_S / 2)
        sent = [name for name in self._orphans if not self._outbox.tips(name)]
        return [Tenure(name, self._leads.era(name), 0, lost=True) for name in sent]

    def _objection(self, child: Peer, tenure: Tenure, *, first_hop: bool) -> Verdict | None:
        name = tenure.collection
        lead = self._leads.lead(name)
        if tenure.era != lead.era:
            return "unknown"  # A fence is on its way to it.
        if tenure.lost:
            is_on_its_way = first_hop and lead.heir == child.identity
            return None if lead.toward == child.name and not is_on_its_way else "elsewhere"
        if lead.toward == child.name:
            if lead.heir and tenure.term < lead.term:
                return "behind"
            if lead.heir not in (0, child.identity):
                self._vouched[name] = child, lead.term
            return None
        is_sure = lead.toward is None or (lead.toward != self._here.parent and lead.heir)
        if is_sure or self._here.is_root or tenure.term <= lead.term:
            return "elsewhere"
        self._leads.store(
            name, Lead(child.name, tenure.term, lead.cuts, tenure.seq, forks=lead.forks)
        )
        return None

    def _hear(self, tenure: Tenure, verdict: Verdict, sent: float) -> None:
        name = tenure.collection
        lead = self._leads.lead(name)
        if tenure.lost:
            if verdict != "unknown" and self._orphans is not None:
                self._orphans.pop(name, None)
        elif (tenure.era, tenure.term) != (lead.era, lead.term):
            pass
        elif verdict == "unknown":
            self._awaited_until = min(self._awaited_until, self._here.booted + LINK_WAIT_S)
            self._look_in(max(0.0, self._awaited_until - self._clock.now) or inf)
            if self._clock.now >= self._awaited_until:
                self._trust(name)
        elif verdict == "granted":
            self._unconfirmed.pop(name, None)
            self._unleased.discard(name)
            if tenure.lease_s:
                self._leased_until[name] = sent + tenure.lease_s
            self._doubted.pop(name, None)
            self._changed(name)
        elif lead.toward is None:
            self._rewind(f"it held a lead of {name!r} that had moved on")
        else:
            self._unconfirmed.pop(name, None)
            self._doubt_pointer(tenure, lead.toward)

    def _doubt_pointer(self, tenure: Tenure, child: str) -> None:
        """The lead is not below this node. If it was sure of the opposite, its disk is old."""
        name = tenure.collection
        lead = self._leads.lead(name)
        if lead.toward != child or lead.era != tenure.era or lead.term > tenure.term:
            return
        if lead.heir:
            self._rewind(f"it knew of a lead of {name!r} that had moved on")
        else:
            self._leads.store(name, Lead(self._here.parent, cuts=lead.cuts, forks=lead.forks))

    def _trust(self, *names: str) -> None:
        """With no way to ask, a leader serves its side."""
        for name in names:
            if self._doubted.pop(name, None) is not None:
                self._changed(name)

    def _wait(self, wait_s: float) -> None:
        if self._doubted:
            self._awaited_until = self._clock.now + wait_s
            self._clock.after(wait_s, self.review)

    def _look_in(self, delay_s: float) -> None:
        clock = self._clock
        if (due := clock.now + delay_s) < self._next_look:
            self._next_look = due
            clock.after(delay_s, lambda: self._look(due))

    def _look(self, due: float) -> None:
        if due == self._next_look:
            self._next_look = inf
            self.review()
