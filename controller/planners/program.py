"""A program over variables from 0 to 1, built from arrays and solved by HiGHS."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from math import inf
from typing import NamedTuple

import highspy
import numpy as np
from numpy.typing import NDArray

from leafward.errors import LeafwardError
from leafward.paths import Flags, Floats, Ints

GAP = 1e-6
"""The relative gap below which a plan counts as proved optimal."""

_TOLERANCE = 1e-7
_OPTIONS = {
    "output_flag": False,
    # With no pool of threads, HiGHS works in a fork of a process that has already used it.
    "threads": 1,
    "mip_rel_gap": GAP,
    "mip_feasibility_tolerance": 1e-8,
    # Finding some solution is never the hard part here, and this search for one has a fixed cost.
    "mip_heuristic_run_feasibility_jump": False,
}


class Outcome(NamedTuple):
    values: Floats | None
    """The best solution found, if any was."""
    bound: float
    proved: bool


class Relaxation(NamedTuple):
    values: Floats
    reduced_cost: Floats
    """A solution that takes a column in full costs at least this much more than the relaxation."""
    loaded: Flags
    """The columns that it took to find the optimum."""


class Program(NamedTuple):
    """Minimise cost · v, with each row's sum within its bounds. No cost is negative."""

    cost: Floats
    binary: Flags
    likely: Flags
    """Columns that are enough for a solution, and that may well be enough for the best."""
    lower: Floats
    upper: Floats
    row: Ints
    column: Ints
    weight: Floats

    def parts(self) -> tuple[Ints, Ints]:
        """A label for each column and each row, such that no row spans two labels."""
        label = np.arange(len(self.cost))
        while True:
            row_label = np.full(len(self.lower), len(label))
            np.minimum.at(row_label, self.row, label[self.column])
            merged = label.copy()
            np.minimum.at(merged, label[self.column], row_label[self.row])
            while ((jumped := merged[merged]) != merged).any():
                merged = jumped
            if (merged == label).all():
                return label, row_label
            label = merged

    def split(
        self, column_part: Ints, row_part: Ints, labels: Ints
    ) -> Iterator[tuple[Ints, "Program"]]:
        """For each of `labels`, its part's columns and the program that they make."""
        groups = (_grouped(part, labels) for part in (column_part, row_part, row_part[self.row]))
        for columns, rows, entries in zip(*groups, strict=True):
            yield (
                columns,
                Program(
                    self.cost[columns],
                    self.binary[columns],
                    self.likely[columns],
                    self.lower[rows],
                    self.upper[rows],
                    np.searchsorted(rows, self.row[entries]),
                    np.searchsorted(columns, self.column[entries]),
                    self.weight[entries],
                ),
            )

    def only(self, columns: Flags) -> "Program":
        """The program with all other columns held at 0."""
        entries = columns[self.column]
        column = (np.cumsum(columns) - 1)[self.column[entries]]
        return self._replace(
            cost=self.cost[columns],
            binary=self.binary[columns],
            likely=self.likely[columns],
            row=self.row[entries],
            column=column,
            weight=self.weight[entries],
        )

    def relax(self, time_limit_s: float) -> Relaxation | None:
        """The optimum with no variable held to be binary, if there is time for it.

        HiGHS starts with the likely columns, and is given others only as their prices call for.
        """
        loaded, values = self.likely.copy(), np.zeros(len(self.cost))
        first = self.only(loaded)
        highs = first._load(np.zeros_like(first.binary), time_limit_s)
        order = np.flatnonzero(loaded)
        while _run(highs):
            solution = highs.getSolution()
            priced = self.weight * np.array(solution.row_dual)[self.row]
            reduced_cost = self.cost - np.bincount(self.column, priced, len(self.cost))
            wanted = np.flatnonzero(~loaded & (reduced_cost < -_TOLERANCE))
            if not len(wanted):
                values[order] = solution.col_value
                return Relaxation(values, reduced_cost, loaded)
            added = np.zeros_like(loaded)
            added[wanted[np.argsort(reduced_cost[wanted])[: len(self.lower)]]] = True
            more, count = self.only(added), int(added.sum())
            starts, rows, weights = more._matrix()
            highs.addCols(
                count, more.cost, np.zeros(count), np.ones(count), len(rows), starts, rows, weights
            )
            loaded, order = loaded | added, np.r_[order, np.flatnonzero(added)]
        return None

    def solve(self, time_limit_s: float, start: Floats | None = None, slack: float = 0) -> Outcome:
        """`start` is a guess at the binary variables. A gap of `slack` counts as closed."""
        highs = self._load(self.binary, time_limit_s)
        highs.setOptionValue("mip_abs_gap", slack)
        if start is not None:
            columns = np.flatnonzero(self.binary)
            highs.setSolution(len(columns), columns.astype(np.int32), start[columns])
        proved, info = _run(highs), highs.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        values = np.array(highs.getSolution().col_value) if found else None
        return Outcome(values, max(info.mip_dual_bound, 0.0), proved)

    def _load(self, binary: Flags, time_limit_s: float) -> highspy.Highs:
        highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in {**_OPTIONS, "time_limit": time_limit_s}.items():
            highs.setOptionValue(name, value)
        count = len(self.cost)
        starts, rows, weights = self._matrix()
        layout, sense = int(highspy.MatrixFormat.kColwise), int(highspy.ObjSense.kMinimize)
        highs.passModel(
            count, len(self.lower), len(rows), layout, sense, 0.0,
            self.cost, np.zeros(count), np.ones(count), self.lower, self.upper,
            starts, rows, weights, binary.astype(np.int32),
        )  # fmt: skip
        return highs

    def _matrix(self) -> tuple[NDArray[np.int32], NDArray[np.int32], Floats]:
        """Where each column starts, and the row and weight of each entry."""
        order = np.argsort(self.column, kind="stable")
        starts = np.searchsorted(self.column[order], np.arange(len(self.cost)))
        return starts.astype(np.int32), self.row[order].astype(np.int32), self.weight[order]


