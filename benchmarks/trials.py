"""Simulated runs of the paper's workload, for policies.py and av_sweep.py."""

from typing import NamedTuple

from msgspec.structs import replace

from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.sim.run import simulate
from leafward.model import Scenario

DURATION_S = 240.0
SOLVE_TIME_S = 0.05
"""Fixed, so that a seed repeats whatever the machine's load."""


class Setup(NamedTuple):
    mix: str = "mix"
    moving: bool = False
    storage_share: float = 1.0
    writer_share: float = 0.2

    def __str__(self) -> str:
        words = ["moving" if self.moving else "static"]
        words += [] if self.storage_share == 1 else [f"{self.storage_share:.0%} storage"]
        words += [] if self.writer_share == 0.2 else [f"{self.writer_share:.0%} writers"]
        return ", ".join(words)

    def scenario(self, seed: int) -> Scenario:
        whole = generate(
            functions=100,
            collections=100,
            mix=self.mix,
            moving=self.moving,
            writer_share=self.writer_share,
            seed=seed,
        )
        nodes = (replace(n, storage_mb=n.storage_mb * self.storage_share) for n in whole.nodes)
        return replace(whole, nodes=tuple(nodes))


class Outcome(NamedTuple):
    excess_ms: float
    read_only_ms: float
    moved_mb: float
    failed: float


def trial(setup: Setup, policy: str, seed: int, duration_s: float, **tuning: float) -> Outcome:
    scenario = setup.scenario(seed)
    scenario = replace(scenario, tuning=replace(scenario.tuning, **tuning))
    result = simulate(
        scenario,
        plan_calls(scenario, duration_s, seed),
        policy=policy,
        seed=seed,
        duration_s=duration_s,
        solve_time_s=SOLVE_TIME_S,
    )
    summary = summarize(result, Measures(result))
    excess_ms, read_only_ms = summary.excess_ms.mean, summary.read_only_excess_ms.mean
    if excess_ms is None or read_only_ms is None:
        raise RuntimeError(f"no read succeeded under {policy}: {setup}, seed {seed}")
    return Outcome(excess_ms, read_only_ms, summary.moved_mb, summary.requests.failed)
