"""What a node has stored about each lead: which way its token went, and what the root struck out.

`leadership` moves tokens, and `replication.fences` starts eras. An eventual collection has no
token, but has eras too: one for each time that it was emptied.

A partition's record lasts only as long as it says something. Away from the root it goes once the
parent has taken the token back. The root moves it to the `shelf` while the token is there.
"""

from collections import Counter
from dataclasses import InitVar, dataclass
from functools import partial
from typing import Any

from msgspec import Struct, convert
from msgspec.structs import replace

from agent.core.bookmark import Vector
from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.replicas import Replicas
from agent.core.data.strong import FIRST_AUTHOR, StrongReplica
from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.here import Here
from agent.core.lineage import Lineage
from agent.core.messages import Entry, Fence, Route
from leafward.partitions import collection_of, is_partition

AT_FIRST = "every lead starts at the root"


class Lead(Struct, frozen=True, array_like=True):
    toward: str | None
    """None while the token is here."""
    term: int = 0
    cuts: tuple[int, ...] = ()
    """The last surviving write of each past era."""
    seq: int = 0
    """The last write before the token last moved."""
    heir: int = 0
    """The identity that the token was sent to. The same name on a new disk must not get it.

    0 if this disk did not send it: `toward` is then only a default, or what a child has said.
    """
    route: Route = ()
    reason: str = ""
    author: int = 0
    """Of write `seq`."""
    forks: tuple[tuple[int, int], ...] = ()
    """In this era: authors that led beside the true leader, each with its first such write."""
    taken: bool = False
    """Whether the heir has said that it has the token. It says so only of a partition."""

    @property
    def era(self) -> int:
        return len(self.cuts)

    def has_fork_in(self, writes: Vector) -> bool:
        return any(writes.get(author, 0) >= seq for author, seq in self.forks)


