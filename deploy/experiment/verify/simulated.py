"""One seed of verification in the simulator."""

from math import inf
from random import Random

from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.sim.controller import SimulatedController
from deploy.experiment.verify import ending, scenario
from deploy.experiment.verify.checks import AGREE_WITHIN_S
from deploy.experiment.verify.clients import Clients
from deploy.experiment.verify.history import History
from deploy.experiment.verify.nemesis import Nemesis
from deploy.operate.state.prepare import agents_policy, planner_of
from leafward.application import bundle

CALM_AFTER_S = 3.5


def run(seed: int, policy: str, duration_s: float, rate: float) -> History:
    random = Random(seed)
    made = scenario.make(random, duration_s * rate, live=False)
    history = History(nodes=made.nodes, calm_after_s=CALM_AFTER_S)
    history.has_lease = any(each.failover_after_s for each in made.collections)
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
        if random.random() < 0.15:
            cluster.timeline.at(random.uniform(1, duration_s / 2), clients.stampede)
        if random.random() < 0.5:
            cluster.timeline.at(random.uniform(1, duration_s), clients.relay, nemesis.strand)
        cluster.on_boot = clients.pounce
        cluster.timeline.run(duration_s)
        nemesis.heal_all()
        cluster.run_for(AGREE_WITHIN_S, lambda: all(d.ended < inf for d in history.disturbances))
        history.agreed_after_s = _agree(cluster, history)
        mended = min(cluster.now, max((each.ended for each in history.disturbances), default=0))
        clients.call_until(healed := max(cluster.now, mended + CALM_AFTER_S) + 2)
        cluster.timeline.run(healed)
        cluster.run_for(scenario.TIMEOUT_S + 1, lambda: not clients.waiting)
        _agree(cluster, history)
        if nemesis.flash_back():
            cluster.run_for(1)
            cluster.run_for(scenario.TIMEOUT_S + 1, lambda: not clients.waiting)
            _agree(cluster, history)
        cores = cluster.cores()
        ending.record(
            history,
            _states(cluster),
            lambda node, name: cores[node].inspection.contents(name),
            cores[cluster.tree.root].inspection.set_aside,
        )
    return history


def _states(cluster: Cluster) -> ending.States:
    return {name: cluster.state(name) for name in cluster.cores()}


def _agree(cluster: Cluster, history: History) -> float | None:
    began = cluster.now
    while cluster.now - began <= AGREE_WITHIN_S:
        cluster.run_for(0.23)
        is_idle = not any(core.jobs.open for core in cluster.cores().values())
        if is_idle and ending.agrees(history, _states(cluster)):
            return cluster.now - began
    return None
