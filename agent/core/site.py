"""All that a policy may know of its node, and all that it may do there."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

from agent.core.catalogue import Profile
from agent.core.effects import Log
from agent.core.messages import Note, Offer, Route
from leafward.model import MB, Collection, Node
from leafward.settings import Tuning

if TYPE_CHECKING:
    from agent.core.node import Core


class Site:
    """Nothing that a policy does through this can break a guarantee."""

    def __init__(self, core: Core) -> None:
        self._core = core

    @property
    def node(self) -> Node:
        return self._core.node

    @property
    def now(self) -> float:
        """In seconds, on this node's clock."""
        return self._core.clock.now

    @property
    def draining(self) -> bool:
        """Whether this node is leaving the tree. It then sends every call to its parent."""
        return self._core.drain.active

    @property
    def tuning(self) -> Tuning:
        return self._core.catalogue.tuning

    @property
    def alpha(self) -> float:
        return self._core.catalogue.application.alpha

    @property
    def collections(self) -> Mapping[str, Collection]:
        return self._core.catalogue.collections

    def profile(self, function: str) -> Profile | None:
        return self._core.catalogue.profile(function)

    def exec_ms(self, profile: Profile) -> float:
        """At speed 1: as declared, or else as measured."""
        return self._core.catalogue.exec_ms(profile.function)

    def size_mb(self, collection: str) -> float:
        return self._core.replicas.size_mb(collection)

    def written_mb(self, collection: str) -> float:
        """The writes that the replica here has applied since it was copied, or read from disk."""
        replica = self._core.replicas.held.get(collection)
        return 0.0 if replica is None else replica.written / MB

    def neighbour(self, name: str | None) -> Node | None:
        """The parent or a child, if the link to it is up."""
        peer = self._core.links.up.get(name or "")
        return None if peer is None else peer.node

    def children(self) -> list[Node]:
        """Those whose links are up. Each has the figures of its link."""
        return [child.node for child in self._core.links.children()]

    def replicas(self) -> list[str]:
        return list(self._core.replicas.held)

    def holds(self, collection: str) -> bool:
        return collection in self._core.replicas.held

    def expects(self, collection: str) -> bool:
        """Whether a replica is on its way here."""
        return collection in self._core.sync.incoming

    def incoming(self) -> list[str]:
        """The replicas that are on their way here."""
        return list(self._core.sync.incoming)

    def could_hold(self, collection: str) -> bool:
        """Whether it would fit with everything else evicted."""
        return self._core.replicas.could_hold(collection)

    @property
    def free_mb(self) -> float:
        return self.node.storage_mb - self._core.replicas.used_mb

    def evictable(self) -> list[str]:
        return self._core.replicas.evictable()

    def idle_s(self, collection: str) -> float:
        """Since the replica here last served a call or a fetch."""
        return self.now - max(self._core.replicas.held[collection].last_used, self._core.booted)

    def below(self, collection: str) -> Mapping[str, float]:
        """The children that lead to a replica, each with the latency from here to it."""
        return self._core.reachability.below(collection)

    def toward_leader(self, collection: str) -> str | None:
        """The neighbour that leads to a strong collection's leader. None if that is here."""
        return self._core.leadership.toward(collection)

    def acquire(self, collection: str, reason: str) -> bool:
        """Start to copy a collection here, evicting for it. False if that cannot be done."""
        return self._core.sync.acquire(collection, reason)

    def release(self, collection: str, reason: str) -> None:
        """Drop a replica. A leader's stays, and so does the root's."""
        core = self._core
        stays = core.is_root or core.leadership.pins(collection)
        if (self.holds(collection) or self.expects(collection)) and not stays:
            core.record(collection, "drop", reason)
            core.replicas.remove(collection)

    def evict(self, collection: str, reason: str) -> None:
        """Drop one of `evictable` to make room. It counts as an eviction."""
        core = self._core
        if self.holds(collection) and not (core.is_root or core.leadership.pins(collection)):
            core.replicas.evict(collection, reason)

    def claim(self, collection: str, reason: str) -> None:
        """Get a replica, and then ask for the lead. If it does not come, ask again."""
        self._core.leadership.claim(collection, reason)

    def resign(self, collection: str, reason: str) -> None:
        """Hand the lead, if it is here, to the nearest ancestor with a replica."""
        self._core.leadership.hand_up(collection, reason)

    def offer(self, collection: str, route: Route | None, reason: str) -> None:
        """Suggest a replica to the first node on `route` that could hold it. None is upward."""
        self._core.sync.offer(Offer(collection, route, reason))

    def tell(self, neighbour: str | None, content: Any) -> None:
        """Send plain values to a neighbour's policy. They are lost if the link is down."""
        if (peer := self._core.links.up.get(neighbour or "")) is not None:
            peer.send(Note(self._core.catalogue.policy, content))

    def warn(self, message: str) -> None:
        """Write to the node's log. In the simulator it becomes a warning of the run."""
        self._core.emit(Log(message, warning=True))

    def after(self, delay_s: float, action: Callable[[], None]) -> None:
        core = self._core

        def due() -> None:
            if core.policy.site is self:  # A deploy may have replaced the policy.
                core.policy.timer(action)

        core.clock.after(delay_s, due)

    def remember(self, content: Any) -> None:
        """Keep plain values for `recall`, across restarts."""
        core = self._core
        core.memory = core.catalogue.policy, content
        core.disk.put("node", "policy", core.memory)

    def recall(self) -> Any:
        memory = self._core.memory
        return memory[1] if memory and memory[0] == self._core.catalogue.policy else None
