"""What a node has stored about each lead: which way its token went, and what the root struck out.

`leadership` moves tokens, and `replication.fences` starts eras. An eventual collection has no
token, but has eras too: one for each time that it was emptied.
"""

from dataclasses import InitVar, dataclass

from msgspec import Struct, convert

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
        self.known = convert(records.get("leads", {}), dict[str, Lead])
        self.tickets: dict[str, int] = {}
        """Until its ticket is durable, a crash would undo what is known of a lead."""
        self.claimed_until: dict[str, float] = {}
        """A replica that waits for its lead is not evicted."""
        self._default = Lead(self._here.parent, reason="every lead starts at the root")

    def lead(self, name: str) -> Lead:
        return self.known.get(name, self._default)

    def toward(self, name: str) -> str | None:
        return self.known.get(name, self._default).toward

    def era(self, name: str) -> int:
        return self.lead(name).era

    def fences(self) -> list[Fence]:
        leads = self.known.items()
        return [
            Fence(name, lead.cuts, lead.forks) for name, lead in leads if lead.cuts or lead.forks
        ]

    def here_or_below(self) -> list[str]:
        parent = self._here.parent
        return [name for name, lead in self.known.items() if lead.toward != parent]

    def led(self) -> list[str]:
        """Away from the root, the collections whose token is here."""
        is_strong = self._catalogue.is_strong
        return [name for name, lead in self.known.items() if not lead.toward and is_strong(name)]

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
        self.known[name] = lead
        self._disk.put("leads", name, lead)
        self.tickets[name] = self._disk.ticket

    def check(self) -> None:
        for name, replica in self._replicas.held.items():
            if isinstance(replica, StrongReplica):
                assert replica.position[0] == self.era(name)
                assert self._here.is_root or not self.lead(name).has_fork_in(replica.past)
