"""The core of one node: a dispatcher over small parts that own their state."""

from collections import deque
from collections.abc import Callable
from functools import partial
from random import Random
from typing import Any

from msgspec import Struct, convert

from agent.core import commands, events, messages
from agent.core.arrivals import Arrivals
from agent.core.calls import Calls
from agent.core.catalogue import Catalogue
from agent.core.checkpoints import Checkpoints
from agent.core.clock import Clock
from agent.core.commits import Commits
from agent.core.contention import Contention
from agent.core.disk import Disk
from agent.core.drain import Drain
from agent.core.effects import Answer, Disconnect, Effect, Reboot, Records, Reply
from agent.core.epochs import Epochs
from agent.core.failovers import Failovers
from agent.core.fetches import Fetches
from agent.core.flood import Flood
from agent.core.horizon import Horizon
from agent.core.leadership import Leadership
from agent.core.lineage import Lineage
from agent.core.links import Links, Peer
from agent.core.meters import Meters
from agent.core.policy import Policy
from agent.core.pulls import Pulls
from agent.core.reachability import Reachability
from agent.core.recovery import Recovery
from agent.core.releases import Policies, Releases
from agent.core.replicas import Replicas
from agent.core.replication import Replication
from agent.core.rounds import Rounds
from agent.core.runs import Runs
from agent.core.site import Site
from agent.core.supply import Supply
from agent.core.sync import Sync
from agent.core.tenures import Tenures
from agent.core.troubles import Troubles
from agent.core.vouching import Vouching
from leafward.model import Application, Node
from leafward.problems import problem

JOURNAL_LENGTH = 16


class Decided(Struct):
    at: float
    collection: str
    action: str
    reason: str


