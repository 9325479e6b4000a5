"""Running a planner: time it, hold it to its limit, and have its plan checked and scored."""

import dataclasses
import time
import traceback
from collections.abc import Iterator
from math import inf

import msgspec
import numpy as np
from msgspec.structs import replace

from controller.planners.baselines import cloud_data, cloud_only, standing
from controller.planners.deadline import last_before
from controller.planners.registry import find, name_of
from controller.planners.task import Planner, Task
from leafward.cost import CostModel
from leafward.errors import InputError, LeafwardError
from leafward.model import Scenario
from leafward.plan import Plan


def plan(
    scenario: Scenario,
    planner: str | Planner,
    *,
    time_limit_s: float | None = None,
    current: Plan | None = None,
    elapsed_s: float = 2.0,
    formulation: str = "reduced",
) -> Plan:
    """Plan for a scenario's demand. The plan that comes back is feasible, and has its figures.

    `planner` is one of `NAMES`, `module:name`, `file.py:name`, or a function that takes a `Task`.
    `current` is the plan in force, made `elapsed_s` ago. With a time limit the planner runs in a
    process of its own, and its best plan at the limit is the result.
    """
    if time_limit_s is not None and not time_limit_s > 0:
        raise InputError(f"the time limit must be above 0 seconds, not {time_limit_s}")
    if not elapsed_s >= 0:
        raise InputError(f"elapsed_s must be 0 or more, not {elapsed_s}")
    if isinstance(planner, str):
        name, planner = planner, find(planner, formulation=formulation, folder=scenario.folder)
    else:
        name = name_of(planner)
    started = time.monotonic()
    task = Task(costs=CostModel(scenario), current=current, elapsed_s=elapsed_s)
    if time_limit_s is None or time_limit_s == inf or planner in (cloud_only, cloud_data):
        result = _last(name, planner, task)
    else:
        result = _limited(name, planner, task, started, time_limit_s)
    return replace(result, planner=name, solve_s=time.monotonic() - started)


def _last(name: str, planner: Planner, task: Task) -> Plan:
    *_, last = _plans(name, planner, task)
    return _judge(name, last, task)


def _limited(name: str, planner: Planner, task: Task, started: float, limit_s: float) -> Plan:
    fallback = task.costs.scored(standing(task))
    # Scheduling and scoring a last plan takes a few times what the fallback took.
    wrap_up_s = min(0.05 * limit_s + 3 * (time.monotonic() - started) + 0.02, limit_s / 2)
    task = dataclasses.replace(task, deadline=started + limit_s - wrap_up_s)
    plans = (_judge(name, each, task) for each in _plans(name, planner, task))
    return last_before(started + limit_s, plans) or replace(
        fallback, bound=0.0 if name == "blp" else None
    )


def _plans(name: str, planner: Planner, task: Task) -> Iterator[Plan]:
    """At least one plan, or an error that says what the planner did instead."""
    last = None
    try:
        result = planner(task)
        for last in result if isinstance(result, Iterator) else [result]:
            if not isinstance(last, Plan):
                raise LeafwardError(f"the planner {name} gave {type(last).__name__}, not a Plan")
            yield last
    except LeafwardError:
        raise
    except MemoryError:
        raise LeafwardError(f"the planner {name} ran out of memory") from None
    except Exception as error:
        frame = traceback.extract_tb(error.__traceback__)[-1]
        raise LeafwardError(
            f"the planner {name} raised {error!r} at {frame.filename}:{frame.lineno}"
        ) from error
    if last is None:
        raise LeafwardError(f"the planner {name} gave no plan")


def _well_formed(proposed: Plan) -> Plan:
    """A Struct takes any value, so a user's may hold sets, numpy's numbers or plain mistakes."""
    return msgspec.convert(msgspec.to_builtins(proposed, enc_hook=_plain), Plan)


def _plain(value: object) -> object:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"a plan cannot hold a {type(value).__name__}")


def _judge(name: str, proposed: Plan, task: Task) -> Plan:
    try:
        result = task.costs.scored(_well_formed(proposed))
    except (InputError, TypeError, msgspec.ValidationError) as error:
        raise LeafwardError(f"the planner {name} is at fault: {error}") from None
    if result.bound is not None:
        # Rounding may leave a bound a hair above the objective that it was proved for.
        result = replace(result, bound=min(result.bound, result.objective))
    return result
