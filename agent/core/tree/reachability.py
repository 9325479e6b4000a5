"""The reachability table: which children lead to a replica, and how far away it is."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import inf

from agent.core.data.replicas import Replicas
from agent.core.here import Here
from agent.core.messages import Reach
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer


@dataclass(eq=False)
class Reachability:
    """The way up needs no entry: the root holds everything."""

    _here: Here
    _replicas: Replicas
    _links: Links

    def __post_init__(self) -> None:
        self.subscribers: dict[str, dict[str, float]] = {}
        """By collection, the children that want its updates, each with its own distance to it."""
        self._announced: dict[str, float] = {}

    def below(self, name: str) -> Mapping[str, float]:
        """The children that lead to a replica, each with the latency from here to it."""
        if name not in self.subscribers:
            return {}
        up = self._links.up
        return {
            child: up[child].node.latency_ms + distance_ms
            for child, distance_ms in self.subscribers[name].items()
            if distance_ms < inf
        }

    def nearest_child(self, name: str) -> str | None:
        below = self.below(name)
        return min(below, key=below.__getitem__, default=None)

    def announce(self, name: str) -> None:
        """Tell the parent, if what this subtree has of a collection has changed."""
        parent = self._links.parent
        if parent is None or (distance_ms := self._distance_ms(name)) == self._announced.get(name):
            return
        if distance_ms is None:
            del self._announced[name]
        else:
            self._announced[name] = distance_ms
        parent.send(Reach({name: distance_ms}))

    def on_reach(self, child: Peer, reach: Reach) -> None:
        if child.is_parent:
            return
        for name, distance_ms in reach.changes.items():
            if distance_ms is None:
                self._unsubscribe(name, child.name)
            else:
                self.subscribers.setdefault(name, {})[child.name] = distance_ms
            self.announce(name)

    def joined(self, peer: Peer) -> None:
        if peer.is_parent:
            names = (*self._replicas.held, *self._replicas.incoming, *self.subscribers)
            distances = {name: self._distance_ms(name) for name in names}
            self._announced = {name: ms for name, ms in distances.items() if ms is not None}
            peer.send(Reach(distances))

    def parted(self, peer: Peer) -> None:
        for name in [name for name, wanted in self.subscribers.items() if peer.name in wanted]:
            self._unsubscribe(name, peer.name)
            self.announce(name)

    def check(self) -> None:
        for name, wanted in self.subscribers.items():
            assert wanted.keys() <= self._links.up.keys() - {self._here.parent}
            assert self._links.parent is None or name in self._announced

    def _unsubscribe(self, name: str, child: str) -> None:
        wanted = self.subscribers.get(name, {})
        if wanted.pop(child, None) is not None and not wanted:
            del self.subscribers[name]

    def _distance_ms(self, name: str) -> float | None:
        if name in self._replicas.held:
            return 0.0
        if name in self.subscribers or name in self._replicas.incoming:
            return min(self.below(name).values(), default=inf)
        return None
