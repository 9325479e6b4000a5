"""Keeping the tree's time and the collections' lifetimes the same at every node."""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.lifetimes import Lifetimes
from agent.core.data.treetime import TreeTime
from agent.core.disk import Disk
from agent.core.here import Here
from agent.core.messages import Lifetime, Time
from agent.core.replication.horizon import Horizon
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer

MOST_SETTLING = 100
"""While the horizon stands still, only so many moments are kept waiting for it."""
WITNESS_WAIT_S = 60.0
"""A root whose children have not come back by then gives up the time that is in doubt."""


@dataclass(eq=False)
class Timekeeping:
    _here: Here
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _time: TreeTime
    _lifetimes: Lifetimes
    _links: Links
    _horizon: Horizon

    def __post_init__(self) -> None:
        self._settling: deque[tuple[int, dict[str, Lifetime]]] = deque()
        """Logical times, and the lifetimes as they were then."""

    def deployed(self) -> list[str]:
        """At the root, ahead of the release. Returns the collections whose keys now go sooner."""
        sooner = self._lifetimes.declare(self._catalogue.declared.values())
        if self._time.is_kept:
            self._time.store()
            self._tell(self._links.children())
        return sooner

    def joined(self, peer: Peer) -> None:
        """It goes first on a link, so that no node dates a write before it knows the time."""
        if self._time.is_kept:
            peer.send(self._message())

    def on_time(self, peer: Peer, message: Time) -> None:
        self._time.hear(message.time_s, message.doubt_s)
        if peer.is_parent and message.as_of_s >= self._lifetimes.as_of_s:
            self._lifetimes.adopt(message.lifetimes, message.as_of_s)
            self._links.tell_children(self._message())

    def review(self) -> None:
        if not self._time.is_kept:
            return
        if self._here.is_root:
            if not self._links.members or self._clock.now - self._here.booted > WITNESS_WAIT_S:
                self._time.doubt_s = 0.0
            self._lifetimes.advance(self._settled())
        self._time.store()
        self._tell([self._links.parent] if self._links.parent else self._links.children())

    def _settled(self) -> dict[str, Lifetime]:
        """Once the horizon has passed a moment, every call that began before it has landed."""
        if len(self._settling) < MOST_SETTLING:
            self._settling.append((self._clock.tick(), self._lifetimes.known))
        settled: dict[str, Lifetime] = {}
        while self._settling and self._settling[0][0] < self._horizon.time:
            settled = self._settling.popleft()[1]
        return settled

    def _tell(self, peers: Iterable[Peer]) -> None:
        """Stored first: a crash must not take back what others have acted on."""
        message, peers = self._message(), list(peers)

        def send() -> None:
            for peer in peers:
                peer.send(message)

        self._disk.after(self._disk.ticket, send)

    def _message(self) -> Time:
        time, lifetimes = self._time, self._lifetimes
        return Time(time.now_s, time.doubt_s, lifetimes.known, lifetimes.as_of_s)
