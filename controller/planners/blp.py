"""The optimum, with proof: the paper's Binary Linear Program, on HiGHS."""

import dataclasses
from collections.abc import Callable, Iterator
from contextlib import suppress
from math import inf
from pathlib import Path

import psutil
from msgspec.structs import replace

from controller.planners.baselines import cloud_only
from controller.planners.choices import Choices
from controller.planners.demands import Demands, Placement
from controller.planners.literal import LiteralModel, variable_count
from controller.planners.reduced import ReducedModel
from controller.planners.refine import refine
from controller.planners.task import Task
from controller.planners.walk import TooLarge
from leafward.cost import CostModel
from leafward.errors import InputError
from leafward.plan import Plan

# Peak memory of the whole solve, measured on generated scenarios and rounded up.
_BYTES_PER_LITERAL_VARIABLE = 4_000
_BYTES_PER_CHOICE = 1_000
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")

_Solution = tuple[Placement | None, float, bool]
"""The best placement found, a bound in latency units, and whether that proves it optimal."""


def reduced(task: Task) -> Iterator[Plan]:
    return _prove(task, _solve_reduced)


def literal(task: Task) -> Iterator[Plan]:
    variables = variable_count(task.costs)
    needed, available = variables * _BYTES_PER_LITERAL_VARIABLE, _available_bytes()
    if needed > available:
        raise InputError(
            f"the literal model has {variables:,} variables and would need about "
            f"{needed / 1e9:,.1f} GB of memory, of which {available / 1e9:,.1f} GB is available. "
            "The default formulation, reduced, has the same optimum"
        )
    return _prove(task, _solve_literal)


def _prove(task: Task, solve: Callable[[Task, Plan | None], Iterator[_Solution]]) -> Iterator[Plan]:
    """Under a time limit `refine` goes first, so that being cut short is never worse than it."""
    costs, best, bound = task.costs, None, 0.0
    if not costs.t_max:
        plan = costs.scored(cloud_only(task))
        yield replace(plan, status="optimal", bound=plan.objective)
        return
    if task.deadline < inf:
        bound = _least_cost(costs)
        for best in refine(dataclasses.replace(task, current=None)):
            yield replace(best, bound=bound / costs.t_max)
    for placement, least, proved in solve(task, best):
        if placement is not None:
            plan = costs.scored(costs.complete(*placement))
            best = plan if best is None or plan.objective <= best.objective else best
        bound = max(bound, least)
        if best is not None:
            status = "optimal" if proved else "feasible"
            yield replace(best, bound=bound / costs.t_max, status=status)


def _least_cost(costs: CostModel) -> float:
    """A bound that takes no solving: each call at its floor, and each collection held once."""
    return costs.floor + costs.price_per_mb * costs.s_max / costs.paths.count


def _solve_reduced(task: Task, start: Plan | None) -> Iterator[_Solution]:
    demands = Demands(task.costs)
    if not demands.count:
        yield demands.at_root(), demands.fixed_cost(), True
        return
    try:
        choices = Choices(demands, limit=_available_bytes() // _BYTES_PER_CHOICE)
    except TooLarge:
        if start is not None:
            return
        raise InputError(
            "even reduced, this model is too large for the memory available: use the planner "
            "refine, or set a time limit to get its plan with a bound"
        ) from None
    guess = None if start is None else choices.holds(start)
    for held, bound, proved in ReducedModel(choices).solve(task, guess):
        yield None if held is None else choices.placement(held), bound, proved


def _solve_literal(task: Task, start: Plan | None) -> Iterator[_Solution]:
    model = LiteralModel(task.costs)
    values, bound, proved = model.program.solve(task.remaining_s)
    yield None if values is None else model.placement(values), bound / model.scale, proved


def _available_bytes() -> int:
    limits = [psutil.virtual_memory().available]
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)