def _run(highs: highspy.Highs) -> bool:
    """Whether HiGHS finished, rather than ran out of time."""
    # HiGHS holds a thread to the `threads` of the first model that it ran, and fails any other.
    # On the caller's thread, our models and the user's own would break each other.
    with ThreadPoolExecutor(1, "highs") as thread:
        thread.submit(highs.run).result()
    status = highs.getModelStatus()
    if status not in (highspy.HighsModelStatus.kOptimal, highspy.HighsModelStatus.kTimeLimit):
        raise LeafwardError(f"HiGHS failed: {highs.modelStatusToString(status)}")
    return bool(status == highspy.HighsModelStatus.kOptimal)


def _grouped(part: Ints, labels: Ints) -> list[Ints]:
    order = np.argsort(part, kind="stable")
    starts, ends = (np.searchsorted(part[order], labels, side) for side in ("left", "right"))
    return [order[start:end] for start, end in zip(starts, ends, strict=True)]


class Builder:
    """Columns and rows are added in blocks of any shape, and known by their numbers."""

    def __init__(self) -> None:
        self._columns: list[tuple[Floats, Flags, Flags]] = []
        self._rows: list[tuple[Floats, Floats]] = []
        self._entries: list[tuple[Ints, Ints, Floats]] = []
        self._column_count = self._row_count = 0

    def columns(self, cost: Floats, *, binary: bool, likely: bool | Flags = True) -> Ints:
        self._columns.append((cost.ravel(), np.full(cost.size, binary), np.full(cost.size, likely)))
        self._column_count += cost.size
        return np.arange(self._column_count - cost.size, self._column_count).reshape(cost.shape)

    def rows(self, count: int, lower: float = -inf, upper: float | Floats = inf) -> Ints:
        self._rows.append((np.full(count, lower, float), np.full(count, upper, float)))
        self._row_count += count
        return np.arange(self._row_count - count, self._row_count)

    def add(self, rows: Ints, columns: Ints, weight: float | Floats = 1.0) -> None:
        """Put columns in rows. The three are broadcast against each other."""
        row, column, weights = (each.ravel() for each in np.broadcast_arrays(rows, columns, weight))
        self._entries.append((row, column, weights))

    def at_most(self, smaller: Ints, larger: Ints) -> None:
        """Hold each column of `smaller` to its match in `larger`."""
        rows = self.rows(smaller.size, upper=0).reshape(smaller.shape)
        self.add(rows, smaller)
        self.add(rows, larger, -1.0)

    def build(self) -> Program:
        blocks = (self._columns, self._rows, self._entries)
        return Program._make(
            np.concatenate(arrays) for block in blocks for arrays in zip(*block, strict=True)
        )