@dataclass(eq=False)
class Leads:
    _here: Here
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _lineage: Lineage
    _replicas: Replicas
    records: InitVar[Records]

    def __post_init__(self, records: Records) -> None:
        self.known: dict[str, Lead] = {}
        self.here: dict[str, None] = {}
        """The records that point nowhere."""
        self.untaken: dict[str, None] = {}
        """The tokens that may have to be sent again."""
        self.partitions_here: Counter[str] = Counter()
        self.partitions_below: Counter[str] = Counter()
        for name, lead in convert(records.get("leads", {}), dict[str, Lead]).items():
            self._note(name, lead)
        self.tickets: dict[str, int] = {}
        """Until its ticket is durable, a crash would undo what is known of a lead."""
        self.claimed_until: dict[str, float] = {}
        """A replica that waits for its lead is not evicted."""
        self._default = Lead(self._here.parent, reason=AT_FIRST)

    def lead(self, name: str) -> Lead:
        return self.known.get(name, self._default)

    def toward(self, name: str) -> str | None:
        return self.known.get(name, self._default).toward

    def era(self, name: str) -> int:
        return self.lead(name).era

    def fence(self, name: str) -> Fence | None:
        lead = self.lead(name)
        return Fence(name, lead.cuts, lead.forks) if lead.cuts or lead.forks else None

    def fences(self) -> list[Fence]:
        """Of declared collections."""
        return [f for name in self.known if not is_partition(name) and (f := self.fence(name))]

    def here_or_below(self) -> list[str]:
        parent = self._here.parent
        return [name for name, lead in self.known.items() if lead.toward != parent]

    def led(self) -> list[str]:
        """Away from the root, the collections whose token is here."""
        return list(filter(self._catalogue.is_strong, self.here))

    def holding(self, name: str) -> bool:
        """Whether the token is here, and so is every write made under earlier terms."""
        lead, replica = self.lead(name), self._replicas.held.get(name)
        if lead.toward is not None or replica is None:
            return False
        if replica.vector.get(len(lead.cuts), -1) < lead.seq:
            return False
        return not lead.author or replica.covers({lead.author: lead.seq})

    def awaited(self, name: str) -> Vector:
        """What this node must have before it can use the token."""
        lead = self.lead(name)
        return {lead.era: lead.seq} if lead.toward is None else {}

    def pins(self, name: str) -> bool:
        """Whether a replica must stay, because its lead is here or has been asked for."""
        return self.toward(name) is None or self.claimed_until.get(name, 0) > self._clock.now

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
        lead = self.lead(entry.collection)
        if lead.toward == child or entry.origin != lead.era or entry.seq <= lead.seq:
            return False
        is_hearsay = not (lead.heir or lead.toward is None)
        return self._catalogue.is_strong(entry.collection) and (
            self._here.is_root or not is_hearsay
        )

    def store(self, name: str, lead: Lead) -> None:
        self._lineage.advance()
        self._note(name, lead)
        is_shelved = self._here.is_root and is_partition(name)
        if is_shelved:
            self._replicas.touch(name)
        self._disk.put("leads", name, None if is_shelved and lead.toward is None else lead)
        self.tickets[name] = self._disk.ticket

    def note_taken(self, name: str) -> None:
        """If a crash undoes this, the token is only sent once more."""
        self._note(name, lead := replace(self.known[name], taken=True))
        self._disk.behind(0, partial(self._disk.put, "leads", name, lead))
        self.tidy(name)

    def tidy(self, name: str) -> None:
        """Forget a partition's record, if it says no more than the default does."""
        lead, replicas = self.known.get(name), self._replicas
        if self._here.is_root or not is_partition(name):
            return
        has_replica = name in replicas.held or name in replicas.incoming
        if not has_replica:
            self.claimed_until.pop(name, None)
        if lead is None or lead.toward != self._here.parent or name in self.untaken:
            return
        if not (has_replica and self.fence(name)):
            self.forget(name)

    def forget(self, name: str) -> None:
        self.unload(name)
        self._disk.behind(0, partial(self._disk.put, "leads", name, None))

    def unload(self, name: str) -> None:
        """From memory alone."""
        self._note(name, None)
        self.tickets.pop(name, None)

    def shelved(self, name: str) -> tuple[int, Lead]:
        """What the root keeps in a partition's own space."""
        return self._lineage.generation, replace(self.lead(name), reason="", route=())

    def unshelve(self, name: str, record: Any) -> None:
        generation, lead = convert(record, tuple[int, Lead])
        if name not in self.known:
            if generation != self._lineage.generation:  # A recovery takes every lead back.
                lead = Lead(None, cuts=lead.cuts)
            self._note(name, replace(lead, reason="it was idle"))

    def found(self, name: str, term: int) -> None:
        """At the root: give a new partition its lead, in memory alone."""
        self._note(name, Lead(None, term, reason=AT_FIRST))

    def _note(self, name: str, lead: Lead | None) -> None:
        if is_partition(name):
            self._count(name, self.known.get(name), -1)
            self._count(name, lead, 1)
        elif lead is not None:
            self._catalogue.note_era(name, lead.era)
        self.here.pop(name, None)
        self.untaken.pop(name, None)
        if lead is None:
            self.known.pop(name, None)
            return
        self.known[name] = lead
        if lead.toward is None:
            self.here[name] = None
        elif lead.heir and not lead.taken:
            self.untaken[name] = None

    def _count(self, name: str, lead: Lead | None, change: int) -> None:
        if lead is not None and lead.toward is None:
            self.partitions_here[collection_of(name)] += change
        elif lead is not None and lead.toward != self._here.parent:
            self.partitions_below[collection_of(name)] += change

    def check(self) -> None:
        for name, replica in self._replicas.held.items():
            if isinstance(replica, StrongReplica):
                assert replica.position[0] == self.era(name)
                assert self._here.is_root or not self.lead(name).has_fork_in(replica.past)
