"""What a node on the way says to a holder's question about its lead.

It compares the question with the way that it sent the token, and objects or passes it on. A node
that has lost its disk has nothing to compare with, and learns the way from the question.
"""

from collections.abc import Callable
from dataclasses import dataclass

from agent.core.data.leads import Lead, Leads
from agent.core.disk import Disk
from agent.core.here import Here
from agent.core.leadership.leases import Leases
from agent.core.messages import Renew, Renewed, Tenure, Verdict
from agent.core.replication.outbox import Outbox
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer


@dataclass(eq=False)
class Pointers:
    _here: Here
    _disk: Disk
    _leads: Leads
    _links: Links
    _outbox: Outbox
    _leases: Leases
    _rewind: Callable[[str], None]
    """This disk has been found to have gone back."""

    def __post_init__(self) -> None:
        self._vouched: dict[str, tuple[Peer, int]] = {}
        """For a lead below, the link over which it was last spoken for, and the term here."""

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

    def pass_down(self, renewed: Renewed) -> None:
        *rest, below = renewed.path
        for tenure, verdict in renewed.verdicts:
            if verdict == "elsewhere" and not tenure.lost:
                self.retract(tenure, below)
        if (child := self._links.up.get(below)) is not None:
            child.send(Renewed(renewed.boot, renewed.sent, tuple(rest), renewed.verdicts))

    def retract(self, tenure: Tenure, child: str) -> None:
        """The lead is not below this node. If it was sure of the opposite, its disk is old."""
        name = tenure.collection
        lead = self._leads.lead(name)
        if lead.toward != child or lead.era != tenure.era or lead.term > tenure.term:
            return
        if lead.heir:
            self._rewind(f"it knew of a lead of {name!r} that had moved on")
        else:
            self._leads.store(name, Lead(self._here.parent, cuts=lead.cuts, forks=lead.forks))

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

    def _objection(self, child: Peer, tenure: Tenure, *, first_hop: bool) -> Verdict | None:
        name = tenure.collection
        lead = self._leads.lead(name)
        if tenure.era != lead.era:
            return "unknown"  # A fence is on its way to it.
        if tenure.lost and self._outbox.tips(name):
            return "unknown"  # A takeover must not overtake the writes that are waiting here.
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
