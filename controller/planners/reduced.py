"""The exact reduction of the BLP: a program over `Choices`, solved a part at a time."""

import time
from collections import deque
from collections.abc import Iterator

import numpy as np

from controller.planners.choices import Choices
from controller.planners.program import GAP, Builder, Outcome, Program, Relaxation
from controller.planners.task import Task
from leafward.paths import ROOT, Flags, Floats, Ints

_BATCH_COLUMNS = 2_000
_LIKELY_SUPPLIES = 2
_OVERRUN = 3
"""How many times its even share of the time left one part may take."""
_MEAN_COST = 100.0


class ReducedModel:
    """Only the sites are binary: once they are fixed, each demand takes its cheapest way."""

    def __init__(self, choices: Choices) -> None:
        self.choices = choices
        demands, runs = choices.demands, choices.runs
        least = np.full(demands.count, np.inf)
        np.minimum.at(least, runs.demand, runs.cost)
        self.floor = demands.fixed_cost() + float(least.sum())
        """What every plan costs. The program counts only the rest."""
        # HiGHS's tolerances are absolute, and it calls a wrong answer optimal if costs are tiny.
        self.scale = _MEAN_COST / (float(choices.root_cost.mean()) or 1.0)
        self.program = self._build(runs.cost - least[runs.demand])

    def _build(self, run_cost: Floats) -> Program:
        choices, model = self.choices, Builder()
        sites, supplies, leg_run = choices.sites, choices.supplies, choices.leg_run
        only = (np.bincount(supplies.leg) == 1)[supplies.leg]
        supply_run = leg_run[supplies.leg]
        run_cost = run_cost + np.bincount(supply_run[only], supplies.cost[only], len(run_cost))
        x = model.columns(self.scale * sites.cost, binary=True)
        w = model.columns(self.scale * run_cost, binary=False)
        # A leg with one supply takes it whenever its run is taken, and needs no column.
        r = w[supply_run]
        place = np.arange(len(r)) - np.searchsorted(supplies.leg, supplies.leg)
        likely = (place < _LIKELY_SUPPLIES) | (sites.pool[supplies.site] == ROOT)
        r[~only] = model.columns(
            self.scale * supplies.cost[~only], binary=False, likely=likely[~only]
        )

        model.add(model.rows(choices.demands.count, 1, 1)[choices.runs.demand], w)
        legs, leg = np.unique(supplies.leg[~only], return_inverse=True)
        supplied = model.rows(len(legs), 0, 0)
        model.add(supplied[leg], r[~only])
        model.add(supplied, w[leg_run[legs]], -1.0)

        optional = ~sites.pinned[supplies.site]
        uses = choices.runs.demand[supply_run] * len(x) + supplies.site
        pairs, pair = np.unique(uses[optional], return_inverse=True)
        held = model.rows(len(pairs), upper=0)
        model.add(held[pair], r[optional])
        model.add(held, x[pairs % len(x)], -1.0)
        self._limit_pools(model, x)
        return model.build()

    def _limit_pools(self, model: Builder, x: Ints) -> None:
        sites, room = self.choices.sites, self.choices.room
        load = np.bincount(sites.pool, sites.size, len(room))
        contested = (load > room)[sites.pool] & (sites.size > 0)
        pools, pool = np.unique(sites.pool[contested], return_inverse=True)
        rows = model.rows(len(pools), upper=room[pools])
        model.add(rows[pool], x[contested], sites.size[contested])

    def solve(self, task: Task, start: Flags | None) -> Iterator[tuple[Flags | None, float, bool]]:
        """The sites to hold, a bound in latency units, and whether that proves them optimal.

        Most parts have a relaxation with a binary optimum, and only the others are branched on.
        Its bound is given first, in case branching overruns. A part with no time keeps `start`.
        """
        program, sites = self.program, len(self.choices.sites.pool)
        column_part, row_part = program.parts()
        relaxed, solved = self._relax(task, column_part, row_part)
        bounds = np.bincount(column_part, program.cost * relaxed.values).astype(float)
        fractional = program.binary & (np.abs(relaxed.values - relaxed.values.round()) > 1e-9)
        hard = np.unique(column_part[fractional])
        values = np.zeros(len(program.cost))
        values[:sites] = False if start is None else start
        settled = solved & ~np.isin(column_part, hard)
        values[settled] = relaxed.values[settled]
        yield None, self._bound(bounds), False

        slack = GAP * self.floor * self.scale / max(len(hard), 1)
        parts = deque(sorted(program.split(column_part, row_part, hard), key=lambda p: len(p[0])))
        while parts and (share_s := task.remaining_s * min(1, _OVERRUN / len(parts))):
            columns, part = parts.popleft()
            relaxation = Relaxation._make(each[columns] for each in relaxed)
            guess = None if start is None else values[columns]
            outcome = _branch(part, relaxation, share_s, guess, slack)
            if outcome.values is not None:
                values[columns] = outcome.values
            label = column_part[columns[0]]
            bounds[label] = max(bounds[label], outcome.bound)
            if not outcome.proved:
                parts.append((columns, part))
        yield values[:sites] > 0.5, self._bound(bounds), bool(solved.all()) and not parts

    def _bound(self, of_parts: Floats) -> float:
        return self.floor + float(of_parts.sum()) / self.scale

    def _relax(self, task: Task, column_part: Ints, row_part: Ints) -> tuple[Relaxation, Flags]:
        """The relaxation, and the columns that there was time for. Small parts go in batches."""
        sizes, count = np.bincount(column_part), len(column_part)
        batch = (np.cumsum(sizes) - sizes) // _BATCH_COLUMNS
        whole = Relaxation(np.zeros(count), np.zeros(count), np.zeros(count, bool))
        solved = np.zeros(count, bool)
        batches = batch[column_part], batch[row_part], np.unique(batch[column_part])
        for columns, part in self.program.split(*batches):
            if task.remaining_s and (relaxation := part.relax(task.remaining_s)):
                whole.values[columns], whole.reduced_cost[columns] = relaxation[:2]
                whole.loaded[columns], solved[columns] = relaxation.loaded, True
        return whole, solved


def _branch(
    program: Program, relaxation: Relaxation, time_s: float, guess: Floats | None, slack: float
) -> Outcome:
    """Solve over the columns that the relaxation favours, then over all that could do better.

    Some optimum takes each column in full or not at all. So once there is a solution, a column
    whose reduced cost exceeds that solution's lead over the relaxation cannot be in a better one.
    """
    deadline, least = time.monotonic() + time_s, float(program.cost @ relaxation.values)
    # Two rounds pay only if the first is much the smaller.
    kept = relaxation.loaded | (relaxation.loaded.mean() > 0.5)
    first = _solve_over(kept, program, time_s, guess, slack)
    if kept.all():
        return first
    if first.values is None or not first.proved:
        return Outcome(first.values, least, False)
    needed = relaxation.reduced_cost < program.cost @ first.values - least - slack
    if not (needed & ~kept).any() or program.cost @ first.values - least <= slack:
        return first
    needed |= first.values > 0
    left_s = max(deadline - time.monotonic(), 0)
    second = _solve_over(needed, program, left_s, first.values, slack)
    return second if second.values is not None else Outcome(first.values, least, False)


def _solve_over(
    columns: Flags, program: Program, time_s: float, guess: Floats | None, slack: float
) -> Outcome:
    outcome = program.only(columns).solve(time_s, None if guess is None else guess[columns], slack)
    if outcome.values is None:
        return outcome
    values = np.zeros(len(columns))
    values[columns] = outcome.values
    return outcome._replace(values=values)
