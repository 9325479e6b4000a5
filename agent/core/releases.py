"""Deploying an application at the root, and passing it down the tree."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING

from agent.core import seeding
from agent.core.catalogue import Catalogue
from agent.core.effects import Load
from agent.core.events import Deploy
from agent.core.messages import Progress, Release
from agent.core.policy import Policy
from agent.core.site import Site
from agent.core.table import Table
from leafward.model import Application, Collection
from leafward.problems import Problem, problem

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

Policies = Callable[[Application], type[Policy]]


class Releases:
    def __init__(self, core: Core, policies: Policies) -> None:
        self._core = core
        self._policies = policies
        self.ticket = 0

    def deploy(self, request: Deploy) -> Problem | None:
        core, application = self._core, request.application
        if core.application is not None and core.application.digest == application.digest:
            return None
        if refusal := self._refusal(request):
            return problem("bad-request", refusal)
        before = core.catalogue.collections
        after = {collection.name for collection in application.collections}
        handled = seeding.handled(application)
        for collection in application.collections:
            if collection.name not in before:
                self._reset(collection, fill=collection.name not in handled)
        for name, collection in before.items():
            if name not in after:
                self._reset(Collection(name, collection.consistency), fill=False)
        self.adopt(application)
        return None

    def on_release(self, peer: Peer, release: Release) -> None:
        if peer.is_parent:
            self.adopt(release.application)

    def adopt(self, new: Application, *, stored: bool = False) -> None:
        core, policy = self._core, self._policies(new)
        old, core.application = core.application, new
        catalogue = Catalogue(new)
        catalogue.sizes_mb = core.catalogue.sizes_mb
        if (old_beat_s := core.catalogue.tuning.heartbeat_s) > new.tuning.heartbeat_s:
            core.pulse_in(min(1.0, new.tuning.heartbeat_s))
            for child in core.links.children():
                child.excused_s += old_beat_s  # It keeps the old pace until it has the release.
        core.catalogue = catalogue
        core.emit(Load(new))
        if not stored:
            core.lineage.advance()
            core.disk.put("node", "application", new)
            self.ticket = core.disk.ticket
            size = catalogue.application_bytes
            core.disk.after(self.ticket, lambda: core.links.tell_children(Release(new), size))
        if not core.is_root:
            for name in (*core.replicas.held, *core.sync.incoming):
                if name not in catalogue.collections:
                    core.replicas.remove(name)
        if old is None or type(core.policy) is not policy:
            core.policy = policy(Site(core))
            core.policy.start()
        core.epochs.start()
        core.failovers.deployed()
        if old is not None:
            core.tenures.review()

    def _refusal(self, request: Deploy) -> str | None:
        core = self._core
        collections = {each.name: each for each in request.application.collections}
        for name, collection in collections.items():
            replica = core.replicas.held.get(name)
            if replica is not None and replica.strong != collection.strong:
                return (
                    f"collection {name!r} cannot become {collection.consistency}: a name keeps its "
                    "consistency, even once dropped. Give it another name, and move any data with "
                    "`leafward dump` and `restore`"
                )
        dropped = [name for name in core.catalogue.collections if name not in collections]
        if dropped and not request.drop_data:
            return (
                f"this would drop the data of {', '.join(map(repr, dropped))}: keep it, or with "
                "the tree up, `leafward dump` what you need and `leafward deploy --drop-data`"
            )
        return None

    def _reset(self, collection: Collection, *, fill: bool) -> None:
        """Give a collection its first contents.

        The root keeps the empty replica of a dropped one. If the name returns, its history goes on
        from there, and a node that was away cannot take its old replica for current.
        """
        core, name = self._core, collection.name
        space, table = core.replicas.new_space(), Table()
        for key, cell in seeding.first_cells(collection, fill=fill):
            table.put(key, cell)
            core.disk.put(space, key, cell)
        old = core.replicas.held.get(name)
        progress = old.progress() if old else Progress({0: 0} if collection.strong else {})
        reason = "the root holds every collection"
        replica = core.replicas.install(name, collection.strong, space, table, progress, reason)
        replica.ticket = core.disk.ticket
        if old and old.strong:
            core.leadership.take_over(name, "the collection was dropped or made anew")
        elif old:
            core.leadership.empty(name)
