"""The policy in force at this node, which a deploy may replace."""

from collections.abc import Callable
from dataclasses import dataclass

from agent.core.catalogue import Catalogue
from agent.core.messages import Note
from agent.core.placement.policy import Policy
from agent.core.placement.site import Ring, Site
from agent.core.tree.peer import Peer


@dataclass(eq=False)
class Seat:
    _catalogue: Catalogue
    _new_site: Callable[[Ring], Site]

    def __post_init__(self) -> None:
        self.policy = Policy(self._new_site(self._ring))

    def fill(self, policy: type[Policy]) -> None:
        self.policy = policy(self._new_site(self._ring))
        self.policy.start()

    def on_note(self, peer: Peer, note: Note) -> None:
        if note.policy == self._catalogue.policy:
            self.policy.told(peer.name, note.content)

    def _ring(self, site: Site, action: Callable[[], None]) -> None:
        if self.policy.site is site:
            self.policy.timer(action)
