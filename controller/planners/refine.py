"""`refine`: local search over the same choices as `blp`, from scratch or from the plan in force."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from msgspec.structs import replace

from controller.planners.baselines import cloud_only
from controller.planners.choices import Choices
from controller.planners.demands import Demands
from controller.planners.gv import global_view
from controller.planners.ledger import Ledger
from controller.planners.search import Search
from controller.planners.task import Task
from controller.planners.walk import TooLarge
from leafward.cost import CostModel
from leafward.model import Caller
from leafward.paths import Floats
from leafward.plan import Plan

HALF_LIFE_S = 60.0
"""Of the memory of a rate that has since fallen."""
PAYBACK_S = 120.0
"""A new copy must save, within this time, as much waiting as making it takes."""

_FORGOTTEN_RATE = 1e-3
_WIDTHS = (None, 32, 8, 2)
_ROWS = 1_000_000
_ROWS_PER_DEMAND = 150
_CLOSE_ENOUGH = 0.002
"""The search ends early once no placement could save more than this share of the calls' cost."""
_DESCENT_EFFORT = 3_000_000
"""Efforts are in the steps that `Ledger.work` counts."""
_SHAKE_EFFORT = 300_000
_SHAKE_EFFORT_PER_SITE = 1_000
_WANDER_EFFORT = 600_000
_FEW_SITES = 150
"""With more, a rebuild changes too much at once to come out ahead."""


def refine(task: Task) -> Iterator[Plan]:
    if task.current is not None:
        return _replan(task, task.current)
    return _afresh(task)


def _afresh(task: Task) -> Iterator[Plan]:
    """Each plan is better than the last, and the baselines are among those tried."""
    best = task.costs.scored(cloud_only(task))
    yield best
    for each in _attempts(task):
        plan = task.costs.scored(each)
        if plan.objective < best.objective and not plan.overfilled:
            yield (best := plan)


def _attempts(task: Task) -> Iterator[Plan]:
    costs = task.costs
    demands = Demands(costs)
    if not costs.t_max:
        return
    if not demands.count:
        yield costs.complete(*demands.at_root())
        return
    choices = _choices(demands)
    search = Search(Ledger(choices), lambda: task.remaining_s > 0)
    search.fill()
    search.descend(_DESCENT_EFFORT + search.ledger.work)
    yield costs.complete(*choices.placement(search.ledger.holding()))
    if not task.remaining_s:
        return
    yield global_view(task)
    if search.ledger.regret() < _CLOSE_ENOUGH * sum(search.ledger.cost):
        return
    before = search.ledger.held.copy()
    effort = min(_SHAKE_EFFORT, _SHAKE_EFFORT_PER_SITE * len(before))
    search.shake(search.ledger.work + effort)
    if len(before) <= _FEW_SITES:
        search.wander(search.ledger.work + _WANDER_EFFORT)
    if search.ledger.held != before:
        search.descend(search.ledger.work + effort)
        yield costs.complete(*choices.placement(search.ledger.holding()))


def _choices(demands: Demands) -> Choices:
    """All that an optimum might use if that is few enough, and else each demand's nearest."""
    for width in _WIDTHS:
        with suppress(TooLarge):
            limit = max(_ROWS, _ROWS_PER_DEMAND * demands.count)
            return Choices(demands, width=width, limit=limit)
    return Choices(demands, width=1, limit=np.iinfo(np.intp).max)


def _replan(task: Task, current: Plan) -> Iterator[Plan]:
    """Plan for the demand of the last few minutes, and copy only what pays for the copying."""
    expected = _expected(task, current)
    clients = tuple(
        Caller(function, source, rate)
        for function, sources in expected.items()
        for source, rate in sources.items()
    )
    costs = CostModel(replace(task.scenario, clients=clients))
    demands = Demands(costs)
    if not (demands.count and costs.t_max):
        yield replace(costs.complete(*demands.at_root()), expected=expected)
        return
    demands.copy_cost = _copy_costs(demands, current)
    choices = _choices(demands)
    search = Search(Ledger(choices), lambda: task.remaining_s > 0)
    search.adopt(np.flatnonzero(choices.holds(current)).tolist())
    search.fill()
    search.descend(_DESCENT_EFFORT + search.ledger.work)
    plan = costs.complete(*choices.placement(search.ledger.holding()))
    yield replace(plan, expected=expected)


def _expected(task: Task, current: Plan) -> dict[str, dict[str, float]]:
    """A rate that rises counts at once, and one that falls fades.

    A short window often misses a slow client altogether. Dropping its replicas then, only to copy
    them back, is what makes a planner without memory flap.
    """
    costs, fade = task.costs, 0.5 ** (task.elapsed_s / HALF_LIFE_S)
    expected = {function: dict(sources) for function, sources in costs.rates.items()}
    for function, sources in current.expected.items():
        for source, rate in sources.items():
            known = function in costs.functions and source in costs.tree.nodes
            if known and rate * fade > _FORGOTTEN_RATE:
                rates = expected.setdefault(function, {})
                rates[source] = max(rates.get(source, 0.0), rate * fade)
    return expected


def _copy_costs(demands: Demands, current: Plan) -> Floats:
    costs = demands.costs
    names = list(costs.collections)
    holders = {
        names[number]: [n for n in current.replicas.get(names[number], ()) if n in costs.tree.nodes]
        or [costs.tree.root]
        for number in demands.in_use
    }
    fetch_ms, _ = costs.nearest(holders)
    charges = np.array([each / PAYBACK_S for each in fetch_ms.values()])
    return charges.reshape(len(fetch_ms), costs.paths.count)
