"""A node's neighbours: the handshake, signs of life, and their clocks."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from msgspec import convert
from msgspec.structs import replace

from agent.core.effects import Disconnect, Log, Records, Send
from agent.core.events import Relink
from agent.core.lineage import Standing
from agent.core.messages import (
    BEARS_NEWS,
    Beat,
    Entry,
    Hello,
    Message,
    Rebuild,
    Refusal,
    Relinked,
    Updates,
    Welcome,
    Witness,
)
from leafward.model import MB, Node
from leafward.tree import transfer_ms

if TYPE_CHECKING:
    from agent.core.node import Core

MISSED_BEATS = 3
MISSED_BEATS_WHILE_OPENING = 15
"""A `Welcome` may carry a whole application over a slow link."""
LARGE_BYTES = 150_000
DRIFT_S = 0.001
"""How far two clocks may move apart between beats."""


class Peer:
    """A neighbour, for as long as one connection lasts. What is sent after that goes nowhere."""

    def __init__(self, core: Core, name: str) -> None:
        self._core = core
        self.name = name
        self.is_parent = name == core.node.parent
        self.node = Node(name)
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
        return self._core.node if self.is_parent else self.node

    def send(self, message: Message, size: int = 0) -> None:
        """Give the `size` of a message that may be large."""
        core = self._core
        if core.links.connected.get(self.name) is not self:
            return
        if self.unsent:
            self.flush()
        if size > LARGE_BYTES:
            quiet_s = transfer_ms(size / MB, self.link.bandwidth_mbps) / 1000
            core.emit(Send(self.name, Beat(core.clock.now, core.clock.logical, quiet_s)))
        if isinstance(message, BEARS_NEWS):
            message.news = core.lineage.news
        core.emit(Send(self.name, message))

    def flush(self) -> None:
        if self.unsent:
            updates, self.unsent = Updates(self.unsent), []
            self._core.meters.moved["updates"] += (size := updates.size)
            self.send(updates, size)


class Links:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.connected: dict[str, Peer] = {}
        self.up: dict[str, Peer] = {}
        """Those that have finished the handshake."""
        self.parent: Peer | None = None
        self.welcomed = False
        self.members = convert(records.get("children", {}), dict[str, int])
        """Each child that has joined and not left, and its identity."""
        self._hellos: dict[str, Hello] = {}
        core.lineage.children = len(self.members)

    def children(self) -> Iterator[Peer]:
        return (peer for peer in self.up.values() if not peer.is_parent)

    def tell_children(self, message: Message, size: int = 0) -> None:
        for child in self.children():
            child.send(message, size)

    def opened(self, name: str) -> None:
        core = self._core
        self.closed(name)
        peer = self.connected[name] = Peer(core, name)
        if peer.is_parent:
            digest = core.application.digest if core.application else None
            own, now = core.lineage, core.clock.now
            yours = own.marks.get(name)
            peer.send(Hello(core.node, own.identity, now, digest, own.tree, yours, own.roots))

    def closed(self, name: str) -> None:
        self.connected.pop(name, None)
        self._hellos.pop(name, None)
        if (peer := self.up.pop(name, None)) is not None:
            if peer.is_parent:
                self.parent = None
            self._core.parted(peer)

    def disconnect(self, peer: Peer, reason: str) -> None:
        self._core.emit(Disconnect(peer.name, reason))
        self.closed(peer.name)

    def greeted(self, peer: Peer, message: Message) -> None:
        """Handle a message from a neighbour that is not up yet."""
        core = self._core
        if peer.is_parent and isinstance(message, Welcome):
            self._on_welcome(peer, message)
        elif peer.is_parent and isinstance(message, Beat):
            self.on_beat(peer, message)  # It announces a large `Welcome`.
        elif peer.is_parent and isinstance(message, Refusal):
            self.on_refusal(peer, message)
        elif peer.is_parent and isinstance(message, Rebuild):
            core.recovery.rebuild(message.tree)
        elif peer.is_parent or not isinstance(message, Hello):
            self.disconnect(peer, f"it sent {type(message).__name__} before the handshake")
        elif (message.node.name, message.node.parent) != (peer.name, core.node.name):
            self.disconnect(peer, "it gave another name or parent than its token's")
        else:
            peer.skew_s = message.clock - core.clock.now
            self._hellos[peer.name] = message
            self.welcome_children()

    def welcome_children(self) -> None:
        core = self._core
        if core.application is None:
            return
        # A child must not learn of an application or an era that a crash here could take back.
        ticket = max(core.releases.ticket, core.leadership.fence_ticket)
        if ticket > core.disk.durable:
            core.disk.after(ticket, self.welcome_children)
            return
        while self._hellos:
            name, hello = self._hellos.popitem()
            peer = self.connected[name]
            if not self._admits(peer, hello):
                continue
            application = None if hello.digest == core.application.digest else core.application
            now, time, fences = core.clock.now, core.clock.tick(), core.leadership.fences()
            own, yours = core.lineage, core.lineage.marks.get(name)
            assert own.tree is not None
            welcome = Welcome(
                core.node, own.identity, now, time, application, fences, own.tree, yours
            )
            peer.node, size = hello.node, core.catalogue.application_bytes if application else 0
            peer.send(welcome, size)
            self._enrol(name, hello.identity)
            self._raise(peer, hello.node, hello.identity)
            if size > LARGE_BYTES:  # The child says nothing until it has all of that.
                peer.excused_s += transfer_ms(size / MB, peer.link.bandwidth_mbps) / 1000
                peer.missed = MISSED_BEATS - MISSED_BEATS_WHILE_OPENING

    def forget(self, child: str) -> None:
        self.members.pop(child, None)
        self._core.disk.put("children", child, None)
        self._core.lineage.forget(child)
        self._core.lineage.children = len(self.members)
        self._core.replication.strike_off(child)

    def on_witness(self, child: Peer, witness: Witness) -> None:
        if not self._core.lineage.accounts_for(witness.roots):
            self._refuse(child, "ahead")
        elif not child.is_parent:
            self._pass_up(witness.roots)

    def on_refusal(self, peer: Peer, refusal: Refusal) -> None:
        if peer.is_parent:
            self._core.troubles.refused(peer.name, refusal.reason)
            self.disconnect(peer, "it has refused this node")

    def beat(self) -> None:
        """Silence is counted in beats, not seconds, so a node that was paused blames no one."""
        beat = Beat(self._core.clock.now, self._core.clock.logical)
        for peer in list(self.connected.values()):
            peer.missed += peer.excused_s <= 0
            peer.excused_s = max(0.0, peer.excused_s - self._core.catalogue.tuning.heartbeat_s)
            is_up = peer.name in self.up
            if peer.missed > (MISSED_BEATS if is_up else MISSED_BEATS_WHILE_OPENING):
                self.disconnect(peer, "it has fallen silent")
            elif is_up:
                peer.send(beat)

    def on_beat(self, peer: Peer, beat: Beat) -> None:
        peer.skew_s = max(beat.clock - self._core.clock.now, peer.skew_s - DRIFT_S)
        peer.excused_s += beat.quiet_s
        self._core.clock.observe(beat.time)

    def relink(self, figures: Relink) -> None:
        core = self._core
        core.node = replace(
            core.node, latency_ms=figures.latency_ms, bandwidth_mbps=figures.bandwidth_mbps
        )
        if self.parent is not None:
            self.parent.send(Relinked(core.node))

    def on_relinked(self, peer: Peer, message: Relinked) -> None:
        peer.node = replace(message.node, name=peer.name)

    def _admits(self, child: Peer, hello: Hello) -> bool:
        core, own = self._core, self._core.lineage
        standing, mark = own.standing(child.name, hello), hello.yours
        if standing == "outdated" and own.tree is not None:
            child.send(Rebuild(own.tree))
            self.disconnect(child, "it must rebuild first")
        elif standing != "member":
            self._refuse(child, standing)
        elif (
            not core.is_root
            and mark
            and mark.identity == own.identity
            and not own.owns(mark.boot, mark.step)
        ):
            core.recovery.rewind(f"{child.name} has had more from it than it remembers", mark)
        else:
            self._pass_up(hello.roots)
            return True
        return False

    def _refuse(self, child: Peer, standing: Standing) -> None:
        core, name, here = self._core, child.name, self._core.node.name
        is_new_root = core.is_root and not core.lineage.marks
        recover = (
            "Put the root's latest disk back, or run `leafward recover`, with a backup if there "
            "is one, to make the root the truth"
        )
        if standing == "ahead" and core.is_root:
            reason = (
                f"the disk of {here} has gone back: {name} knows more of its history. {recover}"
            )
        elif standing == "ahead":
            reason = f"{name} is of a later generation than {here}, which must reach the root first"
        elif is_new_root:
            reason = f"{here} has a new disk, and {name} belongs to an earlier tree. {recover}"
        else:
            reason = (
                f"the disk of {name} belongs to another tree than that of {here}. Give {name} its "
                "own disk or an empty one, or run `leafward recover` to rebuild every node"
            )
        if core.is_root and (standing == "ahead" or is_new_root):
            core.troubles.root_is_behind = core.troubles.root_is_behind or reason
        core.troubles.refused(name, reason)
        child.send(Refusal(reason))
        self.disconnect(child, "it is refused")

    def _pass_up(self, roots: dict[int, int]) -> None:
        if not self._core.is_root and (new := self._core.lineage.witness(roots)) and self.parent:
            self.parent.send(Witness(new))

    def _on_welcome(self, peer: Peer, welcome: Welcome) -> None:
        core, own, mark = self._core, self._core.lineage, welcome.yours
        if mark is not None and not own.owns(mark.boot, mark.step):
            if own.tree is not None:
                core.recovery.rewind(f"{peer.name} has had more from it than it remembers", mark)
                return
            own.own(mark)
        if own.tree is None or own.tree.id == 0 != welcome.tree.id:
            own.belong(welcome.tree)
        peer.skew_s = welcome.clock - core.clock.now
        core.clock.observe(welcome.time)
        if welcome.application is not None:
            core.releases.adopt(welcome.application)
        for fence in welcome.fences:
            core.leadership.fence(fence)
        if own.roots:  # A child may have added to them since our `Hello`.
            peer.send(Witness(own.roots))
        self.parent, self.welcomed, peer.excused_s = peer, True, 0.0
        self._raise(peer, welcome.node, welcome.identity)
        self.welcome_children()

    def _enrol(self, child: str, identity: int) -> None:
        known = self.members.get(child)
        if known == identity:
            return
        if known is not None:
            self._core.emit(
                Log(f"{child} is back with another disk, or an empty one", warning=True)
            )
        self.members[child] = identity
        self._core.lineage.children = len(self.members)
        self._core.disk.put("children", child, identity)

    def _raise(self, peer: Peer, node: Node, identity: int) -> None:
        peer.node, peer.identity, peer.missed = node, identity, 0
        self.up[peer.name] = peer
        self._core.lineage.meet(peer.name, identity)
        self._core.troubles.linked(peer.name)
        self._core.joined(peer)
