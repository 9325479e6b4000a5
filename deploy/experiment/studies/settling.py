"""Scores a decentralised policy as if it were a planner: by where it comes to rest."""

from collections.abc import Sequence
from math import fsum

from msgspec.structs import replace

from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.results import CallResult
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.sim.run import Clients
from deploy.experiment.studies.table import Row
from leafward.application import bundle
from leafward.cost import CostModel, Score
from leafward.errors import LeafwardError
from leafward.model import Scenario
from leafward.plan import Plan

MIN_EPOCHS = 4
"""A leader or a follower moves one hop an epoch, and needs one epoch of counts before that."""
MAX_EPOCHS = 20
STILL_EPOCHS = 3
LATENCY_BAND = 0.01
STORAGE_BAND = 0.05


def settle(scenario: Scenario, policy: str, seed: int) -> Row:
    """T and S of the placement once it has settled, each call at its best node for it.

    `routed_latency` is T as the policy itself routed the calls of the last epochs.
    """
    used = _in_use(scenario)
    costs, epoch_s = CostModel(used), scenario.tuning.epoch_s
    scores: list[Score] = []
    with Cluster(used.nodes, bundle(used, policy), seed=seed) as cluster:
        cluster.start()
        start = cluster.now
        clients = Clients(cluster, plan_calls(used, (MAX_EPOCHS + 2) * epoch_s, seed))
        while len(scores) < MAX_EPOCHS and not settled(scores):
            cluster.run_for(epoch_s)
            scores.append(costs.score(best := costs.complete(*_placement(cluster, epoch_s))))
        until_s = cluster.now - start
        cluster.run_for(epoch_s)  # For the replies to long calls.
        since_s = until_s - STILL_EPOCHS * epoch_s
        recent = [each for each in clients.results() if since_s <= each.call.planned_s < until_s]
    idle_mb = _size_mb(scenario) - _size_mb(used)
    return {
        "latency": scores[-1].latency,
        "routed_latency": scores[-1].latency * _slowness(recent, best, costs),
        "storage_mb": scores[-1].storage_mb + idle_mb,
        "epochs": len(scores),
        "settled": settled(scores),
    }


def settled(scores: Sequence[Score]) -> bool:
    """Whether T and S have each stayed within their band for the last few epochs."""
    if len(scores) < MIN_EPOCHS:
        return False
    latencies = [score.latency for score in scores[-STILL_EPOCHS:]]
    sizes = [score.storage_mb for score in scores[-STILL_EPOCHS:]]
    return max(latencies) <= min(latencies) * (1 + LATENCY_BAND) and (
        max(sizes) <= min(sizes) * (1 + STORAGE_BAND)
    )


def _slowness(results: Sequence[CallResult], best: Plan, costs: CostModel) -> float:
    """Against the same calls at their best nodes, so that it does not matter which were drawn."""
    if not results or not all(each.ok for each in results):
        raise LeafwardError("the last epochs had no calls, or some that failed")
    best_ms = {(each.function, each.source): costs.call_ms(each) for each in best.schedule}
    least_ms = fsum(best_ms[each.call.function, each.call.source] for each in results)
    return fsum(each.latency_ms for each in results) / least_ms


def _placement(cluster: Cluster, patience_s: float) -> tuple[dict[str, list[str]], dict[str, str]]:
    """At the next moment when no leadership is between two nodes."""
    strong = sum(collection.strong for collection in cluster.application.collections)
    deadline = cluster.now + patience_s
    while len((placement := cluster.placement())[1]) < strong:
        if cluster.now > deadline:
            raise LeafwardError("a strong collection had no leader for a whole epoch")
        cluster.run_for(0.1)
    return placement


def _in_use(scenario: Scenario) -> Scenario:
    """What no client reaches stays at the root, and simulating it would take gigabytes."""
    called = {client.function for client in scenario.clients}
    functions = tuple(function for function in scenario.functions if function.name in called)
    touched = {name for function in functions for name in function.collections}
    collections = tuple(each for each in scenario.collections if each.name in touched)
    return replace(scenario, functions=functions, collections=collections)


def _size_mb(scenario: Scenario) -> float:
    return fsum(collection.size_mb for collection in scenario.collections)
