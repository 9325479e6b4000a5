"""The lower rooms of a fog, built one on another with no `Core` and nothing from above."""

from itertools import count
from types import SimpleNamespace

import pytest

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.agenda import Agenda
from agent.core.data.aside import SetAside
from agent.core.data.leads import Leads
from agent.core.data.lifetimes import Lifetimes
from agent.core.data.reminders import Reminders
from agent.core.data.replicas import Replicas
from agent.core.data.shelf import Shelf
from agent.core.data.table import Table
from agent.core.data.treetime import TreeTime
from agent.core.disk import Disk
from agent.core.effects import Send
from agent.core.here import Here
from agent.core.journal import Journal
from agent.core.lineage import Lineage
from agent.core.messages import Progress
from agent.core.meters import Meters
from agent.core.replication.arrivals import Arrivals
from agent.core.replication.fences import Fences
from agent.core.replication.flood import Flood
from agent.core.replication.holdings import Holdings
from agent.core.replication.horizon import Horizon
from agent.core.replication.origins import Roll
from agent.core.replication.outbox import Outbox
from agent.core.replication.pulls import Pulls
from agent.core.replication.supply import Supply
from agent.core.replication.sync import Sync
from agent.core.replication.writes import Writes
from agent.core.tree.links import Links
from agent.core.tree.reachability import Reachability
from agent.core.tree.rounds import Rounds
from leafward.model import Application, Collection, Node


class Rooms(SimpleNamespace):
    def get(self, names):
        return [getattr(self, name) for name in names.split()]

    def hold(self, name):
        strong = self.catalogue.is_strong(name)
        progress = Progress({0: 0} if strong else {})
        return self.replicas.install(name, strong, self.replicas.new_space(), Table(), progress, "")

    def flush(self):
        """Let the disk write all that it has been given."""
        while self.disk.dirty:
            batch = self.disk.next_batch()
            for space in batch.dropped:
                self.records.pop(space, None)
            for space, changes in batch.records.items():
                merged = self.records.get(space, {}) | changes
                self.records[space] = {k: v for k, v in merged.items() if v is not None}
            self.disk.stored()

    def sent(self, kind):
        """The messages of a kind that have left since this was last asked, each with its peer."""
        sends = [each for each in self.effects if isinstance(each, Send)]
        self.effects.clear()
        return [(send.peer, send.message) for send in sends if isinstance(send.message, kind)]

    def wait(self, seconds):
        self.clock.now += seconds
        self.clock.ring()


@pytest.fixture
def data():
    fog = Rooms(here=Here(Node("fog", "cloud", 30, storage_mb=3)), clock=Clock(0), disk=Disk())
    fog.catalogue, fog.records, fog.new_id = Catalogue(), {}, count(2**40).__next__
    collections = Collection("seats", "strong", 1), Collection("searches", size_mb=1)
    fog.catalogue.adopt(Application(digest="1", collections=collections))
    fog.lineage = Lineage(7, 8, False, fog.disk, {})
    fog.replicas = Replicas(*fog.get("here clock disk new_id catalogue records"))
    fog.leads = Leads(*fog.get("here clock disk catalogue lineage replicas records"))
    fog.agenda = Agenda(fog.clock, fog.disk, {})
    fog.lifetimes = Lifetimes(fog.disk, TreeTime(fog.clock, fog.disk, {}), {})
    fog.reminders = Reminders(*fog.get("clock catalogue leads agenda lifetimes"))
    below = fog.get("here clock disk catalogue replicas leads reminders")
    fog.shelf = Shelf(*below, lambda: 0, set, [].append, [].append, {})
    return fog


@pytest.fixture
def linked(data):
    fog = data
    fog.effects, fog.parted, fog.meters = [], [], Meters()
    fog.emit = fog.effects.append
    below = fog.get("here clock disk emit catalogue meters lineage")
    fog.links = Links(*below, lambda peer: None, fog.parted.append, lambda: None, {})
    fog.reachability = Reachability(*fog.get("here replicas links"))
    fog.rounds = Rounds(*fog.get("here clock new_id links"))
    for node in Node("cloud"), Node("edge", "fog", 15), Node("sibling", "fog", 5):
        setattr(fog, node.name, fog.links.open(node.name))
        fog.links.admit(getattr(fog, node.name), node, identity=len(node.name))
    return fog


@pytest.fixture
def replicating(linked):
    fog = linked
    fog.news, fog.journal, fog.outbox = [], Journal(fog.clock), Outbox(fog.disk, {})
    fog.changed = fog.rewind = fog.news.append
    fog.policy = fog.relinked = lambda: pytest.fail("this room should not have asked")
    fog.roll, fog.set_aside = Roll(fog.disk, {}), SetAside(fog.disk, {})
    fog.flood = Flood(*fog.get("clock links reachability"))
    fog.horizon = Horizon(*fog.get("clock disk replicas links outbox records"))
    fog.supply = Supply(
        *fog.get("here clock disk catalogue meters replicas leads shelf horizon policy")
    )
    near = "replicas leads links reachability"
    fog.pulls = Pulls(*fog.get(f"here clock disk catalogue {near} outbox supply policy"))
    fog.sync = Sync(
        *fog.get(f"here clock disk new_id catalogue {near} horizon pulls changed relinked")
    )
    fog.holdings = Holdings(
        *fog.get(f"here clock disk catalogue journal {near} sync changed policy")
    )
    fog.fences = Fences(*fog.get(f"here disk journal {near} sync holdings changed rewind"))
    fog.arrivals = Arrivals(
        *fog.get("clock emit replicas leads horizon sync fences roll set_aside"), [].append
    )
    fog.writes = Writes(
        *fog.get(f"here clock disk new_id lineage {near} outbox flood sync arrivals changed policy")
    )
    fog.writes.joined(fog.cloud)
    return fog
