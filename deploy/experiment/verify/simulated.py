"""One seed of verification in the simulator."""

from collections.abc import Iterator
from functools import partial
from math import inf
from random import Random
from typing import Any

from agent.core.node import Core
from agent.core.operations.inspection import Inspection
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.sim.controller import SimulatedController
from deploy.experiment.verify import ending, scenario, sends, whereabouts
from deploy.experiment.verify.checks import AGREE_WITHIN_S
from deploy.experiment.verify.clients import Clients
from deploy.experiment.verify.history import History
from deploy.experiment.verify.nemesis import Nemesis
from deploy.experiment.verify.stories import Stories
from deploy.operate.state.prepare import agents_policy, planner_of
from leafward.application import bundle

CALM_AFTER_S = 3.5


def run(seed: int, policy: str, duration_s: float, rate: float) -> History:
    random = Random(seed)
    made = scenario.make(seed, random, duration_s * rate, live=False)
    history = History(scenario=made, calm_after_s=CALM_AFTER_S)
    first = made.nodes[:-1] if random.random() < 0.2 else made.nodes
    planner = planner_of(policy)
    with Cluster(first, bundle(made, agents_policy(policy)), seed=seed) as cluster:
        nemesis = Nemesis(cluster, history, Random(random.random()), duration_s)
        cluster.start()
        for node in made.nodes[len(first) :]:
            nemesis.join_later(cluster.add(node))
        controller = None
        if planner is not None:
            controller = SimulatedController(cluster, planner, solve_time_s=0.05, replan_every_s=1)
            controller.start()
        nemesis.begin(controller)
        clients = Clients(cluster, history, Random(random.random()), rate)
        clients.call_until(duration_s)
        stories = Stories(cluster, history, Random(random.random()), clients, nemesis)
        stories.begin(duration_s)
        history.shelving[0] = cluster.cores()[cluster.tree.root].shelf.counts
        cluster.on_boot = partial(_booted, history, stories)
        cluster.timeline.run(duration_s)
        nemesis.heal_all()
        cluster.run_for(AGREE_WITHIN_S, lambda: all(d.ended < inf for d in history.disturbances))
        history.agreed_after_s = _agree(cluster, history)
        mended = min(cluster.now, max((each.ended for each in history.disturbances), default=0))
        clients.call_until(healed := max(cluster.now, mended + CALM_AFTER_S) + 2)
        cluster.timeline.run(healed)
        cluster.run_for(scenario.TIMEOUT_S + 1, lambda: not clients.waiting)
        _deliver(cluster, history)
        if nemesis.flash_back():
            cluster.run_for(1)
            cluster.run_for(scenario.TIMEOUT_S + 1, lambda: not clients.waiting)
            _deliver(cluster, history)
        root = cluster.cores()[cluster.tree.root].inspection
        ending.record_set_aside(history, root.set_aside)
        ending.record_sends(history, _waiting(cluster), _undelivered(root))
    return history


def _booted(history: History, stories: Stories, core: Core) -> None:
    if core.here.is_root:
        history.shelving[len(history.shelving)] = core.shelf.counts
    stories.pounce(core)


def _deliver(cluster: Cluster, history: History) -> None:
    """Wait for the sent calls to be done, and then for the replicas to agree."""
    until = cluster.now + sends.DONE_WITHIN_S
    while True:
        while _waiting(cluster) and cluster.now < until:
            cluster.run_for(0.1)
        _agree(cluster, history)
        if not _waiting(cluster) or cluster.now >= until:
            return


def _waiting(cluster: Cluster) -> int:
    root = cluster.hosts[cluster.tree.root].core
    return 0 if root is None else root.backlog.totals()["waiting"]


def _undelivered(root: Inspection) -> Iterator[dict[str, Any]]:
    after = None
    while page := root.undelivered(after):
        yield from page
        after = page[-1]["id"]


def _agree(cluster: Cluster, history: History) -> float | None:
    """Either way, what the tree holds is recorded."""
    began, find = cluster.now, partial(whereabouts.copies, cluster)
    while cluster.now - began <= AGREE_WITHIN_S:
        cluster.run_for(0.23)
        if not any(core.jobs.open for core in cluster.cores().values()):
            states = {name: cluster.state(name) for name in cluster.cores()}
            if ending.agrees(history, states, find):
                history.expiry_disputes += whereabouts.disputes(cluster, scenario.EXPIRING)
                return cluster.now - began
    ending.record(history, find)
    return None
