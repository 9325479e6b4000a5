"""The exact reduction of the BLP: a program over `Choices`, solved one independent part at a time."""

import numpy as np

from controller.planners.choices import Choices
from controller.planners.program import GAP, Builder, Program
from controller.planners.task import Task
from leafward.paths import Flags, Floats, Ints

_BATCH_COLUMNS = 2_000
_MEAN_COST = 100.0


class ReducedModel:
    """Only the replicas are binary: once they are fixed, each demand takes its cheapest way."""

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
        r[~only] = model.columns(self.scale * supplies.cost[~only], binary=False)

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
        self._limit_storage(model, x)
        return model.build()

    def _limit_storage(self, model: Builder, x: Ints) -> None:
        sites, room_mb = self.choices.sites, self.choices.demands.costs.room_mb
        load_mb = np.bincount(sites.node, sites.size_mb, len(room_mb))
        contested = (load_mb > room_mb)[sites.node] & (sites.size_mb > 0)
        nodes, node = np.unique(sites.node[contested], return_inverse=True)
        rows = model.rows(len(nodes), upper=room_mb[nodes])
        model.add(rows[node], x[contested], sites.size_mb[contested])

    def solve(self, task: Task, start: Flags | None) -> tuple[Flags, float, bool]:
        """The sites to hold, a bound in latency units, and whether that proves them optimal.

        Most parts have a relaxation with a binary optimum, and only the others are branched on.
        A part that there is no time for keeps `start`.
        """
        program, sites = self.program, len(self.choices.sites.node)
        column_part, row_part = program.parts()
        values = np.zeros(len(program.cost))
        values[:sites] = False if start is None else start
        relaxed, solved = self._relax(task, column_part, row_part)
        bounds = np.bincount(column_part, program.cost * relaxed)
        fractional = program.binary & (np.abs(relaxed - relaxed.round()) > 1e-9)
        hard = np.unique(column_part[fractional])
        settled = solved & ~np.isin(column_part, hard)
        values[settled], proved = relaxed[settled], bool(solved.all())

        slack = GAP * self.floor * self.scale / max(len(hard), 1)
        parts = sorted(program.split(column_part, row_part, hard), key=lambda part: len(part[0]))
        for done, (columns, part) in enumerate(parts):
            guess = None if start is None else values[columns]
            share_s = task.remaining_s * min(1, 3 / (len(parts) - done))
            outcome = part.solve(share_s, guess, slack)
            if outcome.values is not None:
                values[columns] = outcome.values
            label = column_part[columns[0]]
            bounds[label], proved = max(bounds[label], outcome.bound), proved and outcome.proved
        return values[:sites] > 0.5, self.floor + float(bounds.sum()) / self.scale, proved

    def _relax(self, task: Task, column_part: Ints, row_part: Ints) -> tuple[Floats, Flags]:
        """The relaxation's optimum, and the columns that it was reached for. Small parts share a run."""
        sizes = np.bincount(column_part)
        batch = (np.cumsum(sizes) - sizes) // _BATCH_COLUMNS
        relaxed, solved = np.zeros(len(column_part)), np.zeros(len(column_part), bool)
        batches = batch[column_part], batch[row_part], np.unique(batch[column_part])
        for columns, part in self.program.split(*batches):
            if task.remaining_s and (values := part.relax(task.remaining_s)) is not None:
                relaxed[columns], solved[columns] = values, True
        return relaxed, solved
