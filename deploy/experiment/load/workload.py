"""Where a run's calls come from: the scenario's clients, or a trace."""

from collections.abc import Callable
from dataclasses import dataclass
from math import floor, isfinite

from deploy.experiment.inputs.schedule import at_rate, plan_calls, total_rate
from deploy.experiment.inputs.trace import TraceOptions, read_trace
from deploy.experiment.results import PlannedCall, RunResult
from leafward.errors import InputError
from leafward.model import Scenario

DEFAULT_DURATION_S = 60.0


@dataclass(frozen=True)
class Load:
    calls: list[PlannedCall]
    duration_s: float
    seed: int


Drive = Callable[[Load, str], RunResult]
"""Puts a load on a tree that is up, and shows its progress under a title."""


@dataclass(frozen=True, kw_only=True)
class Workload:
    duration_s: float | None = None
    """Left out: the whole of a trace, or else `DEFAULT_DURATION_S`."""
    rate: float | None = None
    """Calls a second from all clients together, in place of the sum of their own rates."""
    trace: TraceOptions | None = None

    def __post_init__(self) -> None:
        for flag, figure in (("--duration", self.duration_s), ("--rate", self.rate)):
            if figure is not None and not (isfinite(figure) and figure > 0):
                raise InputError(f"{flag} takes a number above 0, not {figure:g}")
        if self.trace and self.rate:
            raise InputError("a trace has its own rate: use --speedup in place of --rate")

    def plan(self, scenario: Scenario, seed: int) -> Load:
        if self.trace:
            calls = read_trace(self.trace, scenario, seed=seed, duration_s=self.duration_s)
            last_s = calls[-1].planned_s if calls else 0.0
            return Load(calls, self.duration_s or floor(last_s) + 1.0, seed)
        if total_rate(scenario) == 0:
            raise InputError(
                "nothing would be called: give the scenario `clients` with a `rate`, or use --trace"
            )
        duration_s = self.duration_s or DEFAULT_DURATION_S
        scaled = at_rate(scenario, self.rate) if self.rate else scenario
        return Load(plan_calls(scaled, duration_s, seed), duration_s, seed)
