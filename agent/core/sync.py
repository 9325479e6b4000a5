"""Getting a replica, and bringing one up to date after updates may have passed it by.

A node subscribes first and pulls second, and replays on the answer all that arrived in between.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING

from agent.core.messages import Chunk, Entry, Header, Offer, Pull, Resync
from agent.core.strong import StrongReplica, diverge
from agent.core.table import Table
from leafward.model import MB

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

MAX_WITNESSED = 200_000
GAP_GRACE_S = 0.25
"""An entry that is only late arrives within this. Pulling for it would be wasted."""


class _Transfer:
    """One pull for a copy, as it comes in."""

    def __init__(self, core: Core, name: str, reason: str) -> None:
        self._core = core
        self.id = core.new_id()
        self.name = name
        self.reason = reason
        self.began = core.clock.logical
        self.witnessed: list[Entry] = []
        self.again = False
        self.header: Header | None = None
        self.table = Table()
        self.space = ""

    def take(self, chunk: Chunk) -> None:
        core = self._core
        if chunk.header is not None:
            self.header, self.space = chunk.header, core.replicas.new_space()
            if not self._fits(chunk.header):
                self.fail("there is no room")
                return
        for key, cell in chunk.cells:
            self.table.put(key, cell)
            core.disk.put(self.space, key, cell)
        if chunk.last:
            core.sync.finish(self, chunk.entries)

    def fail(self, reason: str) -> None:
        self._core.sync.abandon(self)
        self._core.changed(self.name)

    def _fits(self, header: Header) -> bool:
        core = self._core
        if self.name in core.replicas.held or header.size / MB <= core.catalogue.size_mb(self.name):
            return True
        core.catalogue.sizes_mb[self.name] = header.size / MB
        return core.replicas.could_hold(self.name) and core.replicas.make_room(0)


class Sync:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.incoming: dict[str, _Transfer] = {}
        """Replicas that this node does not have yet."""
        self._transfers: dict[str, _Transfer] = {}
        self._suspected: set[str] = set()

    def acquire(self, name: str, reason: str) -> bool:
        """Start to copy a collection here, evicting for it. False if that cannot be done."""
        core = self._core
        if name in core.replicas.held or name in self.incoming:
            return True
        if not (
            name in core.catalogue.collections
            and core.links.parent is not None
            and core.disk.failure is None
            and core.replicas.could_hold(name)
            and core.replicas.make_room(core.replicas.size_mb(name))
        ):
            return False
        self.incoming[name] = transfer = _Transfer(core, name, reason)
        core.reachability.announce(name)
        self._pull(transfer)
        return name in self.incoming

    def on_offer(self, peer: Peer, offer: Offer) -> None:
        core = self._core
        if offer.collection not in core.catalogue.collections:
            return
        if core.replicas.could_hold(offer.collection):
            core.policy.offered(offer.collection, offer.reason)
        else:
            self.offer(offer)

    def offer(self, offer: Offer) -> None:
        """Send an offer one hop on."""
        links, onward = self._core.links, offer.onward
        peer = links.parent if onward is None else links.up.get(onward[0]) if onward else None
        if peer is not None:
            peer.send(Offer(offer.collection, onward and onward[1:], offer.reason))

    def witness(self, name: str, entries: Sequence[Entry]) -> None:
        if (transfer := self._transfers.get(name)) is None:
            return
        if len(transfer.witnessed) < MAX_WITNESSED:
            transfer.witnessed += entries
        else:
            transfer.again = True

    def suspect(self, name: str) -> None:
        """An entry has come before its turn."""
        if name not in self._suspected:
            self._suspected.add(name)
            self._core.clock.after(GAP_GRACE_S, partial(self._check_gap, name))

    def refresh(self, name: str) -> None:
        core = self._core
        replica = core.replicas.held.get(name)
        if (transfer := self._transfers.get(name)) is not None:
            transfer.again = True
        elif replica is not None and replica.strong and core.leadership.holding(name):
            replica.unsynced_since = None
            replica.held.clear()
        elif replica is not None:
            if replica.unsynced_since is None:
                replica.unsynced_since = core.clock.logical
            self._pull(_Transfer(core, name, replica.reason))

    def on_resync(self, peer: Peer, resync: Resync) -> None:
        if not peer.is_parent:
            return
        held = self._core.replicas.held
        for name in [resync.collection] if resync.collection else [*held, *self.incoming]:
            self.refresh(name)
        self.resync_below(resync.collection)
        if resync.collection is None:
            self._core.relinked()

    def joined(self, peer: Peer) -> None:
        self.on_resync(peer, Resync(None))

    def review(self) -> None:
        """Try again where a pull has failed."""
        for name, replica in list(self._core.replicas.held.items()):
            if replica.unsynced_since is not None and name not in self._transfers:
                self.refresh(name)

    def oldest(self) -> list[int]:
        """The logical times since which a replica here may lack something."""
        replicas = self._core.replicas.held.values()
        times = [each.unsynced_since for each in replicas if each.unsynced_since is not None]
        return times + [transfer.began for transfer in self.incoming.values()]

    def cancel(self, name: str) -> None:
        if (transfer := self._transfers.get(name)) is not None:
            self.abandon(transfer)

    def abandon(self, transfer: _Transfer) -> None:
        core = self._core
        core.pulls.cancel(transfer.id)
        if transfer.space:
            core.disk.drop(transfer.space)
        del self._transfers[transfer.name]
        self.incoming.pop(transfer.name, None)
        core.reachability.announce(transfer.name)

    def finish(self, transfer: _Transfer, missed: list[Entry]) -> None:
        core, name = self._core, transfer.name
        is_new = name in self.incoming
        if transfer.header is not None and self._is_progress(name, transfer.header):
            core.horizon.raise_to(transfer.header.horizon)
            strong, progress = core.catalogue.is_strong(name), transfer.header.progress
            core.clock.observe(progress.floor)
            space, transfer.space = transfer.space, ""
            core.replicas.install(name, strong, space, transfer.table, progress, transfer.reason)
        self.abandon(transfer)
        if (replica := core.replicas.held.get(name)) is not None:
            core.replication.absorb(name, missed + transfer.witnessed)
            replica.unsynced_since = transfer.began if transfer.again else None
            if is_new:
                core.record(name, "copy", transfer.reason)
                core.policy.acquired(name)
            elif missed or transfer.header is not None:
                self.resync_below(name)
            if transfer.again:
                self.refresh(name)
        core.changed(name)

    def _is_progress(self, name: str, header: Header) -> bool:
        """A strong replica never goes back, nor into an era that is not the present one.

        It does leave a branch that the tree above it has not taken. The root's is the true one.
        """
        core, progress = self._core, header.progress
        if not core.catalogue.is_strong(name):
            return True
        history = progress.vector | progress.past
        if list(progress.vector) != [core.leadership.era(name)]:
            return False
        if core.leadership.lead(name).has_fork_in(history) or core.leadership.holding(name):
            return False
        if (replica := core.replicas.held.get(name)) is None:
            return True
        if diverge(replica.have(), history):
            return not core.is_root
        return not replica.covers(progress.vector)

    def _pull(self, transfer: _Transfer) -> None:
        core, name = self._core, transfer.name
        replica = core.replicas.held.get(name)
        have, need = None if replica is None else replica.have(), {}
        if isinstance(replica, StrongReplica):
            need = dict([max((replica.position, *replica.held))])
        if replica is not None and not core.is_root:
            replica.held.clear()  # The answer has them, unless they went with a lost disk.
            need = core.leadership.awaited(name)
        self._transfers[name] = transfer
        if not core.pulls.ask(Pull(transfer.id, name, "copy", have, need, (), None), transfer):
            self.abandon(transfer)

    def _check_gap(self, name: str) -> None:
        self._suspected.discard(name)
        replica = self._core.replicas.held.get(name)
        if replica is not None and replica.held:
            self.refresh(name)

    def resync_below(self, name: str | None) -> None:
        core = self._core
        if name is None:
            core.links.tell_children(Resync(None))
            return
        for child in core.reachability.subscribers.get(name, ()):
            core.links.up[child].send(Resync(name))
