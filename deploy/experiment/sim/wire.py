"""A simulated link: latency, bandwidth that messages contend for, and the ways it can break."""

from __future__ import annotations

from collections import deque
from math import inf
from random import Random
from typing import Protocol

from agent.core import messages
from agent.core.events import Event, LinkDown, LinkUp, Received
from agent.core.messages import Call, Chunk, Decision, Message, Note, Pull, Tell, Updates
from deploy.experiment.sim.timeline import Timeline
from leafward.model import Node

REDIAL_S = 0.2
RETRANSMIT_S = 0.2
"""What a lost packet costs a TCP connection, beside a round trip."""
FRAME_BYTES = 16
PACKET_BYTES = 1448

_SIZED = Chunk, Updates
_FREE_FORM = Tell, Decision, Note


class End(Protocol):
    """A node, as its wires see it."""

    name: str
    inbound: dict[str, Lane]
    outbound: dict[str, Lane]

    @property
    def is_up(self) -> bool: ...

    @property
    def is_running(self) -> bool:
        """Up, and not paused."""

    def handle(self, event: Event) -> None: ...


class Lane:
    """One direction of one connection."""

    def __init__(self, wire: Wire, sender: End, receiver: End) -> None:
        self.wire = wire
        self.sender = sender
        self.receiver = receiver
        self.stalled: list[Message | None] = []
        """What a one-way cut holds back. TCP delivers it if the cut heals in time."""
        self._timeline = wire.timeline
        self._free_at = 0.0
        self._last_arrival = 0.0
        self._chunk_ends: deque[float] = deque()
        self._last_chunk_arrival = 0.0

    def send(self, message: Message) -> int:
        """Returns the bytes that it takes of the link."""
        wire, timeline = self.wire, self._timeline
        if wire.free_moves and isinstance(message, Chunk | Pull) and message.purpose == "copy":
            timeline.after(0, self.deliver, message)
            return 0
        if isinstance(message, _SIZED):
            size = message.size
        else:
            frame = messages.encode(message)
            size = len(frame)
            if type(message) in _FREE_FORM or (type(message) is Call and message.hint is not None):
                message = messages.decode(frame)  # A policy must see just what a real link gives.
        wire_s = (size + FRAME_BYTES) * 8e-6 / wire.bandwidth_mbps
        if type(message) is Chunk:
            arrival = self._queue_chunk(timeline.now, wire_s) + wire.delay_s(size)
            arrival = self._last_chunk_arrival = max(
                arrival, self._last_chunk_arrival, self._last_arrival
            )
        else:
            arrival = self._queue(timeline.now, wire_s) + wire.delay_s(size)
            arrival = self._last_arrival = max(arrival, self._last_arrival)
        timeline.at(arrival, self.deliver, message)
        return size + FRAME_BYTES

    def close(self) -> None:
        """The other end hears of it after what was sent before."""
        timeline = self._timeline
        arrival = max(self._last_arrival, timeline.now + self.wire.delay_s(0))
        timeline.at(arrival, self.deliver, None)

    def deliver(self, message: Message | None) -> None:
        receiver, sender = self.receiver, self.sender.name
        if receiver.inbound.get(sender) is not self:
            return
        if sender in self.wire.muted:
            self.stalled.append(message)
        elif message is None:
            self.wire.hang_up(receiver)
            receiver.handle(LinkDown(sender))
        else:
            receiver.handle(Received(sender, message))

    def _queue(self, now: float, wire_s: float) -> float:
        """A message waits for the chunk that is on the wire, and goes ahead of the others."""
        ends = self._chunk_ends and self._chunks_left(now)
        start = self._free_at if self._free_at > now else ends[0] if ends else now
        if ends and ends[-1] > start:
            ends[-1] += wire_s  # The time that it takes is charged to the chunks yet to be sent.
        self._free_at = start + wire_s
        return self._free_at

    def _queue_chunk(self, now: float, wire_s: float) -> float:
        ends = self._chunks_left(now)
        ends.append(max(now, self._free_at, ends[-1] if ends else 0) + wire_s)
        return ends[-1]

    def _chunks_left(self, now: float) -> deque[float]:
        """When each chunk that is still waiting or on the wire will have left."""
        while self._chunk_ends and self._chunk_ends[0] <= now:
            self._chunk_ends.popleft()
        return self._chunk_ends


class Wire:
    """What joins a node to its parent. The child dials, and dials again when it must."""

    def __init__(
        self,
        node: Node,
        child: End,
        parent: End,
        timeline: Timeline,
        random: Random,
        *,
        free_moves: bool,
    ) -> None:
        self.timeline = timeline
        self._random = random
        self.child = child
        self.parent = parent
        self.latency_ms = node.latency_ms
        self.bandwidth_mbps = node.bandwidth_mbps or inf
        self.jitter_ms = 0.0
        self.loss_percent = 0.0
        self.free_moves = free_moves
        self.is_cut = False
        self.muted: set[str] = set()
        """The ends whose messages do not get through."""
        self._dialling = False

    def delay_s(self, size: int) -> float:
        delay_s = self.latency_ms / 1000
        if self.jitter_ms:
            jitter_s = self._random.uniform(-self.jitter_ms, self.jitter_ms) / 1000
            delay_s = max(delay_s + jitter_s, 0)
        if self.loss_percent:
            intact = (1 - self.loss_percent / 100) ** (1 + size // PACKET_BYTES)
            if self._random.random() > intact:
                delay_s += RETRANSMIT_S + self.latency_ms / 500
        return delay_s

    def dial(self, delay_s: float = 0.0) -> None:
        if not self._dialling:
            self._dialling = True
            self.timeline.after(delay_s + self.latency_ms / 500, self._connect)

    def hang_up(self, host: End) -> None:
        """Close one end. Its core is not told."""
        other = self.parent if host is self.child else self.child
        host.inbound.pop(other.name, None)
        if (lane := host.outbound.pop(other.name, None)) is not None:
            lane.close()
        if host is self.child:
            self.dial(REDIAL_S)

    def cut(self) -> None:
        self.is_cut = True
        self._drop(self.child, self.parent)
        self._drop(self.parent, self.child)

    def heal(self) -> None:
        self.is_cut = False
        self.muted.clear()
        for host, other in (self.child, self.parent), (self.parent, self.child):
            if (lane := host.inbound.get(other.name)) is not None:
                stalled, lane.stalled = lane.stalled, []
                for message in stalled:
                    lane.deliver(message)

    def _drop(self, host: End, other: End) -> None:
        if other.name in host.inbound:
            self.hang_up(host)
            host.handle(LinkDown(other.name))

    def _connect(self) -> None:
        child, parent = self.child, self.parent
        self._dialling = False
        if not child.is_up or parent.name in child.inbound:
            return
        if self.is_cut or self.muted or not (child.is_running and parent.is_running):
            self.dial(REDIAL_S)
            return
        self._drop(parent, child)
        child.outbound[parent.name] = parent.inbound[child.name] = Lane(self, child, parent)
        parent.outbound[child.name] = child.inbound[parent.name] = Lane(self, parent, child)
        parent.handle(LinkUp(child.name))
        child.handle(LinkUp(parent.name))
