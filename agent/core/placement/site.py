"""All that a policy may know of its node, and all that it may do there."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

from agent.core.calls.cores import Cores
from agent.core.catalogue import Catalogue, Profile
from agent.core.clock import Clock
from agent.core.data.leads import Leads
from agent.core.data.replicas import Replicas
from agent.core.disk import Disk
from agent.core.effects import Emit, Log, Records
from agent.core.here import Here
from agent.core.journal import Journal
from agent.core.leadership.tokens import Leadership
from agent.core.messages import Note, Offer, Route
from agent.core.replication.holdings import Holdings
from agent.core.tree.links import Links
from agent.core.tree.reachability import Reachability
from leafward.model import MB, Collection, Node
from leafward.settings import Limits, Tuning

Ring = Callable[["Site", Callable[[], None]], None]
"""Is called when the time of a `Site.after` has come."""


class Memory:
    """What the last policy to remember anything has stored."""

    def __init__(self, disk: Disk, records: Records) -> None:
        self._disk = disk
        self._kept: Any = records.get("node", {}).get("policy")

    def keep(self, policy: str, content: Any) -> None:
        self._kept = policy, content
        self._disk.put("node", "policy", self._kept)

    def recall(self, policy: str) -> Any:
        return self._kept[1] if self._kept and self._kept[0] == policy else None


@dataclass(eq=False)
class Site:
    """Nothing that a policy does through this can break a guarantee."""

    _here: Here
    _clock: Clock
    _emit: Emit
    _catalogue: Catalogue
    _journal: Journal
    _replicas: Replicas
    _leads: Leads
    _links: Links
    _reachability: Reachability
    _holdings: Holdings
    _leadership: Leadership
    _cores: Cores
    _memory: Memory
    _ring: Ring

    @property
    def node(self) -> Node:
        return self._here.node

    @property
    def now(self) -> float:
        """In seconds, on this node's clock."""
        return self._clock.now

    @property
    def draining(self) -> bool:
        """Whether this node is leaving the tree. It then sends every call to its parent."""
        return self._here.draining

    @property
    def tuning(self) -> Tuning:
        return self._catalogue.tuning

    @property
    def limits(self) -> Limits:
        return self._catalogue.limits

    @property
    def alpha(self) -> float:
        return self._catalogue.application.alpha

    @property
    def collections(self) -> Mapping[str, Collection]:
        """It lists the whole ones. A partition, named as in a call's profile, can be looked up."""
        return self._catalogue.collections

    def full_name(self, label: str) -> str:
        """Of a partition as people and plans write it: `carts/alice`. Any other name stays."""
        collection, _, partition = label.partition("/")
        return self._catalogue.name_of(collection, partition) if partition else label

    def profile(self, function: str, partition: str | None = None) -> Profile | None:
        return self._catalogue.profile(function, partition)

    def exec_ms(self, profile: Profile) -> float:
        """At speed 1: as measured, or until then as declared."""
        return self._catalogue.exec_ms(profile.function)

    def wait_ms(self, profile: Profile) -> float:
        """How long a call would wait here for a core or a worker. 0 if one is free."""
        return self._cores.wait_ms(profile.function) if self._cores.is_bounded else 0.0

    def slots(self, profile: Profile) -> int | None:
        """How many of a function's calls can run here at once, if there is a bound."""
        return self._cores.slots(profile.function)

    @property
    def load(self) -> float:
        """How many of the node's `cores` have been in use in the last few seconds."""
        return self._cores.load

    def updates_mb_per_s(self, collection: str) -> float:
        """The writes to a whole collection, all over the tree."""
        return self._catalogue.updates_mb_per_s.get(collection, 0.0)

    def size_mb(self, collection: str) -> float:
        return self._replicas.size_mb(collection)

    def written_mb(self, collection: str) -> float:
        """The writes that the replica here has applied since it was copied, or read from disk."""
        replica = self._replicas.held.get(collection)
        return 0.0 if replica is None else replica.written / MB

    def neighbour(self, name: str | None) -> Node | None:
        """The parent or a child, if the link to it is up."""
        peer = self._links.up.get(name or "")
        return None if peer is None else peer.node

    def children(self) -> list[Node]:
        """Those whose links are up. Each has the figures of its link."""
        return [child.node for child in self._links.children()]

    def replicas(self) -> list[str]:
        """The root holds every partition, but lists only those that it has in memory."""
        return list(self._replicas.held)

    def holds(self, collection: str) -> bool:
        return self._replicas.has(collection)

    def expects(self, collection: str) -> bool:
        """Whether a replica is on its way here."""
        return collection in self._replicas.incoming

    def incoming(self) -> list[str]:
        """The replicas that are on their way here."""
        return list(self._replicas.incoming)

    def could_hold(self, collection: str) -> bool:
        """Whether it would fit with everything else evicted."""
        return self._holdings.could_hold(collection)

    def has_room_for(self, partition: str) -> bool:
        """Whether it is here, or would fit with no more than idle partitions evicted."""
        return self._holdings.has_room_for(partition)

    @property
    def free_mb(self) -> float:
        return self.node.storage_mb - self._replicas.used_mb

    def evictable(self) -> list[str]:
        return self._holdings.evictable()

    def idle_s(self, collection: str) -> float:
        """Since the replica here last served a call or a fetch."""
        replica = self._replicas.held.get(collection)
        return self.now - max(replica.last_used if replica else 0.0, self._here.booted)

    def below(self, collection: str) -> Mapping[str, float]:
        """The children that lead to a replica, each with the latency from here to it."""
        return self._reachability.below(collection)

    def toward_leader(self, collection: str) -> str | None:
        """The neighbour that leads to a strong collection's leader. None if that is here."""
        return self._leads.toward(collection)

    def acquire(self, collection: str, reason: str) -> bool:
        """Start to copy a collection here, evicting for it. False if that cannot be done."""
        return self._holdings.acquire(collection, reason)

    def release(self, collection: str, reason: str) -> None:
        """Drop a replica. A leader's stays, and so does the root's."""
        if (self.holds(collection) or self.expects(collection)) and not self._must_keep(collection):
            self._journal.record(collection, "drop", reason)
            self._holdings.drop(collection)

    def evict(self, collection: str, reason: str) -> None:
        """Drop one of `evictable` to make room. It counts as an eviction."""
        if self.holds(collection) and not self._must_keep(collection):
            self._holdings.evict(collection, reason)

    def claim(self, collection: str, reason: str) -> None:
        """Get a replica, and then ask for the lead. If it does not come, ask again."""
        self._leadership.claim(collection, reason)

    def give(self, collection: str, route: Route, reason: str) -> bool:
        """Send the lead to the last node of `route`, with the data in the same message.

        False if the lead is not here, or the data is over 60 kB: that node must then `claim` it.
        """
        return self._leadership.give(collection, route, reason)

    def resign(self, collection: str, reason: str) -> None:
        """Hand the lead, if it is here, to the nearest ancestor with a replica."""
        self._leadership.hand_up(collection, reason)

    def offer(self, collection: str, route: Route | None, reason: str) -> None:
        """Suggest a replica to the first node on `route` that could hold it. None is upward."""
        self._holdings.offer(Offer(collection, route, reason))

    def tell(self, neighbour: str | None, content: Any) -> None:
        """Send plain values to a neighbour's policy. They are lost if the link is down."""
        if (peer := self._links.up.get(neighbour or "")) is not None:
            peer.send(Note(self._catalogue.policy, content))

    def warn(self, message: str) -> None:
        """Write to the node's log. In the simulator it becomes a warning of the run."""
        self._emit(Log(message, warning=True))

    def after(self, delay_s: float, action: Callable[[], None]) -> None:
        self._clock.after(delay_s, partial(self._ring, self, action))

    def remember(self, content: Any) -> None:
        """Keep plain values for `recall`, across restarts."""
        self._memory.keep(self._catalogue.policy, content)

    def recall(self) -> Any:
        return self._memory.recall(self._catalogue.policy)

    def _must_keep(self, collection: str) -> bool:
        return self._here.is_root or self._leads.pins(collection)
