"""Simulated runs of the paper's workload, for policies.py and av_sweep.py."""

import shelve
from collections.abc import MutableMapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from msgspec.structs import replace

from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.sim.run import simulate
from leafward.model import Scenario
from leafward.scenario import load

DURATION_S = 240.0
SOLVE_TIME_S = 0.05
"""Fixed, so that a seed repeats whatever the machine's load."""

Cache = MutableMapping[str, Any]


class Setup(NamedTuple):
    mix: str = "mix"
    moving: bool = False
    storage_share: float = 1.0
    writer_share: float = 0.2
    file: Path | None = None
    """A scenario to run in place of a generated one. The seed then draws only its calls."""

    def __str__(self) -> str:
        words = [self.file.name if self.file else self.mix.upper()]
        words += [] if self.file else ["moving" if self.moving else "static"]
        words += [] if self.storage_share == 1 else [f"{self.storage_share:.0%} storage"]
        words += [] if self.writer_share == 0.2 else [f"{self.writer_share:.0%} writers"]
        return ", ".join(words)

    def scenario(self, seed: int) -> Scenario:
        whole = load(self.file) if self.file else self._generate(seed)
        nodes = (replace(n, storage_mb=n.storage_mb * self.storage_share) for n in whole.nodes)
        return replace(whole, nodes=tuple(nodes))

    def _generate(self, seed: int) -> Scenario:
        return generate(
            functions=100,
            collections=100,
            mix=self.mix,
            moving=self.moving,
            writer_share=self.writer_share,
            seed=seed,
        )


class Figures(NamedTuple):
    excess_ms: float
    read_only_ms: float
    moved_mb: float
    failed: float


def trial(setup: Setup, policy: str, seed: int, cache: Cache, **tuning: Any) -> Figures:
    key = repr((setup, policy, seed, sorted(tuning.items())))
    if key not in cache:
        scenario = setup.scenario(seed)
        scenario = replace(scenario, tuning=replace(scenario.tuning, **tuning))
        result = simulate(
            scenario,
            plan_calls(scenario, DURATION_S, seed),
            policy=policy,
            seed=seed,
            duration_s=DURATION_S,
            solve_time_s=SOLVE_TIME_S,
        )
        summary = summarize(result, Measures(result))
        means = summary.excess_ms.mean or 0.0, summary.read_only_excess_ms.mean or 0.0
        cache[key] = *means, summary.moved_mb, summary.requests.failed
    return Figures(*cache[key])


def open_cache(path: Path | None) -> AbstractContextManager[Cache]:
    """It does not notice a change to the code: delete the file after one."""
    return nullcontext({}) if path is None else shelve.open(str(path))
