"""Which functions have too many calls waiting. The root knows, and tells every node.

Their senders are refused. The root takes in whatever was committed before a node had heard.
"""

from dataclasses import dataclass

from agent.core.catalogue import Catalogue
from agent.core.here import Here
from agent.core.messages import Crowded
from agent.core.sending.backlog import Backlog
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from leafward.model import MB


@dataclass(eq=False)
class Crowding:
    _here: Here
    _catalogue: Catalogue
    _links: Links
    _backlog: Backlog

    def __post_init__(self) -> None:
        self._told: dict[str, str] = {}

    def limit_at(self, function: str) -> str | None:
        """The limit that its waiting calls have reached, in words."""
        limits = self._catalogue.limits
        if not self._here.is_root:
            return self._told.get(function)
        if self._backlog.counts[function] >= limits.sends_waiting:
            return f"limits.sends_waiting ({limits.sends_waiting})"
        if self._backlog.sizes[function] >= limits.sends_mb * MB:
            return f"limits.sends_mb ({limits.sends_mb:g})"
        return None

    def grown(self, function: str) -> None:
        """That there is room again can wait for the next heartbeat."""
        if function not in self._told and (limit := self.limit_at(function)):
            self._tell(self._told | {function: limit})

    def review(self) -> None:
        """At the root."""
        crowded = {name: limit for name in self._backlog.counts if (limit := self.limit_at(name))}
        if crowded != self._told:
            self._tell(crowded)

    def joined(self, peer: Peer) -> None:
        if peer.is_parent and self._told:
            self._tell({})
        elif self._told:
            peer.send(Crowded(self._told))

    def on_crowded(self, peer: Peer, crowded: Crowded) -> None:
        if peer.is_parent:
            self._tell(crowded.limits)

    def _tell(self, limits: dict[str, str]) -> None:
        self._told = limits
        self._links.tell_children(Crowded(limits))
