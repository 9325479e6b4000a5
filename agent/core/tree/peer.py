"""A neighbour, for as long as one connection lasts."""

from dataclasses import dataclass

from agent.core.clock import Clock
from agent.core.effects import Emit, Send
from agent.core.here import Here
from agent.core.lineage import Lineage
from agent.core.messages import BEARS_NEWS, Beat, Entry, Message, Updates
from agent.core.meters import Meters
from leafward.model import MB, Node
from leafward.tree import transfer_ms

LARGE_BYTES = 150_000


@dataclass(eq=False)
class Peer:
    name: str
    _here: Here
    _clock: Clock
    _emit: Emit
    _meters: Meters
    _lineage: Lineage

    def __post_init__(self) -> None:
        self.is_parent = self.name == self._here.parent
        self.is_open = True
        """What is sent after the link has closed goes nowhere."""
        self.node = Node(self.name)
        self.identity = 0
        self.leaving = False
        self.missed = 0
        self.excused_s = 0.0
        self.skew_s = 0.0
        """No more than its clock less ours, so a deadline is never extended by crossing a link."""
        self.unsent: list[Entry] = []
        """Updates that wait for more. They go ahead of the next message."""

    @property
    def link(self) -> Node:
        """The node at the lower end, which has the link's figures."""
        return self._here.node if self.is_parent else self.node

    def crossing_s(self, size: int) -> float:
        """How long a message fills the link."""
        return transfer_ms(size / MB, self.link.bandwidth_mbps) / 1000

    def send(self, message: Message, size: int = 0) -> None:
        """Give the `size` of a message that may be large."""
        if not self.is_open:
            return
        if self.unsent:
            self.flush()
        if size > LARGE_BYTES:
            beat = Beat(self._clock.now, self._clock.logical, self.crossing_s(size))
            self._emit(Send(self.name, beat))
        if isinstance(message, BEARS_NEWS):
            message.news = self._lineage.news
        self._emit(Send(self.name, message))

    def flush(self) -> None:
        if self.unsent:
            updates, self.unsent = Updates(self.unsent), []
            self._meters.moved["updates"] += (size := updates.size)
            self.send(updates, size)
