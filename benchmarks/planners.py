"""The planners' speed, memory and quality, as Markdown tables. docs/planners.md has the method.

python benchmarks/planners.py [CASES] [--only commands ratio gaps flapping]
"""

import argparse
import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace
from table import print_table

from controller.planners import plan
from deploy.experiment.inputs.generate import generate
from leafward.cost import CostModel
from leafward.model import Caller, Scenario
from leafward.scenario import load, to_document

MIXES = ("er", "sr", "mix")
REPLAN_EVERY_S, WINDOW_S, WARM_UP_S, DURATION_S = 2, 32, 60, 300


class Row(NamedTuple):
    case: str
    planner: str
    recipe: dict
    """How to generate the case, or its like where the cases folder has no file of that name."""
    whole_s: float | None = None
    memory_mb: float | None = None
    solve_s: float | None = None

    def target(self) -> str:
        limits = (self.whole_s, "s"), (self.memory_mb, "MB"), (self.solve_s, "s of solving")
        return ", ".join(f"{limit:g} {unit}" for limit, unit in limits if limit)


def rows() -> list[Row]:
    hundreds = {"functions": 100, "collections": 100}
    dense = {"branching": 32, "clients": 2_000, **hundreds}
    huge = {"branching": 100, "clients": 20_000, "functions": 1_000, "collections": 1_000}
    return [
        *(
            Row(f"n10101-{mix}", planner, {"branching": 100, "mix": mix}, *limits)
            for (planner, limits), mix in product([("blp", (5, 500)), ("gv", (3, 300))], MIXES)
        ),
        *(Row(f"n111-{mix}", "blp", {"mix": mix, **hundreds}, solve_s=0.2) for mix in MIXES),
        Row("n111-er-alpha1-free", "blp", {"mix": "er", "alpha": 1, "cloud_copy": False}, 10),
        Row("n1057-dense", "blp", dense, 15),
        Row("n1057-dense", "refine", dense, 3),
        Row("n10101-20000-clients", "refine", huge, 60, 2_000),
        *(
            Row(f"n13-10000-{many}", planner, {"branching": 3, many: 10_000}, 3)
            for many, planner in product(["functions", "collections"], ["blp", "gv"])
        ),
    ]


def generated(cloud_copy: bool = True, **recipe) -> Scenario:
    return replace(generate(**recipe), cloud_copy=cloud_copy)


def write_case(path: Path, recipe: dict) -> None:
    path.write_text(json.dumps(to_document(generated(**recipe))))


def table(header: str, lines) -> None:
    print()
    print_table(header.split(" | "), lines)


def run_command(path: Path, planner: str) -> tuple[float, float, float, float, str]:
    """Wall time, CPU time, peak MB, solving time and status of one `leafward plan`."""
    command = [sys.executable, "-m", "deploy", "plan", path, "--planner", planner, "--json"]
    started = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
        wall_s = time.perf_counter() - started
    if status:
        raise SystemExit(f"{planner} failed on {path.name}")
    result = json.loads(output)
    peak_mb = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e6
    return wall_s, usage.ru_utime + usage.ru_stime, peak_mb, result["solve_s"], result["status"]


def measure(row: Row, cases: Path | None, scratch: Path, repeats: int) -> list:
    path, name = (cases or scratch) / f"{row.case}.json", f"{row.case}.json"
    if path.parent == scratch or not path.exists():
        path, name = scratch / path.name, f"{row.case} (generated)"
        # In another process: a child's peak memory starts from its parent's.
        with ProcessPoolExecutor(1) as pool:
            pool.submit(write_case, path, row.recipe).result()
    *figures, statuses = zip(*(run_command(path, row.planner) for _ in range(repeats)), strict=True)
    wall_s, cpu_s, peak_mb, solve_s = map(statistics.median, figures)
    limits = (wall_s, row.whole_s), (peak_mb, row.memory_mb), (solve_s, row.solve_s)
    met = all(value <= limit for value, limit in limits if limit)
    met &= row.planner != "blp" or set(statuses) == {"optimal"}
    measured = f"{wall_s:.2f}", f"{cpu_s:.2f}", f"{solve_s:.2f}", f"{peak_mb:.0f}"
    return [name, row.planner, statuses[0], *measured, row.target(), "yes" if met else "NO"]


