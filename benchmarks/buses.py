"""examples/buses under each policy, in the simulator."""

import subprocess
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple

from page import Figures
from table import table

from deploy.experiment.inputs.trace import TraceOptions
from deploy.experiment.load.workload import Workload
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.sim.run import simulate
from leafward.scenario import load

EXAMPLE = Path(__file__).resolve().parents[1] / "examples/buses"
POLICIES = "adaptive", "av", "cloud-only"


class Outcome(NamedTuple):
    mean_ms: float
    p50_ms: float
    p99_ms: float
    edge_share: float
    moved_mb: float
    failed: float

    def cells(self) -> list[str]:
        times = (f"{ms:.1f}" for ms in (self.mean_ms, self.p50_ms, self.p99_ms))
        return [*times, f"{self.edge_share:.0%}", f"{self.moved_mb:.1f}"]


def trial(trace: Path, policy: str, seed: int) -> Outcome:
    scenario = load(EXAMPLE)
    planned = Workload(trace=TraceOptions(trace)).plan(scenario, seed)
    result = simulate(
        scenario,
        planned.calls,
        policy=policy,
        seed=seed,
        duration_s=planned.duration_s,
        solve_time_s=0,
    )
    summary = summarize(result, Measures(result))
    times, calls = summary.latency_ms, summary.requests
    if times.mean is None or times.p50 is None or times.p99 is None:
        raise RuntimeError(f"no call succeeded under {policy}, seed {seed}")
    at_edge = summary.calls_by_tier["edge"] / calls.ok
    return Outcome(times.mean, times.p50, times.p99, at_edge, summary.moved_mb, calls.failed)


def _trace(folder: Path, fleet: int, minutes: int, seed: int) -> Path:
    options = [f"--buses={fleet}", f"--minutes={minutes}", f"--seed={seed}"]
    path = folder / f"{seed}.csv"
    path.write_bytes(subprocess.check_output([sys.executable, EXAMPLE / "city.py", *options]))
    return path


def buses(tiny: bool) -> Figures:
    fleet, minutes, seeds = (3, 1, range(1)) if tiny else (60, 10, range(1))
    pool = ProcessPoolExecutor()
    with TemporaryDirectory() as scratch:
        traces = {seed: _trace(Path(scratch), fleet, minutes, seed) for seed in seeds}
        try:
            runs = {p: [pool.submit(trial, traces[s], p, s) for s in seeds] for p in POLICIES}
            outcomes = {policy: [run.result() for run in each] for policy, each in runs.items()}
        finally:
            pool.shutdown(cancel_futures=True)
    middle = {p: Outcome(*map(median, zip(*each, strict=True))) for p, each in outcomes.items()}
    failed = sum(run.failed for each in outcomes.values() for run in each)
    return Figures(
        f"[examples/buses](../examples/buses): {fleet} buses cross a city of 36 edges for "
        f"{minutes} minutes, simulated from a cold start on the paper's links, with 2 ms for each "
        "handler. Each bus is a strong partition, written from the bus and from the cloud, and "
        "read from the stops ahead. Latency starts at the caller's node, without the radio. "
        f"The seed is 0. In all, {failed} calls failed.",
        table(
            ["policy", "mean, ms", "median, ms", "p99, ms", "run at an edge", "moved, MB"],
            ([policy, *each.cells()] for policy, each in middle.items()),
        ),
        f"[Buses](examples/buses) whose state follows them across a simulated city are answered in "
        f"a mean {middle['adaptive'].mean_ms:.1f} ms, against {middle['cloud-only'].mean_ms:.0f} "
        "ms from the cloud",
    )
