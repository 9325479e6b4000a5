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

    def announce(self, *names: str) -> None:
        """Tell the parent, if what this subtree has of these collections has changed."""
        if (parent := self._links.parent) is None:
            return
        changes, announced = {}, self._announced
        for name in names:
            if (distance_ms := self._distance_ms(name)) != announced.get(name):
                changes[name] = distance_ms
                if distance_ms is None:
                    del announced[name]
                else:
                    announced[name] = distance_ms
        if changes:
            parent.send(Reach(changes))

    def on_reach(self, child: Peer, reach: Reach) -> None:
        if child.is_parent:
            return
        for name, distance_ms in reach.changes.items():
            if distance_ms is None:
                self._unsubscribe(name, child.name)
            else:
                self.subscribers.setdefault(name, {})[child.name] = distance_ms
        self.announce(*reach.changes)

    def joined(self, peer: Peer) -> None:
        if peer.is_parent:
            self._announced = {}
            self.announce(*self._replicas.held, *self._replicas.incoming, *self.subscribers)

    def parted(self, peer: Peer) -> None:
        names = [name for name, wanted in self.subscribers.items() if peer.name in wanted]
        for name in names:
            self._unsubscribe(name, peer.name)
        self.announce(*names)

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
        if (wanted := self.subscribers.get(name)) is None:
            return inf if name in self._replicas.incoming else None
        nearest_ms, up = inf, self._links.up
        for child, distance_ms in wanted.items():
            nearest_ms = min(nearest_ms, up[child].node.latency_ms + distance_ms)
        return nearest_ms
