"""Which replicas a node has: taking one on, making room for it, and dropping one."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.leads import Leads
from agent.core.data.replicas import Replicas
from agent.core.disk import Disk
from agent.core.here import Here
from agent.core.journal import Journal
from agent.core.messages import Chunk, Offer
from agent.core.replication.advisor import Advisor
from agent.core.replication.sync import Sync, Wish
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from agent.core.tree.reachability import Reachability
from leafward.partitions import is_partition
from leafward.settings import Limits

CANDIDATES = 32
"""Of the least recently used partitions, how many the policy chooses a victim from."""
MOST_PASSED_OVER = 256
"""The search for those gives up after so many that cannot be evicted."""


@dataclass(eq=False)
class Holdings:
    _here: Here
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _journal: Journal
    _replicas: Replicas
    _leads: Leads
    _links: Links
    _reachability: Reachability
    _sync: Sync
    _changed: Callable[[str], None]
    _policy: Callable[[], Advisor]

    def __post_init__(self) -> None:
        self.evictions = 0
        self._fitted_at = -1
        """The disk's ticket when all last fitted. Nothing grows without a write."""

    def acquire(self, name: str, reason: str) -> bool:
        """Start to copy a collection here, evicting for it. False if that cannot be done."""
        replicas = self._replicas
        if replicas.has(name) or name in replicas.incoming:
            return True
        if is_partition(name) and len(replicas.incoming) >= self._limits.partitions_in_flight:
            return False
        if self._links.parent is None or not self._admit(name):
            return False
        self._sync.copy(name, self._wish(name, reason))
        return name in replicas.incoming

    def unpack(self, name: str, cargo: Chunk, reason: str) -> None:
        """Take the copy that came with a token, if there is room for it."""
        if name in self._replicas.held:
            self._sync.adopt(name, cargo, None)
        elif name in self._replicas.incoming or self._admit(name):
            self._sync.adopt(name, cargo, self._wish(name, reason))

    def on_offer(self, peer: Peer, offer: Offer) -> None:
        if offer.collection not in self._catalogue.collections:
            return
        if self.could_hold(offer.collection):
            self._policy().offered(offer.collection, offer.reason)
        else:
            self.offer(offer)

    def offer(self, offer: Offer) -> None:
        """Send an offer one hop on."""
        if (onward := offer.onward) is None:
            peer = self._links.parent
        else:
            peer = self._links.up.get(onward[0]) if onward else None
        if peer is not None:
            peer.send(Offer(offer.collection, onward and onward[1:], offer.reason))

    def drop(self, name: str) -> None:
        """Safe at any time: unsent writes are in the outbox, not in the replica."""
        self._replicas.remove(name)
        self._sync.cancel(name)
        self._reachability.announce(name)
        self._leads.tidy(name)
        self._changed(name)

    def purge(self) -> None:
        """Drop what the application no longer has."""
        replicas, known = self._replicas, self._catalogue.collections
        for name in () if self._here.is_root else (*replicas.held, *replicas.incoming):
            if name not in known:
                self.drop(name)
        for name in [name for name in self._leads.known if is_partition(name)]:
            if name not in known:
                self._leads.forget(name)

    def could_hold(self, name: str) -> bool:
        storage_mb = self._here.node.storage_mb
        return (
            storage_mb > 0
            and self._replicas.size_mb(name) <= storage_mb
            and not self._here.draining
        )

    def evictable(self) -> list[str]:
        return [name for name in self._replicas.held if not self._leads.pins(name)]

    def has_room_for(self, partition: str) -> bool:
        """Whether it is here, or would fit with no more than an idle partition evicted."""
        replicas = self._replicas
        if replicas.has(partition) or partition in replicas.incoming:
            return True
        if self._disk.failure is not None or not self.could_hold(partition):
            return False
        is_full = replicas.used_mb + replicas.size_mb(partition) > self._here.node.storage_mb
        return not (is_full or self._is_crowded()) or bool(self._idlest(0, 1))

    def make_room(self, needed_mb: float) -> bool:
        """Evict until `needed_mb` is free. If that cannot be done, evict nothing."""
        # The slack keeps rounding from refusing a plan that fills a node exactly.
        short_mb = self._replicas.used_mb + needed_mb - self._here.node.storage_mb - 1e-9
        if short_mb <= 0:
            return True
        victims, whole = [], [name for name in self._replicas.whole if not self._leads.pins(name)]
        candidates = *whole, *self._idlest(short_mb, CANDIDATES)
        for name in sorted(candidates, key=self._policy().eviction_priority, reverse=True):
            if short_mb > 0 and self._replicas.size_mb(name) > 0:
                victims.append(name)
                short_mb -= self._replicas.size_mb(name)
        if short_mb > 0:
            return False
        for name in victims:
            self.evict(name)
        return True

    def shrink(self) -> bool:
        """Collections grow. Evict what no longer fits. False if only leads are left to go."""
        if self._here.is_root or self._fitted_at == self._disk.ticket:
            return True
        for name in list(self._replicas.whole):
            if not (self._leads.pins(name) or self.could_hold(name)):
                self._catalogue.sizes_mb[name] = self._replicas.size_mb(name)
                self.evict(name)
        if not self.make_room(0):
            return False
        self._fitted_at = self._disk.ticket
        return True

    def evict(self, name: str, reason: str | None = None) -> None:
        idle_s = self._clock.now - self._replicas.held[name].last_used
        usual = f"{self._replicas.size_mb(name):.3g} MB, idle for {idle_s:.1f} s"
        self._journal.record(name, "evict", reason or usual)
        self.evictions += 1
        self.drop(name)
        self._policy().evicted(name)

    @property
    def _limits(self) -> Limits:
        return self._catalogue.limits

    def _admit(self, name: str) -> bool:
        """Make room for one more replica."""
        if name not in self._catalogue.collections or self._disk.failure is not None:
            return False
        if not self.could_hold(name):
            return False
        if is_partition(name) and self._is_crowded():
            if not (idlest := self._idlest(0, 1)):
                return False
            self.evict(idlest[0], f"{self._here.name} is at limits.partitions_at_node")
        return self.make_room(self._replicas.size_mb(name))

    def _is_crowded(self) -> bool:
        replicas = self._replicas
        coming = sum(map(is_partition, replicas.incoming))
        return len(replicas.partitions) + coming >= self._limits.partitions_at_node

    def _idlest(self, size_mb: float, count: int) -> list[str]:
        """At least so many evictable partitions, and so much of them, if they are soon found."""
        found: list[str] = []
        for seen, name in enumerate(self._replicas.partitions):
            if (len(found) >= count and size_mb <= 0) or seen > len(found) + MOST_PASSED_OVER:
                break
            if not self._leads.pins(name):
                found.append(name)
                size_mb -= self._replicas.size_mb(name)
        return found

    def _wish(self, name: str, reason: str) -> Wish:
        return Wish(reason, partial(self._fits, name), partial(self._arrived, name, reason))

    def _fits(self, name: str, size_mb: float) -> bool:
        if size_mb <= self._catalogue.size_mb(name):
            return True
        self._catalogue.sizes_mb[name] = size_mb
        return self.could_hold(name) and self.make_room(0)

    def _arrived(self, name: str, reason: str) -> None:
        self._journal.record(name, "copy", reason)
        self._policy().acquired(name)
