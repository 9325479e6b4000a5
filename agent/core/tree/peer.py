"""A neighbour, for as long as one connection lasts.

Updates leave no faster than the link carries them. So a backlog stays here, where calls can pass
it, and not in a socket. Whatever depends on the order of updates waits behind them.
"""

from collections import deque
from dataclasses import dataclass

from agent.core.clock import Clock
from agent.core.effects import Emit, Send
from agent.core.here import Here
from agent.core.lineage import Lineage
from agent.core.messages import (
    BEARS_NEWS,
    Beat,
    Call,
    Chunk,
    Entry,
    Fence,
    Message,
    Note,
    Pull,
    Refusal,
    Release,
    Renew,
    Renewed,
    Result,
    TakeLead,
    Updates,
    Weights,
)
from agent.core.meters import Meters
from agent.core.tree.gauge import Gauge
from leafward.model import MB, Node
from leafward.tree import transfer_ms

LARGE_BYTES = 150_000
"""A larger message is announced by a beat, which says how long it will fill the link."""
UPDATES_SHARE = 0.9
"""Of a link's bandwidth. The rest keeps its own queue drained."""
AHEAD_S = 0.005
"""How far ahead updates may book the link. With one write, this is all that they delay a call."""

_BARRIERS = TakeLead, Release, Fence
"""A call that overtook one of these would find the next node unprepared."""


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
        """Whether it is a child that has said goodbye."""
        self.missed = 0
        """Heartbeats since it was last heard from."""
        self.excused_s = 0.0
        """For how much longer its silence is not counted."""
        self.skew_s = 0.0
        """No more than its clock less ours, so a deadline is never extended by crossing a link."""
        self.unsent: list[Entry] = []
        """Updates that wait for more. They go ahead of the next message."""
        self.gauge = Gauge()
        self.backlog_bytes = 0
        self._backlog: deque[tuple[Message, int]] = deque()
        self._barriers = 0
        self._booked_until = 0.0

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
        if self._backlog and not self._may_pass(message):
            self._hold(message, size)
        else:
            self._transmit(message, size)

    def flush(self) -> None:
        if not self.unsent:
            return
        entries, self.unsent = self.unsent, []
        most, start, size = AHEAD_S * self.link.bandwidth_mbps * MB / 8, 0, 0
        for end, entry in enumerate(entries, 1):
            size += entry.size
            if self.is_open and (size >= most or end == len(entries)):
                self._send_updates(Updates(entries[start:end]), size)
                start, size = end, 0

    def _may_pass(self, message: Message) -> bool:
        if isinstance(message, Pull | Chunk):
            return message.purpose == "fetch" and not self._barriers
        if isinstance(message, Renew):
            return not (self._barriers or any(tenure.lost for tenure in message.tenures))
        if isinstance(message, Call | Result | Note | Renewed):
            return not self._barriers
        return isinstance(message, Beat | Refusal | Weights)

    def _send_updates(self, updates: Updates, size: int) -> None:
        if self._backlog:
            self._hold(updates, size)
        elif (wait_s := self._booked_until - AHEAD_S - self._clock.now) > 0:
            self._hold(updates, size)
            self._clock.after(wait_s, self._drain)
        else:
            self._transmit(updates, size)

    def _hold(self, message: Message, size: int) -> None:
        self._backlog.append((message, size))
        self.backlog_bytes += size
        self._barriers += isinstance(message, _BARRIERS)

    def _drain(self) -> None:
        while self._backlog and self.is_open:
            message, size = self._backlog[0]
            wait_s = self._booked_until - AHEAD_S - self._clock.now
            if type(message) is Updates and wait_s > AHEAD_S / 10:
                self._clock.after(wait_s, self._drain)
                return
            self._backlog.popleft()
            self.backlog_bytes -= size
            self._barriers -= isinstance(message, _BARRIERS)
            self._transmit(message, size)

    def _transmit(self, message: Message, size: int) -> None:
        if size > LARGE_BYTES:
            beat = Beat(self._clock.now, self._clock.logical, self.crossing_s(size))
            self._emit(Send(self.name, beat))
        if type(message) is Updates:
            self._meters.moved["updates"] += size
            start = max(self._booked_until, self._clock.now)
            self._booked_until = start + self.crossing_s(size) / UPDATES_SHARE
        if type(message) is not Chunk:  # Beats overtake those.
            self.gauge.sent += size
        if isinstance(message, BEARS_NEWS):
            message.news = self._lineage.news
        self._emit(Send(self.name, message))
