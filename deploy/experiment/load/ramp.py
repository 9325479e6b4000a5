"""Finds the highest rate that a tree holds: double until it gives way, then halve the gap."""

import sys
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from math import inf

from deploy.experiment.inputs.schedule import at_rate, total_rate
from deploy.experiment.load.bottleneck import bottleneck, fullest
from deploy.experiment.load.workload import Drive, Workload
from deploy.experiment.report.measures import Measures, Summary, summarize
from deploy.experiment.report.wording import number
from deploy.experiment.results import RunResult
from leafward.errors import InputError, LeafwardError
from leafward.model import Scenario

TOLERANCE_MS = 20.0
STEP_S = 10.0
MAX_RATE = 100_000.0
_PRECISION = 1.1
"""The search ends when the lowest rate that failed is within this factor of the highest held."""
_UNLOADED_CALLS = 200
"""Unless told a rate, enough calls in a step for a p99 to mean something."""
_LOADED = 0.5
"""A first step that fills this share of a node or a link is no measure of the unloaded tree."""
_SIMULATED_CALLS = 100_000
"""The most in a step. A simulated node with no `cores` never gives way, however long we try."""


@dataclass(frozen=True)
class Step:
    rate: float
    summary: Summary
    held: bool
    gave_way: str | None = None


@dataclass
class Ramp:
    limit: float
    best: RunResult
    """The run at `limit`."""
    steps: list[Step] = field(default_factory=list)
    """The first is the unloaded one."""

    def records(self) -> list[dict[str, object]]:
        return [
            {
                "rate": step.rate,
                "planned": step.summary.requests.planned,
                "failed": step.summary.requests.failed,
                "excess_p50_ms": step.summary.excess_ms.p50,
                "excess_p99_ms": step.summary.excess_ms.p99,
                "held": step.held,
                "warnings": " ".join(step.summary.warnings),
                "gave_way": step.gave_way,
            }
            for step in self.steps
        ]

    def rows(self) -> Iterator[list[str]]:
        yield ["calls/s", "calls", "failed", "p50 excess, ms", "p99 excess, ms", "held"]
        for step in sorted(self.steps, key=lambda step: step.rate):
            calls, excess = step.summary.requests, step.summary.excess_ms
            counts = f"{step.rate:,.0f}", f"{calls.planned:,}", f"{calls.failed:,}"
            yield [*counts, number(excess.p50), number(excess.p99), "yes" if step.held else "no"]

    def first_failure(self) -> Step | None:
        return min((s for s in self.steps if not s.held), key=lambda s: s.rate, default=None)

    def warnings(self) -> Iterator[str]:
        share, what = fullest(self.steps[0].summary)
        if share >= _LOADED:
            yield f"the first rate already loads {what}. Start from a lower --rate."
        if step := self.first_failure():
            yield from (f"at {step.rate:,.0f} calls/s: {each}" for each in step.summary.warnings)

    def verdict(self) -> str:
        holds = (
            f"The tree holds {self.limit:,.0f} calls/s with its p99 excess within "
            f"{TOLERANCE_MS:g} ms of the unloaded one."
        )
        if (step := self.first_failure()) is None:
            return f"{holds}\nNothing gave way, and a ramp goes no higher."
        if step.gave_way is None:
            return f"{holds}\nAt {step.rate:,.0f} calls/s no node's cores and no link were full."
        return f"{holds}\nWhat gave way at {step.rate:,.0f} calls/s is {step.gave_way}."


def search(unloaded: float, holds: Callable[[float], bool], most: float = MAX_RATE) -> float:
    """The highest rate found to hold, given that `unloaded` does."""
    held, failed = unloaded, inf
    while failed > held * _PRECISION and held < most:
        rate = min(2 * held, (held + failed) / 2, most)
        held, failed = (rate, failed) if holds(rate) else (held, rate)
    return held


def all_served(summary: Summary) -> bool:
    """A handler's own refusal, such as 409 for "sold out", is an answer and not overload."""
    return all(0 < status < 500 and status != 429 for status in summary.statuses)


def first_step(scenario: Scenario, workload: Workload) -> Workload:
    """Raises InputError for what no ramp can do, so that no tree is started in vain."""
    if workload.trace:
        raise InputError("--ramp scales the scenario's clients, so it cannot replay a --trace")
    step_s = workload.duration_s or STEP_S
    rate = workload.rate or max(total_rate(scenario), _UNLOADED_CALLS / step_s)
    at_rate(scenario, rate)  # It refuses a scenario that has no rate to scale.
    return Workload(duration_s=step_s, rate=rate)


def find_limit(drive: Drive, scenario: Scenario, first: Workload, seed: int) -> Ramp:
    start, step_s = first.rate, first.duration_s
    assert start is not None
    assert step_s is not None

    def measure(title: str, rate: float) -> tuple[RunResult, Summary]:
        result = drive(replace(first, rate=rate).plan(scenario, seed), title)
        summary = summarize(result, Measures(result))
        print(f"{title}: p99 excess {number(summary.excess_ms.p99)} ms", file=sys.stderr)
        return result, summary

    # A cold tree's p99 is that of calls to the cloud, which would hide much of any overload.
    measure("Warming up", start)
    result, unloaded = measure(f"Unloaded, {start:,.0f} calls/s", start)
    if unloaded.excess_ms.p99 is None or not all_served(unloaded):
        cause = bottleneck(result, unloaded)
        advice = f"What gave way is {cause}. Start" if cause else "See `leafward status`, or start"
        raise LeafwardError(
            f"the tree served {unloaded.requests.ok} of {unloaded.requests.planned} calls at the "
            f"first rate, {start:g} calls/s. {advice} from another --rate"
        )
    ramp = Ramp(start, result, [Step(start, unloaded, held=True)])
    allowed_ms = unloaded.excess_ms.p99 + TOLERANCE_MS

    def holds(rate: float) -> bool:
        result, summary = measure(f"{rate:,.0f} calls/s", rate)
        p99 = summary.excess_ms.p99
        held = all_served(summary) and p99 is not None and p99 <= allowed_ms
        ramp.steps.append(Step(rate, summary, held, None if held else bottleneck(result, summary)))
        if held:
            ramp.best = result
        return held

    most = max(_SIMULATED_CALLS / step_s, 2 * start) if result.on == "sim" else MAX_RATE
    ramp.limit = search(start, holds, most)
    return ramp