class Core:
    """`identity` names the disk, `records` is what is on it, and `seed` is new at each boot."""

    def __init__(
        self, node: Node, identity: int, records: Records, policies: Policies, seed: int
    ) -> None:
        own = records.get("node", {})
        self.node = node
        self.is_root = node.parent is None
        self.booted = 0.0
        self._next_pulse = 0.0
        self.application: Application | None = None
        self.catalogue = Catalogue(Application(digest=""))
        self.policy = Policy(Site(self))
        self.memory: Any = own.get("policy")
        self.journal: deque[Decided] = deque(maxlen=JOURNAL_LENGTH)
        self.new_id: Callable[[], int] = partial(Random(seed).getrandbits, 62)
        self._stored_application = convert(own.get("application"), Application | None)
        self._effects: list[Effect] = []
        self.emit = self._effects.append

        self.clock = Clock(own.get("clock", 0))
        self.disk = Disk(records)
        self.lineage = Lineage(identity, self.new_id(), self.is_root, self.disk, records)
        self.troubles = Troubles(node.name, self.clock, self.disk, self.emit, records)
        self.recovery = Recovery(self)
        self.meters = Meters()
        self.links = Links(self, records)
        self.releases = Releases(self, policies)
        self.replicas = Replicas(self, records)
        self.reachability = Reachability(self)
        self.replication = Replication(self, records)
        self.flood = Flood(self)
        self.horizon = Horizon(self, records)
        self.leadership = Leadership(self, records)
        self.tenures = Tenures(self, records)
        self.failovers = Failovers(self, records)
        self.arrivals = Arrivals(self, records)
        self.checkpoints = Checkpoints(self)
        self.pulls = Pulls(self)
        self.supply = Supply(self)
        self.sync = Sync(self)
        self.fetches = Fetches(self)
        self.calls = Calls(self)
        self.runs = Runs(self)
        self.contention = Contention(self)
        self.commits = Commits(self)
        self.vouching = Vouching(self)
        self.rounds = Rounds(self)
        self.epochs = Epochs(self)
        self.drain = Drain(self)
        self._on_event = self._event_handlers()
        self._on_message = self._message_handlers()

    @property
    def ready(self) -> bool:
        stored = self.application is not None and self.releases.ticket <= self.disk.durable
        return stored and (self.is_root or self.links.welcomed)

    def handle(self, event: events.Event, now: float) -> list[Effect]:
        clock = self.clock
        clock.now = now
        if self.recovery.halted:
            self._wind_down(event)
        else:
            self._on_event[type(event)](event)
            if self.recovery.due is not None:
                self.recovery.halt()
        if self.disk.dirty and (batch := self.disk.next_batch()) is not None:
            self.emit(batch)
        if clock.alarm < clock.asked:
            self.emit(clock.wake())
        effects = self._effects.copy()
        self._effects.clear()
        return effects

    def changed(self, collection: str) -> None:
        """A replica or a lead has changed, which something may be waiting for."""
        if self.is_root:
            self.arrivals.changed(collection)
            self.checkpoints.changed(collection)
        self.leadership.changed(collection)
        self.supply.changed(collection)
        self.runs.changed(collection)

    def joined(self, peer: Peer) -> None:
        # Subscriptions go before pulls, and writes before the token that counts them.
        self.reachability.joined(peer)
        self.replication.joined(peer)
        self.leadership.joined(peer)
        self.sync.joined(peer)
        self.drain.joined(peer)
        self.policy.linked(peer.name)

    def relinked(self) -> None:
        """A link on the way to the root has reopened, and those above may have forgotten us."""
        if not self.drain.active:
            self.replication.enrol()
        self.tenures.confirm_all()

    def parted(self, peer: Peer) -> None:
        # The table goes first, so that what is tried again takes another way.
        self.reachability.parted(peer)
        self.supply.parted(peer)
        self.pulls.parted(peer)
        self.vouching.parted(peer)
        self.calls.parted(peer)
        self.rounds.parted(peer)
        self.policy.unlinked(peer.name)

    def record(self, collection: str, action: str, reason: str) -> None:
        self.journal.append(Decided(self.clock.now, collection, action, reason))

    def pulse_in(self, delay_s: float) -> None:
        """Set the next heartbeat, in place of the one that was due."""
        self._next_pulse = self.clock.now + delay_s
        self.clock.after(delay_s, partial(self._pulse, self._next_pulse))

    def _boot(self, event: events.Boot) -> None:
        self.booted = self.clock.now
        if self._stored_application is not None:
            self.releases.adopt(self._stored_application, stored=True)
            self._stored_application = None
        if self.is_root:
            self.replication.enrol()
        self.tenures.boot()
        self.failovers.boot()
        self.pulse_in(min(1.0, self.catalogue.tuning.heartbeat_s))

    def _pulse(self, due: float) -> None:
        if due != self._next_pulse:
            return
        self.pulse_in(self.catalogue.tuning.heartbeat_s)
        self.disk.catch_up()
        self.links.beat()
        self.leadership.review()
        self.tenures.review()
        self.checkpoints.review()
        self.replicas.review()
        self.sync.review()
        self.commits.review()

    def _receive(self, event: events.Received) -> None:
        if (peer := self.links.up.get(event.peer)) is not None:
            peer.missed = 0
            if isinstance(event.message, messages.BEARS_NEWS) and event.message.news:
                self.lineage.hear(peer.name, event.message.news, from_above=peer.is_parent)
            self._on_message[type(event.message)](peer, event.message)
        elif (peer := self.links.connected.get(event.peer)) is not None:
            self.links.greeted(peer, event.message)

    def _wind_down(self, event: events.Event) -> None:
        """Between a halt and the reboot, only the disk is heard."""
        rebuilding = problem("not-ready", f"{self.node.name} is rebuilding: call again")
        match event:
            case events.Stored():
                self.disk.stored()
                if self.disk.ticket == self.disk.durable:
                    self.emit(Reboot())
            case events.StoreFailed(reason):
                self.disk.failure = reason
            case events.LinkUp(peer):
                self.emit(Disconnect(peer, "this node is rebuilding"))
            case events.Invoke():
                self.emit(Reply(event.token, b"", rebuilding, self.node.name, 0, None, 0.0))
            case events.Command():
                self.emit(Answer(event.token, problem=rebuilding))

    def _on_refused(self, event: events.LinkRefused) -> None:
        self.troubles.refused(event.peer, event.reason, contested=event.contested)

    def _on_trouble(self, event: events.Trouble) -> None:
        self.troubles.reported = event.problem

    def _on_note(self, peer: Peer, note: messages.Note) -> None:
        if note.policy == self.catalogue.policy:
            self.policy.told(peer.name, note.content)

    def _store_failed(self, event: events.StoreFailed) -> None:
        self.disk.failure = event.reason
        self.runs.disk_failed()

    def _event_handlers(self) -> dict[type, Callable[[Any], None]]:
        return {
            events.Boot: self._boot,
            events.Tick: lambda _: self.clock.ring(),
            events.LinkUp: lambda event: self.links.opened(event.peer),
            events.LinkDown: lambda event: self.links.closed(event.peer),
            events.LinkRefused: self._on_refused,
            events.Trouble: self._on_trouble,
            events.Received: self._receive,
            events.Stored: lambda _: self.disk.stored(),
            events.StoreFailed: self._store_failed,
            events.Invoke: self.calls.invoke,
            events.Finished: self.runs.on_finished,
            events.Command: partial(commands.obey, self),
        }

    def _message_handlers(self) -> dict[type, Callable[[Peer, Any], None]]:
        def greeted_again(peer: Peer, message: messages.Message) -> None:
            self.links.disconnect(peer, "it began a second handshake")

        return {
            messages.Hello: greeted_again,
            messages.Welcome: greeted_again,
            messages.Rebuild: greeted_again,
            messages.Refusal: self.links.on_refusal,
            messages.Witness: self.links.on_witness,
            messages.Beat: self.links.on_beat,
            messages.Relinked: self.links.on_relinked,
            messages.Goodbye: self.drain.on_goodbye,
            messages.Release: self.releases.on_release,
            messages.Call: self.calls.on_call,
            messages.Result: self.calls.on_result,
            messages.Vouch: self.vouching.on_vouch,
            messages.Vouched: self.vouching.on_vouched,
            messages.Reach: self.reachability.on_reach,
            messages.Updates: self.replication.on_updates,
            messages.Taken: self.replication.on_taken,
            messages.Settled: self.replication.on_settled,
            messages.Resync: self.sync.on_resync,
            messages.Offer: self.sync.on_offer,
            messages.Pull: self.pulls.on_pull,
            messages.Chunk: self.pulls.on_chunk,
            messages.More: self.pulls.on_more,
            messages.Abort: self.pulls.on_abort,
            messages.Claim: self.leadership.on_claim,
            messages.TakeLead: self.leadership.on_take_lead,
            messages.Renew: self.tenures.on_renew,
            messages.Renewed: self.tenures.on_renewed,
            messages.Fence: self.leadership.on_fence,
            messages.Ask: self.rounds.on_ask,
            messages.Tell: self.rounds.on_tell,
            messages.Decision: self.epochs.on_decision,
            messages.Note: self._on_note,
        }
