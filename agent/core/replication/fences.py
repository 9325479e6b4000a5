"""Striking writes from a collection's history: decided at the root, and obeyed everywhere.

A new era cuts off all that the root does not have. A fork cuts off one stale leader's writes, and
leaves the true leader in peace.

A declared collection's fence goes to every node. A partition's goes only where there is a replica
or a pointer. A node that was away, or that takes an interest later, is sent it ahead of its copy,
with the token, or in answer to a question about the lead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from agent.core.data.leads import Lead, Leads
from agent.core.data.replicas import Replicas
from agent.core.disk import Disk
from agent.core.here import Here
from agent.core.journal import Journal
from agent.core.messages import Entry, Fence
from agent.core.replication.holdings import Holdings
from agent.core.replication.sync import Sync
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from agent.core.tree.reachability import Reachability
from leafward.partitions import is_partition

FORKS_KEPT = 32


@dataclass(eq=False)
class Fences:
    _here: Here
    _disk: Disk
    _journal: Journal
    _replicas: Replicas
    _leads: Leads
    _links: Links
    _reachability: Reachability
    _sync: Sync
    _holdings: Holdings
    _changed: Callable[[str], None]
    _rewind: Callable[[str], None]
    """This disk has been found to have gone back."""

    def __post_init__(self) -> None:
        self.ticket = 0
        """Until this is durable, a crash would take back the root's latest fence."""

    def disown(self, entry: Entry) -> None:
        """At the root: have every replica that applied a write of a stale leader dropped."""
        name, lead = entry.collection, self._leads.lead(entry.collection)
        is_known = lead.has_fork_in({entry.author: entry.seq})
        if entry.author and entry.origin == lead.era and not is_known:
            forks = (*lead.forks, (entry.author, entry.seq))[-FORKS_KEPT:]
            self._announce(name, replace(lead, forks=forks))

    def take_over(self, name: str, reason: str) -> tuple[int, int]:
        """At the root. What the old leader has not passed on by now will be set aside."""
        replica = self._replicas.strong(name)
        era, seq = replica.position
        self._sync.cancel(name)
        replica.begin_era(era + 1)
        cuts = (*self._leads.lead(name).cuts, seq)
        self._announce(name, Lead(None, cuts=cuts, seq=seq, reason=reason))
        replica.ticket = self.ticket
        self._journal.record(name, "lead", reason)
        self._changed(name)
        return era + 1, seq

    def empty(self, name: str) -> None:
        """At the root: start an empty era of an eventual or a partitioned collection."""
        self._announce(name, Lead(None, cuts=(*self._leads.lead(name).cuts, 0)))

    def on_fence(self, peer: Peer, fence: Fence) -> None:
        if peer.is_parent:
            self.fence(fence)
            self._leads.tidy(fence.collection)

    def fence(self, fence: Fence) -> None:
        """A replica that may have writes which did not survive goes."""
        name = fence.collection
        lead, replica = self._leads.lead(name), self._replicas.held.get(name)
        is_new_era = len(fence.cuts) > lead.era
        is_new_fork = len(fence.cuts) == lead.era and not set(fence.forks) <= set(lead.forks)
        why_drop = None
        if is_new_era:
            self._leads.store(name, Lead(self._here.parent, cuts=fence.cuts, forks=fence.forks))
            if replica is not None or not is_partition(name):
                why_drop = "the root has taken over"
        elif is_new_fork:
            self._leads.store(name, lead := replace(lead, forks=fence.forks))
            if replica is not None and lead.has_fork_in(replica.have()):
                why_drop = "it has a stale leader's writes"
                if self._leads.holding(name):
                    self._rewind(f"it led {name!r} beside the true leader")
        # A partition's fence may be old news here, and new to a child that has subscribed since.
        if is_new_era or is_new_fork or is_partition(name):
            self._pass_down(Fence(name, fence.cuts, fence.forks), lead.toward)
        if why_drop is not None:
            self._drop(name, why_drop)

    def _drop(self, name: str, reason: str) -> None:
        if name in self._replicas.held:
            self._journal.record(name, "drop", reason)
        self._holdings.drop(name)
        if not is_partition(name):
            self._holdings.purge()  # If it is partitioned, its old partitions are now unknown.

    def _announce(self, name: str, lead: Lead) -> None:
        toward = self._leads.toward(name)
        self._leads.store(name, lead)
        self.ticket = self._disk.ticket
        fence = Fence(name, lead.cuts, lead.forks)
        self._disk.after(self.ticket, partial(self._pass_down, fence, toward))

    def _pass_down(self, fence: Fence, toward: str | None) -> None:
        subscribers = self._reachability.subscribers.get(fence.collection, ())
        for child in self._links.children():
            if (
                child.name in subscribers
                or child.name == toward
                or not is_partition(fence.collection)
            ):
                child.send(fence)
