"""Faults for the simulator: some at random times, and some aimed at a protocol's weak moment."""

from collections.abc import Callable
from random import Random

from agent.core import messages
from agent.core.effects import Answer, Effect, Reply, Send, Store
from agent.core.events import Failover
from deploy.sim.cluster import Cluster
from deploy.sim.controller import SimulatedController
from deploy.sim.host import Host
from deploy.verify.history import Disturbance, History

Aim = Callable[[Effect], bool]


def _sends(*kinds: type) -> Aim:
    return lambda effect: isinstance(effect, Send) and isinstance(effect.message, kinds)


def _stores(space: str) -> Aim:
    return lambda effect: isinstance(effect, Store) and space in effect.records


AIMS: dict[str, Aim] = {
    "any effect": lambda effect: True,
    "a reply": lambda effect: isinstance(effect, Reply) or _sends(messages.Result)(effect),
    "a commit": _stores("written"),
    "a hand-over": _sends(messages.TakeLead),
    "a change of lead": _stores("leads"),
    "a copy or an eviction": _stores("replicas"),
    "a transfer": _sends(messages.Chunk, messages.Pull),
    "an update": _sends(messages.Updates, messages.Settled),
    "a plan or a decision": _sends(messages.Note, messages.Decision),
}
_ACTIONS = {
    "kill": 35,
    "cut": 20,
    "mute": 10,  # A cut in one direction, which neither end is told of.
    "pause": 10,
    "full": 6,
    "wipe": 5,
    "failover": 4,
    "blackout": 2,
}


class Nemesis:
    def __init__(self, cluster: Cluster, history: History, random: Random, until: float) -> None:
        self._cluster = cluster
        self._history = history
        self._random = random
        self._until = until
        self._active: dict[str, tuple[Disturbance, Callable[[], None]]] = {}
        self._aim: Aim | None = None
        self._controller: SimulatedController | None = None
        # Seeds differ in temper: a fault that always came with others would hide behind them.
        self._actions = {name: weight for name, weight in _ACTIONS.items() if random.random() < 0.7}
        self._actions = self._actions or {"kill": 1}
        self._every_s = random.choice((0.7, 2.0, 6.0))
        self._skewed = random.random() < 0.5
        for host in cluster.hosts.values():
            host.disk_s = random.choice((0.001, 0.005, 0.03))
            self._misset_clock(host)

    def begin(self, controller: SimulatedController | None) -> None:
        self._controller = controller
        self._cluster.on_effect = self._watch
        self._cluster.timeline.after(2.0, self._plot)

    def heal_all(self) -> None:
        self._aim = None
        for disturbance, _ in list(self._active.values()):
            self._end(disturbance)

    def _plot(self) -> None:
        cluster, random = self._cluster, self._random
        if cluster.now >= self._until:
            return
        cluster.timeline.after(random.expovariate(1 / self._every_s), self._plot)
        if self._controller is not None and random.random() < 0.2:
            # Not noted as a disturbance: it is no excuse for a failed call.
            self._controller.kill()
            cluster.timeline.after(random.uniform(0, 3), self._controller.start)
        if random.random() < 0.6:
            self._aim = AIMS[random.choice(list(AIMS))]
        else:
            self._strike(random.choice(list(cluster.hosts.values())))

    def _watch(self, host: Host, effect: Effect) -> None:
        """Strike before an effect, just after it, or at the node that it is on its way to."""
        random, timeline = self._random, self._cluster.timeline
        if self._aim is None or not self._aim(effect) or random.random() < 0.3:
            return
        self._aim, when = None, random.random()
        if when < 0.3 and "kill" in self._actions:
            self._strike(host, "kill")
        elif when < 0.7 or not isinstance(effect, Send):
            timeline.after(0, self._strike, host)
        else:
            timeline.after(random.uniform(0, 0.04), self._strike, self._cluster.hosts[effect.peer])

    def _strike(self, host: Host, action: str | None = None) -> None:
        random = self._random
        action = action or random.choices(list(self._actions), list(self._actions.values()))[0]
        if self._cluster.now >= self._until:
            return
        if action == "failover":
            self._fail_over()
        elif action == "blackout":
            for each in self._cluster.hosts.values():
                self._strike(each, "kill")
        elif host.name not in self._active:
            if host.node.parent is None and action in ("cut", "mute", "wipe"):
                action = "kill"
            disturbance = self._note(action, host.name)
            self._active[host.name] = disturbance, self._inflict(action, host)
            lasts_s = random.choice((0.01, 0.3, 1.5, 8)) * random.uniform(0.5, 1.5)
            self._cluster.timeline.after(lasts_s, self._end, disturbance)

    def _inflict(self, action: str, host: Host) -> Callable[[], None]:
        """Returns the cure."""
        if action in ("cut", "mute"):
            wire = self._cluster.wires[host.name]
            if action == "cut":
                wire.cut()
            else:
                wire.muted.add(self._random.choice((wire.child, wire.parent)).name)
            return wire.heal
        if action == "pause":
            host.paused = True
            return host.resume
        if action == "full":
            host.disk_full = True
            return lambda: setattr(host, "disk_full", False)
        (host.wipe if action == "wipe" else host.kill)()
        self._misset_clock(host)
        return host.start

    def _end(self, disturbance: Disturbance) -> None:
        if self._active.get(disturbance.node, [None])[0] is disturbance:
            disturbance.ended = self._cluster.now
            self._active.pop(disturbance.node)[1]()
            if disturbance.action == "wipe":
                self._fail_over()  # As an operator would: the lead may have gone with the disk.

    def _fail_over(self, pending: Disturbance | None = None) -> None:
        cluster, root = self._cluster, self._cluster.tree.root
        disturbance = pending or self._note("failover", root)

        def answered(answer: Answer | None) -> None:
            if answer is None or answer.problem is not None:
                cluster.timeline.after(0.2, self._fail_over, disturbance)
            else:
                disturbance.ended = cluster.now

        cluster.command(root, Failover("ledger"), answered)

    def _note(self, action: str, node: str) -> Disturbance:
        self._history.disturbances.append(
            disturbance := Disturbance(action, node, self._cluster.now)
        )
        return disturbance

    def _misset_clock(self, host: Host) -> None:
        if self._skewed:
            host.skew_s = self._random.choice((0, 0.05, 5, 3600)) * self._random.uniform(-1, 1)
