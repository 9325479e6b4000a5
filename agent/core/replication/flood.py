"""A write's way down: to every child whose subtree has a replica.

A popular collection has both many writes and many subscribers. So after sending, a node pauses for
a time that grows with its links, and what comes meanwhile leaves together. No other message
overtakes those entries, so to the protocol the pause is only a slower link.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from agent.core.clock import Clock
from agent.core.messages import Entry
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from agent.core.tree.reachability import Reachability

PAUSE_PER_LINK_S = 0.001
LONGEST_PAUSE_S = 0.1


@dataclass(eq=False)
class Flood:
    _clock: Clock
    _links: Links
    _reachability: Reachability

    def __post_init__(self) -> None:
        self._owed: dict[Peer, None] = {}
        """The children with entries in their `unsent`."""
        self._paused_until = 0.0
        self._resuming = False

    def add(self, name: str, entries: Sequence[Entry], via: Peer | None = None) -> None:
        """They are not sent back to the child that they came from."""
        for child in self._reachability.subscribers.get(name, ()):
            if via is None or via.name != child:
                peer = self._links.up[child]
                peer.unsent += entries
                self._owed[peer] = None

    def send(self) -> None:
        """All that was added, now or when the pause ends."""
        clock = self._clock
        if not self._owed or self._resuming:
            return
        if clock.now < self._paused_until:
            self._resuming = True
            clock.after(self._paused_until - clock.now, self._resume)
        else:
            self._resume()

    def _resume(self) -> None:
        children, self._owed, self._resuming = self._owed, {}, False
        for child in children:
            child.flush()
        pause_s = min(LONGEST_PAUSE_S, PAUSE_PER_LINK_S * len(self._links.up))
        self._paused_until = self._clock.now + pause_s