def commands(arguments: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        table(
            "case | planner | status | whole s | CPU s | solving s | peak MB | target | met",
            (measure(row, arguments.cases, Path(scratch), arguments.repeats) for row in rows()),
        )


def ratio(arguments: argparse.Namespace) -> None:
    scenario = generated(branching=7, mix="er")
    reduced = [plan(scenario, "blp") for _ in range(arguments.repeats)]
    reduced_s = statistics.median(each.solve_s for each in reduced)
    literal = plan(scenario, "blp", formulation="literal")
    objectives = f"{literal.objective:.7f}", f"{reduced[0].objective:.7f}"
    times = f"{literal.solve_s:.2f}", f"{reduced_s:.3f}", f"{literal.solve_s / reduced_s:.0f}"
    table(
        "case | literal objective | reduced objective | literal s | reduced s | ratio (target 100)",
        [["57 nodes, eventual", *objectives, *times]],
    )


def study_cases(cases: Path | None) -> dict[str, list[Scenario]]:
    kinds = list(product((3, 5, 10), MIXES, (0.01, 1), (True, False)))
    groups = {"generated": []}
    for seed in range(100):
        branching, mix, alpha, cloud_copy = kinds[seed % len(kinds)]
        recipe = {"branching": branching, "mix": mix, "alpha": alpha, "seed": seed}
        groups["generated"].append(generated(cloud_copy, **recipe))
    if cases:
        with (cases / "optima.csv").open() as file:
            groups["cases folder"] = [load(cases / row["case"]) for row in csv.DictReader(file)]
    return groups


def gaps(arguments: argparse.Namespace) -> None:
    lines, planners = [], ("refine", "gv", "cloud-only")
    for group, scenarios in study_cases(arguments.cases).items():
        found = np.array([[plan(s, p).objective for p in ("blp", *planners)] for s in scenarios])
        for column, planner in enumerate(planners, 1):
            gap = found[:, column] / found[:, 0] - 1
            beaten = int((found[:, column] < found[:, 1]).sum())
            spread = (f"{each:z.2%}" for each in np.quantile(gap, [0.5, 0.9, 1]))
            lines.append([f"{group} ({len(scenarios)})", planner, *spread, beaten])
    table("scenarios | planner | median gap | 90th percentile | worst | beats refine", lines)


def copied_mb(costs: CostModel, before: dict, after: dict) -> float:
    """Summed over links, with each new replica copied from the nearest that there already is."""
    total = 0.0
    for name, nodes in after.items():
        holders = list(before[name])
        for node in nodes:
            hops = min(len(costs.tree.route(holder, node)) for holder in holders)
            total += hops * costs.collections[name].size_mb
            holders.append(node)
    return total


def replay(scenario: Scenario, planner: str, seed: int) -> tuple[float, float, float]:
    """Re-plan from noisy counts. After the warm-up: MB copied, mean latency and mean MB stored."""
    truth, rng = CostModel(scenario), np.random.default_rng(seed)
    rates = np.array([client.rate for client in scenario.clients])
    window = deque(maxlen=WINDOW_S // REPLAN_EVERY_S)
    current, samples = plan(scenario, "cloud-only"), []
    for now_s in range(REPLAN_EVERY_S, DURATION_S + 1, REPLAN_EVERY_S):
        window.append(rng.poisson(rates * REPLAN_EVERY_S))
        seen = zip(scenario.clients, np.mean(window, axis=0) / REPLAN_EVERY_S, strict=True)
        clients = tuple(Caller(each.function, each.node, float(rate)) for each, rate in seen)
        before, observed = current, replace(scenario, clients=clients)
        current = plan(observed, planner, current=before, elapsed_s=REPLAN_EVERY_S)
        if now_s > WARM_UP_S:
            # A call that the plan does not cover gets the best route to the plan's replicas.
            calls = (*truth.complete(current.replicas, current.leaders).schedule, *current.schedule)
            schedule = tuple({(each.function, each.source): each for each in calls}.values())
            _, latency, stored_mb = truth.score(replace(current, schedule=schedule))
            samples.append(
                (copied_mb(truth, before.replicas, current.replicas), latency, stored_mb)
            )
    moved_mb, latency, stored_mb = np.array(samples).T
    return moved_mb.sum(), latency.mean() / rates.sum(), stored_mb.mean()


def flapping(arguments: argparse.Namespace) -> None:
    def line(branching: int, mix: str, seed: int) -> list:
        scenario = generated(branching=branching, mix=mix, seed=seed)
        gv, refine = (replay(scenario, planner, seed) for planner in ("gv", "refine"))
        pairs = (f"{ours:.1f} / {theirs:.1f}" for ours, theirs in zip(refine, gv, strict=True))
        return [f"{len(scenario.nodes)} nodes, {mix}", *pairs, f"{refine[0] / gv[0]:.0%}"]

    table(
        "refine / gv | MB copied | mean ms | MB stored | share copied (target 25%)",
        (line(*kind, seed) for seed, kind in enumerate(product((3, 10), MIXES))),
    )


def main() -> None:
    parts = {part.__name__: part for part in (commands, ratio, gaps, flapping)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="?", type=Path, help="a folder of scenarios and optima.csv")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--repeats", type=int, default=3, help="times are the median of so many")
    arguments = parser.parse_args()
    if arguments.cases and not (arguments.cases / "optima.csv").is_file():
        parser.error(f"{arguments.cases} has no optima.csv")
    if arguments.repeats < 1:
        parser.error("--repeats must be at least 1")
    for name, part in parts.items():
        if name in arguments.only:
            part(arguments)


if __name__ == "__main__":
    main()
