"""A whole tree in the simulator."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from itertools import count
from random import Random
from typing import Any, Self

from agent.core import events
from agent.core.bookmark import Bookmark
from agent.core.effects import Answer, Reply
from agent.core.node import Core
from deploy.experiment.sim.code import Programs
from deploy.experiment.sim.host import Host, OnEffect, Watch
from deploy.experiment.sim.timeline import Timeline
from deploy.experiment.sim.wire import Wire
from leafward.errors import InputError, LeafwardError
from leafward.model import Application, Fault, Node
from leafward.tree import Tree
from leafward.values import pack

START_LIMIT_S = 600.0
MAX_DEPTH = 500
"""A node that boots enrols with the root through the disk of each node above it, so a chain
takes the square of its length to start."""
_ALLOCATIONS_PER_COLLECTION = 1_000_000
"""A tree is many objects that live long. At its usual pace the collector mostly revisits them."""


class Cluster:
    """A context manager. One seed gives one history, to the last bit.

    A callback gets None in place of a reply if the node is down, or dies first.
    """

    checks_invariants = False
    """After each step of each core. Tests set it: it makes a run several times slower."""

    def __init__(
        self,
        nodes: tuple[Node, ...],
        application: Application,
        *,
        seed: int = 0,
        free_moves: bool = False,
        disk_s: float = 0.001,
    ) -> None:
        self.tree = Tree(nodes)
        deepest = next(reversed(self.tree.nodes))
        if (depth := self.tree.depth[deepest]) > MAX_DEPTH:
            raise InputError(
                f"{deepest} is {depth:,} links below the root, and the simulator takes at most "
                f"{MAX_DEPTH}: choose a more central root, or give the tree fewer levels"
            )
        self.application = application
        self.free_moves = free_moves
        self.disk_s = disk_s
        self.random = Random(seed)
        self.timeline = Timeline()
        self._watch = Watch(self.checks_invariants)
        self.warnings = self._watch.warnings
        """What the nodes and the controller have complained of, each once."""
        self.hosts: dict[str, Host] = {}
        self.wires: dict[str, Wire] = {}
        """By the node at the lower end."""
        self._resources = ExitStack()
        self._resources.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(_ALLOCATIONS_PER_COLLECTION)
        self.programs = Programs(self._resources)
        self._tokens = count()
        for node in self.tree.nodes.values():
            self.add(node)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._resources.close()

    @property
    def now(self) -> float:
        return self.timeline.now

    @property
    def on_effect(self) -> OnEffect | None:
        """Sees each effect before it is carried out, and may kill the host to prevent that."""
        return self._watch.on_effect

    @on_effect.setter
    def on_effect(self, watcher: OnEffect | None) -> None:
        self._watch.on_effect = watcher

    @property
    def on_boot(self) -> Callable[[Core], None] | None:
        """Sees each core before its first event."""
        return self._watch.on_boot

    @on_boot.setter
    def on_boot(self, watcher: Callable[[Core], None] | None) -> None:
        self._watch.on_boot = watcher

    def add(self, node: Node) -> Host:
        """A node that has not been started."""
        timeline, random = self.timeline, self.random
        host = Host(node, timeline, random, self.programs, self._watch, disk_s=self.disk_s)
        self.hosts[node.name] = host
        if node.parent is not None:
            parent = self.hosts[node.parent]
            wire = Wire(node, host, parent, timeline, random, free_moves=self.free_moves)
            self.wires[node.name] = host.uplink = wire
        return host

    def start(self) -> None:
        """Start every node, and run until all are ready."""
        self.programs.of(self.application)  # Loaded here, so that an import error is raised.
        for host in self.hosts.values():
            host.start()
        self.command(self.tree.root, events.Deploy(self.application), lambda _: None)
        while not all(core.inspection.ready for core in self.cores().values()):
            if self.now > START_LIMIT_S:
                raise LeafwardError("the simulated tree did not come up: its links are too slow")
            self.run_for(0.1)

    def run_for(self, seconds: float, done: Callable[[], object] | None = None) -> bool:
        """Stops early, with True, as soon as `done` holds."""
        return self.timeline.run(self.now + seconds, done)

    def invoke(
        self,
        node: str,
        function: str,
        payload: Any,
        then: Callable[[Reply | None], None],
        *,
        bookmark: Bookmark | None = None,
        latest: bool = False,
        idempotency_key: str | None = None,
        partition: str | None = None,
    ) -> None:
        token = next(self._tokens)
        event = events.Invoke(token, function, pack(payload), bookmark, latest, idempotency_key)
        event.partition = partition
        self._submit(node, event, then)

    def command(self, node: str, request: Any, then: Callable[[Answer | None], None]) -> None:
        self._submit(node, events.Command(next(self._tokens), request), then)

    def inject(self, fault: Fault) -> None:
        host = self.hosts[fault.node]
        match fault.action:
            case "kill":
                host.kill()
            case "wipe":
                host.wipe()
            case "restart":
                host.kill()
                host.start()
            case "pause":
                host.paused = host.core is not None
            case "resume":
                host.resume()
            case "cut":
                self.wires[fault.node].cut()
            case "heal":
                self.wires[fault.node].heal()
            case "link":
                self._relink(fault)

    def cores(self) -> dict[str, Core]:
        """Of the nodes that are up."""
        return {name: host.core for name, host in self.hosts.items() if host.core is not None}

    def state(self, node: str) -> dict[str, Any]:
        return self.cores()[node].inspection.state(self.hosts[node].clock)

    def placement(self) -> tuple[dict[str, list[str]], dict[str, str]]:
        """Each collection's replicas, and the leader of each strong one that has a leader now."""
        replicas: dict[str, list[str]] = {each.name: [] for each in self.application.collections}
        leaders = {}
        for node, core in self.cores().items():
            for name, replica in core.replicas.held.items():
                if name in replicas:
                    replicas[name].append(node)
                    if replica.strong and core.leads.toward(name) is None:
                        leaders[name] = node
        return replicas, leaders

    def _submit(
        self, node: str, event: events.Invoke | events.Command, then: Callable[[Any], None]
    ) -> None:
        host = self.hosts[node]
        if host.core is None:
            self.timeline.after(0, then, None)
        else:
            host.clients[event.token] = then
            host.handle(event)

    def _relink(self, fault: Fault) -> None:
        """Change a link's figures. Neither end is told, so they must measure it."""
        for figure in "latency_ms", "bandwidth_mbps", "jitter_ms", "loss_percent":
            if (value := getattr(fault, figure)) is not None:
                setattr(self.wires[fault.node], figure, value)
