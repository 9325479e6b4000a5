"""The workload's clients in the simulator, and the rushes that they make at bad moments."""

from collections.abc import Callable
from functools import partial
from random import Random

from agent.core.effects import Reply
from agent.core.node import Core
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.verify import scenario, sends, whereabouts
from deploy.experiment.verify.history import Attempt, History
from deploy.experiment.verify.nemesis import Nemesis
from deploy.experiment.verify.workload import COMMON, REGULARS, Workload
from leafward.values import unpack


class Clients:
    def __init__(self, cluster: Cluster, history: History, random: Random, rate: float) -> None:
        self.waiting = 0
        self._cluster = cluster
        self._history = history
        self._workload = Workload(history, random)
        self._random = random
        self._rate = rate

    def call_until(self, until: float) -> None:
        at = self._cluster.now + self._random.expovariate(self._rate)
        if at < until:
            self._cluster.timeline.at(at, self._call, until)

    def _call(self, until: float) -> None:
        self.call_until(until)
        self._send(self._workload.next(self._cluster.now))
        if self._random.random() < 0.05 and (echo := self._workload.echo(self._cluster.now)):
            self._send(echo)

    def stampede(self) -> None:
        """Two keys are never left alone for a whole deadline, and one call needs them both."""
        timeline = self._cluster.timeline
        until = timeline.now + scenario.TIMEOUT_S + 1
        for keys in "aabb":
            timeline.after(self._random.uniform(0, 0.1), self._jostle, keys, until)
        timeline.after(0.5, self._jostle, "ab", timeline.now + 0.6)

    def restock(self) -> None:
        """Several calls scan the shelf at once, and a later one sees what they made of it."""

        def stock() -> None:
            self._send(self._workload.stray("stock", None, cluster.tree.root, cluster.now))

        cluster = self._cluster
        for delay_s in 0, 0, 0, 0, 0, 0.6:
            cluster.timeline.after(delay_s, stock)

    def pounce(self, core: Core) -> None:
        """A client has been waiting for a node, and books the moment that it is back."""

        def book() -> None:
            partition = self._random.choice(whereabouts.led(core, "ledger") or [None])
            node, now = core.here.name, self._cluster.now
            self._send(self._workload.stray("book-ledger", partition, node, now))

        self._cluster.timeline.after(0, book)

    def scramble(self, until: float) -> None:
        """Now and then two partitions are booked at once, and push each other off the root."""
        cluster, random = self._cluster, self._random
        books = [name for name in scenario.BOOKS if name in self._history.partitioned]
        if not books or cluster.now >= until:
            return
        cluster.timeline.after(random.expovariate(1 / 5), self.scramble, until)
        function, users = f"book-{random.choice(books)}", random.sample(REGULARS, 2)

        def book(user: str) -> None:
            self._send(self._workload.stray(function, user, cluster.tree.root, cluster.now))

        for user in users * 3:
            cluster.timeline.after(random.uniform(0, 0.06), book, user)

    def visit(self, user: str, until: float) -> None:
        """A user fills a locker and empties it, and is back about when the root frees it."""
        cluster, random = self._cluster, self._random
        if "locker" not in self._history.partitioned or cluster.now >= until:
            return
        cluster.timeline.after(random.uniform(4, 10), self.visit, user, until)
        source = random.choice([name for name in cluster.hosts if name not in self._history.gone])
        self._swap(user, source, True, then=partial(self._swap, user, source, False))

    def relay(self, strand: Callable[[str], None], until: float) -> None:
        """The root, a node and one below that change one key in turn, as the second is stranded."""
        cluster = self._cluster
        tallies = whereabouts.holders(cluster, "tally")
        pairs = [
            (partition, upper, lower)
            for partition, holders in whereabouts.holders(cluster, "notes").items()
            for lower in holders
            if (upper := cluster.hosts[lower].node.parent) in holders and upper != cluster.tree.root
            if upper in tallies.get(None, tallies.get(partition or COMMON, ()))
        ]
        if not pairs:
            if cluster.now < until:
                cluster.timeline.after(0.5, self.relay, strand, until)
            return
        partition, upper, lower = self._random.choice(pairs)

        def change(bit: int, source: str) -> None:
            attempt = self._workload.stray("note", partition, source, cluster.now)
            attempt.request["sum"] = "relayed", bit, self._random.random() < (0.5, 0.8, 0.2)[bit]
            self._send(attempt)

        change(0, cluster.tree.root)
        cluster.timeline.after(0.2, strand, upper)
        cluster.timeline.after(0.3, change, 1, upper)
        cluster.timeline.after(0.5, change, 2, lower)

    def waylay(self, nemesis: Nemesis, until: float) -> None:
        """Send to a leader whose writes cannot reach the root, or from one that is deposed."""
        cluster, random = self._cluster, self._random
        if cluster.now >= until:
            return
        leads = [
            (core.here, partition)
            for core in cluster.cores().values()
            if not core.here.is_root
            for partition in whereabouts.led(core, "ledger")
        ]
        if not leads:
            cluster.timeline.after(0.5, self.waylay, nemesis, until)
            return
        leader, partition = random.choice(leads)
        if leader.parent and leader.parent != cluster.tree.root and random.random() < 0.7:
            nemesis.jam(leader.parent)
            function, source = "post", cluster.tree.root
        else:
            nemesis.unseat(leader.name)
            function, source = "book-ledger", leader.name
        attempt = self._workload.stray(function, partition, source, cluster.now)
        spec = sends.specify(self._history, f"{attempt.id}.0", "ledger", partition or COMMON)
        attempt.request["sends"] = [spec]
        self._send(attempt)

    def _swap(
        self, user: str, source: str, leaves: bool, then: Callable[[], object] | None = None
    ) -> None:
        attempt = self._workload.stray("swap", user, source, self._cluster.now)
        attempt.request["leaves"] = attempt.id if leaves else None
        self._send(attempt, then)

    def _jostle(self, keys: str, until: float) -> None:
        if (now := self._cluster.now) < until:
            again = partial(self._cluster.timeline.after, 0.002, self._jostle, keys, until)
            self._send(self._workload.jostle(keys, now), again)

    def _send(self, attempt: Attempt, then: Callable[[], object] | None = None) -> None:
        self.waiting += 1
        self._cluster.invoke(
            attempt.source,
            attempt.function,
            attempt.request,
            partial(self._answered, attempt, then),
            bookmark=attempt.bookmark,
            latest=attempt.latest,
            idempotency_key=attempt.id if attempt.keyed else None,
            partition=attempt.partition,
        )

    def _answered(
        self, attempt: Attempt, then: Callable[[], object] | None, reply: Reply | None
    ) -> None:
        self.waiting -= 1
        attempt.ended = self._cluster.now
        if reply is not None:
            attempt.node = reply.node
            if (failure := reply.problem) is None:
                attempt.status, attempt.reply = 200, unpack(reply.body)
            else:
                attempt.status, attempt.reply = failure.status, failure.detail
                attempt.maybe_applied = failure.outcome == "unknown"
        if then is not None and attempt.ok:
            then()
        if self._workload.answered(attempt, reply and reply.bookmark):
            self._send(self._workload.next(self._cluster.now, at_once=True))
