"""A node's links: which are up, their signs of life, and the clocks at their other ends."""

from collections.abc import Callable, Iterator
from dataclasses import InitVar, dataclass

from msgspec import convert
from msgspec.structs import replace

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.disk import Disk
from agent.core.effects import Disconnect, Emit, Records
from agent.core.events import Relink
from agent.core.here import Here
from agent.core.lineage import Lineage
from agent.core.messages import (
    Beat,
    Message,
    Relinked,
)
from agent.core.meters import Meters
from agent.core.tree.peer import LARGE_BYTES, Peer
from leafward.model import Node

MISSED_BEATS = 3
MISSED_BEATS_WHILE_OPENING = 15
"""A `Welcome` may carry a whole application over a slow link."""
DRIFT_S = 0.001
"""How far two clocks may move apart between beats."""


@dataclass(eq=False)
class Links:
    _here: Here
    _clock: Clock
    _disk: Disk
    _emit: Emit
    _catalogue: Catalogue
    _meters: Meters
    _lineage: Lineage
    _joined: Callable[[Peer], None]
    _parted: Callable[[Peer], None]
    records: InitVar[Records]

    def __post_init__(self, records: Records) -> None:
        self.connected: dict[str, Peer] = {}
        self.up: dict[str, Peer] = {}
        """Those that have finished the handshake."""
        self.parent: Peer | None = None
        self.members = convert(records.get("children", {}), dict[str, int])
        """Each child that has joined and not left, and its identity."""
        self._lineage.children = len(self.members)

    def children(self) -> Iterator[Peer]:
        return (peer for peer in self.up.values() if not peer.is_parent)

    def tell_children(self, message: Message, size: int = 0) -> None:
        for child in self.children():
            child.send(message, size)

    def open(self, name: str) -> Peer:
        self.close(name)
        peer = Peer(name, self._here, self._clock, self._emit, self._meters, self._lineage)
        self.connected[name] = peer
        return peer

    def admit(self, peer: Peer, node: Node, identity: int) -> None:
        """The handshake is done."""
        peer.node, peer.identity, peer.missed = node, identity, 0
        self.up[peer.name] = peer
        if peer.is_parent:
            self.parent, peer.excused_s = peer, 0.0
        elif self.members.get(peer.name) != identity:
            self._note_member(peer.name, identity)
        self._lineage.meet(peer.name, identity)
        self._joined(peer)

    def excuse(self, peer: Peer, size: int) -> None:
        """A child says nothing until it has all of a large `Welcome`."""
        if size > LARGE_BYTES:
            peer.excused_s += peer.crossing_s(size)
            peer.missed = MISSED_BEATS - MISSED_BEATS_WHILE_OPENING

    def close(self, name: str) -> None:
        if (peer := self.connected.pop(name, None)) is not None:
            peer.is_open = False
        if (peer := self.up.pop(name, None)) is not None:
            if peer.is_parent:
                self.parent = None
            self._parted(peer)

    def disconnect(self, peer: Peer, reason: str) -> None:
        self._emit(Disconnect(peer.name, reason))
        self.close(peer.name)

    def forget(self, child: str) -> None:
        self._note_member(child, None)
        self._lineage.forget(child)

    def beat(self) -> None:
        """Silence is counted in beats, not seconds, so a node that was paused blames no one."""
        beat = Beat(self._clock.now, self._clock.logical)
        for peer in list(self.connected.values()):
            peer.missed += peer.excused_s <= 0
            peer.excused_s = max(0.0, peer.excused_s - self._catalogue.tuning.heartbeat_s)
            is_up = peer.name in self.up
            if peer.missed > (MISSED_BEATS if is_up else MISSED_BEATS_WHILE_OPENING):
                self.disconnect(peer, "it has fallen silent")
            elif is_up:
                peer.send(beat)

    def on_beat(self, peer: Peer, beat: Beat) -> None:
        peer.skew_s = max(beat.clock - self._clock.now, peer.skew_s - DRIFT_S)
        peer.excused_s += beat.quiet_s
        self._clock.observe(beat.time)

    def relink(self, figures: Relink) -> None:
        self._here.node = replace(
            self._here.node, latency_ms=figures.latency_ms, bandwidth_mbps=figures.bandwidth_mbps
        )
        if self.parent is not None:
            self.parent.send(Relinked(self._here.node))

    def on_relinked(self, peer: Peer, message: Relinked) -> None:
        peer.node = replace(message.node, name=peer.name)

    def check(self) -> None:
        assert self.up.items() <= self.connected.items()
        assert self.parent is self.up.get(self._here.parent or "")
        assert all(peer.is_open for peer in self.connected.values())

    def _note_member(self, child: str, identity: int | None) -> None:
        if identity is None:
            self.members.pop(child, None)
        else:
            self.members[child] = identity
        self._lineage.children = len(self.members)
        self._disk.put("children", child, identity)
