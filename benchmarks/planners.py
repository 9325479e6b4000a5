"""The planners' time and memory, and their distance from the optimum."""

import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from page import Figures
from ragged import ragged
from table import table

from controller.planners import plan
from deploy.experiment.inputs.generate import generate
from leafward.model import MB, Scenario
from leafward.scenario import to_document


class Case(NamedTuple):
    branching: int
    clients: int
    collections: int
    """And as many functions."""

    @property
    def nodes(self) -> int:
        return 1 + self.branching + self.branching**2

    def write(self, path: Path) -> None:
        scenario = generate(functions=self.collections, **self._asdict())
        path.write_text(json.dumps(to_document(scenario)))


class Cost(NamedTuple):
    whole_s: float
    solve_s: float
    peak_mb: float

    def cells(self) -> tuple[str, ...]:
        return f"{self.whole_s:.1f}", f"{self.solve_s:.2f}", f"{self.peak_mb:.0f}"


RAGGED_TREES = 100
WIDE = Case(100, 100, 10)
RUNS = (
    *product([WIDE, Case(32, 2_000, 100)], ["blp", "refine", "gv"]),
    (Case(100, 20_000, 1_000), "refine"),
)


def cost(case: Case, planner: str) -> Cost:
    with TemporaryDirectory() as scratch:
        path = Path(scratch, "case.json")
        # In another process: a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(case.write, path).result()
        command = [sys.executable, "-m", "deploy", "plan", path, "--planner", planner, "--json"]
        started = time.perf_counter()
        with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
            output = child.stdout.read()
            _, status, usage = os.wait4(child.pid, 0)
            whole_s = time.perf_counter() - started
    if status:
        sys.exit(f"{planner} failed on {case}")
    result = json.loads(output)
    if planner == "blp" and result["status"] != "optimal":
        sys.exit(f"blp proved no optimum for {case}")
    return Cost(whole_s, result["solve_s"], usage.ru_maxrss * 1024 / MB)


def planners(tiny: bool) -> Figures:
    runs = [(Case(2, 10, 10), "blp")] if tiny else RUNS
    costs = {run: cost(*run) for run in runs}
    rows = (
        (f"{case.nodes:,}", f"{case.clients:,}", f"{case.collections:,}", planner, *each.cells())
        for (case, planner), each in costs.items()
    )
    (case, _), first = next(iter(costs.items()))
    titles = ["nodes", "clients", "collections", "planner", "whole, s", "solving, s", "peak MB"]
    return Figures(
        "Each row is one whole `leafward plan --json` process, on a generated scenario with seed 0 "
        "and as many functions as collections. `blp` proves each optimum.",
        table(titles, rows),
        f"`leafward plan` proves the optimum for {case.nodes:,} nodes and {case.clients} clients "
        f"in {first.whole_s:.1f} s and {first.peak_mb:.0f} MB",
    )


def gaps(tiny: bool) -> Figures:
    sizes, drawn = ((2,), 1) if tiny else ((3, 5, 10), RAGGED_TREES)
    kinds = list(product(sizes, ("er", "sr", "mix"), (0.01, 1), (True, False)))
    generated = [
        replace(generate(branching=size, mix=mix, alpha=alpha, seed=seed), cloud_copy=cloud_copy)
        for seed, (size, mix, alpha, cloud_copy) in enumerate(kinds)
    ]
    rows = [*gap_rows("generated", generated), *gap_rows("ragged", map(ragged, range(drawn)))]
    nodes = ", ".join(str(1 + size + size**2) for size in sizes)
    return Figures(
        f"A planner's objective above the proved optimum, on {len(kinds)} generated scenarios with "
        f"seeds from 0: one for each size ({nodes} nodes), mix, α (0.01, 1) and `cloud_copy`. "
        f"The {drawn} ragged ones are small irregular trees with tight storage.",
        table(["scenarios", "planner", "mean", "median", "90th percentile", "worst"], rows),
    )


def gap_rows(label: str, scenarios: Iterable[Scenario]) -> Iterator[tuple[str, ...]]:
    others, found = ("refine", "gv", "cloud-only"), []
    for seed, scenario in enumerate(scenarios):
        optimum = plan(scenario, "blp")
        if optimum.status != "optimal":
            sys.exit(f"blp proved no optimum for the {label} scenario with seed {seed}")
        found.append([plan(scenario, name).objective / optimum.objective - 1 for name in others])
    for name, column in zip(others, np.transpose(found), strict=True):
        figures = column.mean(), *np.quantile(column, [0.5, 0.9, 1])
        yield label, name, *(f"{gap:z.2%}" for gap in figures)
