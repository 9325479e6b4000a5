"""Asking the root whether a lead is still where its holder thinks.

A disk that has gone back may hold a token that has since moved on. So a node asks after it boots,
after a token comes, and after any link above it reopens. Each node on the way compares the question
with the way that it sent the token, and one that has lost its disk learns the way from it.

A token that was found on the disk is in doubt, and is not used until the answer comes or it is
plain that none will. Under `failover_after_s` each answer is also a lease. It runs from when the
question left, on the asker's own clock, so it ends before the root's count of it does.
"""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING

from agent.core.effects import Records
from agent.core.leadership import Lead
from agent.core.messages import Renew, Renewed, Tenure, Verdict

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

LINK_WAIT_S = 1.0
"""How long a node that has booted waits for its link, before it takes itself to be cut off."""
RENEWALS_A_LEASE = 4


class Tenures:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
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
        core = self._core
        if not core.is_root:
            core.leadership.doubted = set(core.leadership.led())
            self._wait(min(LINK_WAIT_S, core.catalogue.tuning.patience_s / 2))

    def confirm(self, names: list[str]) -> None:
        """Ask about these leads, and go on asking until the root has answered."""
        core = self._core
        if not core.is_root:
            self._unconfirmed |= dict.fromkeys(names)
            # The parent must not point at a lead that a crash here undoes.
            core.disk.after(core.disk.ticket, self.review)

    def confirm_all(self) -> None:
        if names := self._core.leadership.here_or_below():
            self.confirm(names)

    def review(self) -> None:
        core, leadership = self._core, self._core.leadership
        if core.is_root:
            return
        if core.clock.now >= self._awaited_until and not core.troubles.is_contested():
            self._trust(*sorted(leadership.doubted))
        leases = {name: leadership.lease_s(name) for name in leadership.led()}
        leases = {name: lease_s for name, lease_s in leases.items() if lease_s}
        if leases:
            self._look_in(min(leases.values()) / RENEWALS_A_LEASE)
        if (parent := core.links.parent) is None:
            return
        tenures = [*filter(None, map(self._tenure, self._unconfirmed | leases)), *self._losses()]
        if tenures:
            parent.send(Renew(core.lineage.boot, core.clock.now, (core.node.name,), tenures))
            if leadership.doubted and self._awaited_until < core.booted + LINK_WAIT_S + 1e-6:
                self._wait(LINK_WAIT_S + core.catalogue.tuning.patience_s)

    def on_renew(self, child: Peer, renew: Renew) -> None:
        core = self._core
        if child.is_parent:
            return
        verdicts, onward = [], []
        for tenure in renew.tenures:
            verdict = self._objection(child, tenure, first_hop=len(renew.path) == 1)
            if verdict is None and core.is_root:
                verdict = core.failovers.judge(tenure, renew)
            if verdict is None and core.links.parent is not None:
                onward.append(tenure)
            else:
                verdicts.append((tenure, verdict or "unknown"))
        if onward and core.links.parent is not None:
            path = (*renew.path, core.node.name)
            core.links.parent.send(Renew(renew.boot, renew.sent, path, onward))
        if verdicts:
            answer = Renewed(renew.boot, renew.sent, renew.path[:-1], verdicts)
            core.disk.after(core.failovers.ticket, lambda: child.send(answer))

    def on_renewed(self, peer: Peer, renewed: Renewed) -> None:
        core = self._core
        if not peer.is_parent:
            return
        if not renewed.path:
            if renewed.boot == core.lineage.boot:
                for tenure, verdict in renewed.verdicts:
                    self._hear(tenure, verdict, renewed.sent)
            return
        for tenure, verdict in renewed.verdicts:
            if verdict == "elsewhere" and not tenure.lost:
                self._doubt_pointer(tenure, renewed.path[-1])
        if (child := core.links.up.get(renewed.path[-1])) is not None:
            child.send(Renewed(renewed.boot, renewed.sent, renewed.path[:-1], renewed.verdicts))

    @property
    def is_searching(self) -> bool:
        """Whether leads may have gone with this disk, and the root has not been told."""
        return self._children_due is not None

    def stranded(self) -> dict[str, str]:
        """The leads that were sent to a child's former disk, and that none has spoken for since."""
        found = {}
        for name, lead in self._core.leadership.leads.items():
            child = self._core.links.up.get(lead.toward or "")
            if child is None or child.is_parent or lead.heir in (0, child.identity):
                continue
            if self._vouched.get(name) != (child, lead.term):
                found[name] = child.name
        return found

    def _tenure(self, name: str) -> Tenure | None:
        core, lead = self._core, self._core.leadership.lead(name)
        if lead.toward == core.node.parent:
            self._unconfirmed.pop(name, None)
            return None
        if core.leadership.tickets.get(name, 0) > core.disk.durable:
            return None
        if lead.toward is not None:
            return Tenure(name, lead.era, lead.term, lead.seq)
        history = core.replicas.held[name].have() if core.leadership.holding(name) else None
        lease_s = core.leadership.lease_s(name)
        return Tenure(name, lead.era, lead.term, lead.seq, True, history, lease_s)

    def _losses(self) -> list[Tenure]:
        """Once every child has had time to speak up for a lead, and the root has their writes."""
        core, leadership = self._core, self._core.leadership
        if self._children_due is None:
            return []
        children = sum(1 for _ in core.links.children())
        if children < max(self._children_due, len(core.links.members)):
            self._whole_since = inf
            return []
        self._whole_since = min(self._whole_since, core.clock.now)
        if children and core.clock.now < self._whole_since + core.catalogue.tuning.heartbeat_s:
            return []
        if self._orphans is None:
            strong = filter(core.catalogue.is_strong, core.catalogue.collections)
            self._orphans = dict.fromkeys(strong)
        self._orphans = {name: None for name in self._orphans if not leadership.lead(name).term}
        if not self._orphans:
            self._children_due = None
            core.disk.put("node", "orphaned", None)
            return []
        self._look_in(LINK_WAIT_S / 2)
        sent = [name for name in self._orphans if not core.replication.outbox.tips(name)]
        return [Tenure(name, leadership.era(name), 0, lost=True) for name in sent]

    def _objection(self, child: Peer, tenure: Tenure, *, first_hop: bool) -> Verdict | None:
        leadership, name = self._core.leadership, tenure.collection
        lead = leadership.lead(name)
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
        is_sure = lead.toward is None or (lead.toward != self._core.node.parent and lead.heir)
        if is_sure or self._core.is_root or tenure.term <= lead.term:
            return "elsewhere"
        leadership.store(
            name, Lead(child.name, tenure.term, lead.cuts, tenure.seq, forks=lead.forks)
        )
        return None

    def _hear(self, tenure: Tenure, verdict: Verdict, sent: float) -> None:
        core, leadership, name = self._core, self._core.leadership, tenure.collection
        lead = leadership.lead(name)
        if tenure.lost:
            if verdict != "unknown" and self._orphans is not None:
                self._orphans.pop(name, None)
        elif (tenure.era, tenure.term) != (lead.era, lead.term):
            pass
        elif verdict == "unknown":
            self._awaited_until = min(self._awaited_until, core.booted + LINK_WAIT_S)
            self._look_in(max(0.0, self._awaited_until - core.clock.now) or inf)
            if core.clock.now >= self._awaited_until:
                self._trust(name)
        elif verdict == "granted":
            self._unconfirmed.pop(name, None)
            if tenure.lease_s:
                leadership.leased_until[name] = sent + tenure.lease_s
            leadership.doubted.discard(name)
            core.changed(name)
        elif lead.toward is None:
            core.recovery.rewind(f"it held a lead of {name!r} that had moved on")
        else:
            self._unconfirmed.pop(name, None)
            self._doubt_pointer(tenure, lead.toward)

    def _doubt_pointer(self, tenure: Tenure, child: str) -> None:
        """The lead is not below this node. If it was sure of the opposite, its disk is old."""
        core, name = self._core, tenure.collection
        lead = core.leadership.lead(name)
        if lead.toward != child or lead.era != tenure.era or lead.term > tenure.term:
            return
        if lead.heir:
            core.recovery.rewind(f"it knew of a lead of {name!r} that had moved on")
        else:
            core.leadership.store(name, Lead(core.node.parent, cuts=lead.cuts, forks=lead.forks))

    def _trust(self, *names: str) -> None:
        """With no way to ask, a leader serves its side."""
        for name in names:
            if name in self._core.leadership.doubted:
                self._core.leadership.doubted.remove(name)
                self._core.changed(name)

    def _wait(self, wait_s: float) -> None:
        if self._core.leadership.doubted:
            self._awaited_until = self._core.clock.now + wait_s
            self._core.clock.after(wait_s, self.review)

    def _look_in(self, delay_s: float) -> None:
        clock = self._core.clock
        if (due := clock.now + delay_s) < self._next_look:
            self._next_look = due
            clock.after(delay_s, lambda: self._look(due))

    def _look(self, due: float) -> None:
        if due == self._next_look:
            self._next_look = inf
            self.review()
