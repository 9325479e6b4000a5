"""Measures one point. This runs in a process of its own."""

import resource
import sys
from statistics import fmean, median

import numpy as np
from msgspec import Struct, field
from msgspec.structs import replace

from controller.planners import plan
from controller.planners.registry import find
from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.sim.run import simulate
from deploy.experiment.studies import runs
from deploy.experiment.studies.points import (
    BIN_S,
    CENTRALISED,
    DECENTRALISED,
    Point,
    Snapshot,
    Timeline,
)
from deploy.experiment.studies.settling import settle
from deploy.experiment.studies.table import Row
from leafward.model import MB, Scenario

_RUN_FUNCTIONS = _RUN_COLLECTIONS = 100


class Measured(Struct, frozen=True):
    figures: Row
    series: list[Row] = field(default_factory=list)


def measure(point: Point) -> Measured:
    if isinstance(point, Timeline):
        return _run(point)
    scenario = generate(
        branching=point.branching,
        functions=point.functions,
        collections=point.collections,
        mix=point.mix,
        alpha=point.alpha,
        seed=point.seed,
    )
    if point.method in DECENTRALISED:
        return Measured(settle(scenario, point.method, point.seed))
    return _plan(replace(scenario, cloud_copy=False), point)


def _plan(scenario: Scenario, point: Snapshot) -> Measured:
    literal = point.method == "blp-literal"
    planner = find("blp", formulation="literal") if literal else find(point.method)
    before_mb = _peak_mb()
    made = plan(scenario, planner)
    return Measured(
        {
            "solve_s": made.solve_s,
            "peak_mb": _peak_mb(),
            "planner_mb": _peak_mb() - before_mb,
            "optimal": made.status == "optimal",
            "objective": made.objective,
            "latency": made.latency,
            "storage_mb": made.storage_mb,
        }
    )


def _peak_mb() -> float:
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / MB


def _run(point: Timeline) -> Measured:
    scenario = generate(
        branching=point.branching,
        functions=_RUN_FUNCTIONS,
        collections=_RUN_COLLECTIONS,
        mix=point.mix,
        moving=point.moving,
        seed=point.seed,
    )
    policy, time_limit_s = CENTRALISED.get(point.method, (point.method, None))
    result = simulate(
        scenario,
        plan_calls(scenario, point.duration_s, point.seed),
        policy=policy,
        seed=point.seed,
        duration_s=point.duration_s,
        free_moves=point.free_moves,
        replan_every_s=point.replan_every_s,
        time_limit_s=time_limit_s,
    )
    measures = Measures(result)
    series = runs.series(measures, np.arange(0, point.duration_s + BIN_S, BIN_S))
    return Measured(runs.figures(summarize(result, measures)) | shape(series), series)


def shape(series: list[Row]) -> Row:
    """What the paper's words about a curve come to, in the mean excess of its bins."""
    excess = [row["excess_mean_ms"] for row in series]
    if len(excess) < 4:
        return {}
    late = excess[len(excess) // 2 :]
    steady = fmean(late)
    return {
        "steady_ms": steady,
        "cold_start_ms": excess[0] - steady,
        "after_epoch_ms": excess[3] - steady,
        "spike_ms": max(late) - median(late),
    }
