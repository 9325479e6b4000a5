"""The same calls under several policies, for several seeds."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import cycle
from pathlib import Path

import msgspec
import numpy as np

from deploy.experiment.load.stage import Stage
from deploy.experiment.load.workload import Load, Workload
from deploy.experiment.progress import progress
from deploy.experiment.report import look, sheets, wording, write_data
from deploy.experiment.report.measures import Measures, Summary
from deploy.experiment.report.wording import number
from deploy.experiment.studies import plots, runs
from deploy.experiment.studies.table import Row, Table
from deploy.experiment.studies.workers import Cut, run_apart
from deploy.operate.state.folder import slug
from deploy.operate.state.prepare import application_of
from leafward.errors import InputError, LeafwardError
from leafward.model import Scenario
from leafward.plurals import count

_BINS = 20
_MEASURES = {
    "latency_mean_ms": "Mean latency, ms",
    "excess_mean_ms": "Mean excess, ms",
    "read_only_excess_mean_ms": "Read-only excess, ms",
    "excess_p99_ms": "p99 excess, ms",
    "storage_mb": "Stored, MB",
    "moved_mb": "Moved, MB",
}


@dataclass(frozen=True)
class Trial:
    stage: Stage
    scenario: Scenario
    load: Load
    out_dir: Path

    def __str__(self) -> str:
        return f"{self.stage.options.policy}, seed {self.load.seed}"


Outcome = tuple[Summary, list[Row]]
"""A run's summary, and its series over time."""


class Comparison:
    def __init__(self, outcomes: Sequence[Outcome]) -> None:
        self._summaries = [summary for summary, _ in outcomes]
        self._runs = Table(
            {"policy": s.policy, "seed": s.seed, **runs.figures(s)} for s in self._summaries
        )
        self._series = Table({"policy": s.policy, **row} for s, rows in outcomes for row in rows)
        self._policies: list[str] = self._runs.distinct("policy")

    def setting(self) -> str:
        first = self._summaries[0]
        return (
            f"{count(first.nodes, 'node')} on {first.on}, {wording.SHAPING[first.shaping]}, "
            f"{first.duration_s:g} s, {count(len(self._runs.distinct('seed')), 'seed')}"
        )

    def warnings(self) -> list[str]:
        where: dict[str, list[str]] = {}
        for summary in self._summaries:
            for warning in summary.warnings:
                where.setdefault(warning, []).append(f"{summary.policy}, seed {summary.seed}")
        return [
            f"{warning} ({runs[0] if len(runs) == 1 else count(len(runs), 'run')})"
            for warning, runs in where.items()
        ]

    def rows(self) -> list[list[str]]:
        """A column for each policy: the median over seeds, and the quartiles in brackets."""
        tables = [self._runs.where(policy=policy) for policy in self._policies]
        failed = [f"{sum(t.values('failed')):,} of {sum(t.values('planned')):,}" for t in tables]
        return [
            ["", *self._policies],
            *([title, *(_cell(t, column) for t in tables)] for column, title in _MEASURES.items()),
            ["Failed calls", *failed],
        ]

    def write(self, out_dir: Path) -> None:
        sheets.write(out_dir / "runs.csv", self._runs.rows)
        columns = list(runs.figures(self._summaries[0]))
        sheets.write(out_dir / "compare.csv", self._runs.over_seeds(["policy"], columns))
        (out_dir / "report.html").write_text(self._page(), encoding="utf-8")

    @look.drawing()
    def _page(self) -> str:
        colours = dict(zip(self._policies, cycle(look.SERIES), strict=False))
        lines = plots.Lines(
            by="policy", colours=colours, x="time_s", y="excess_mean_ms", y_label="Mean excess, ms"
        )
        return look.fill(
            "compare.html",
            comparison=self,
            policies=self._policies,
            bars=look.inline(plots.bars(self._runs, "policy", colours, _MEASURES)),
            over_time=look.inline(lines.grid({"": {"": self._series}}, {"": "Time, s"})),
        )


def parse_policies(listed: str, scenario: Scenario) -> list[str]:
    """Each is checked now, not when its turn comes."""
    policies = list(dict.fromkeys(filter(None, map(str.strip, listed.split(",")))))
    if not policies:
        raise InputError("--policies takes names with commas between them, such as av,gv,refine")
    for policy in policies:
        application_of(scenario, policy)
    return policies


def compare(
    scenario: Scenario,
    policies: Sequence[str],
    seeds: Sequence[int],
    *,
    stage: Stage,
    workload: Workload,
    jobs: int,
    out_dir: Path,
) -> Comparison:
    """Each run leaves its requests.csv and summary.json in POLICY/seed-N as soon as it ends."""

    def trials() -> Iterator[Trial]:
        for seed in seeds:
            load = workload.plan(scenario, seed)
            for policy in policies:
                options = msgspec.structs.replace(stage.options, policy=policy)
                folder = out_dir / slug(policy) / f"seed-{seed}"
                yield Trial(replace(stage, options=options), scenario, load, folder)

    if stage.on == "sim":
        outcomes = _simulate(trials(), len(seeds) * len(policies), jobs)
    else:
        # Real trees take turns: two at once would measure each other.
        outcomes = []
        for trial in trials():
            print(f"{trial}:", file=sys.stderr)
            outcomes.append(_try(trial))
    outcomes.sort(key=lambda outcome: (policies.index(outcome[0].policy), outcome[0].seed))
    return Comparison(outcomes)


def _simulate(trials: Iterator[Trial], total: int, jobs: int) -> list[Outcome]:
    outcomes = []
    with (
        progress("Comparing", total) as advance,
        closing(run_apart(_try, trials, jobs=jobs)) as ends,
    ):
        for trial, outcome in ends:
            if isinstance(outcome, Cut):
                error = InputError if outcome.kind == "refused" else LeafwardError
                raise error(f"{trial}: {outcome.detail}")
            outcomes.append(outcome)
            advance(len(outcomes), f"{len(outcomes)} of {total} runs")
    return outcomes


def _try(trial: Trial) -> Outcome:
    stage = trial.stage
    result = (stage.simulate if stage.on == "sim" else stage.run)(trial.scenario, trial.load)
    measures = Measures(result)
    edges = np.linspace(0, result.duration_s, _BINS + 1)
    return write_data(result, measures, trial.out_dir), runs.series(measures, edges)


def _cell(table: Table, column: str) -> str:
    if (quartiles := table.quartiles(column)) is None:
        return number(None)
    q1, median, q3 = map(number, quartiles)
    return f"{median} [{q1}, {q3}]" if len(table.rows) > 1 else median
