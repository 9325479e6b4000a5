"""What the built-in tree costs as local processes, how true its links are, and what it bears."""

import csv
import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
from page import Figures
from table import table

from deploy.experiment.inputs.generate import generate
from deploy.operate.admin.client import Admin
from deploy.operate.admin.readiness import round_trips_ms
from deploy.operate.backends.local import LocalBackend
from deploy.operate.record import Options
from leafward.model import MB, Scenario
from leafward.scenario import dump
from leafward.tree import Tree, transfer_ms

Row = tuple[str, str]
RATE = 400


@contextmanager
def started(scenario: Scenario) -> Iterator[tuple[Path, list[psutil.Process]]]:
    """The state folder, and the agents."""
    with TemporaryDirectory() as folder:
        backend = LocalBackend(state_dir := Path(folder) / "state")
        try:
            members = backend.up(scenario, Options()).nodes.values()
            yield state_dir, [psutil.Process(member.pid) for member in members]
        finally:
            backend.down(wipe=True)


def used_s(agents: list[psutil.Process]) -> float:
    return sum(sum(agent.cpu_times()[:2]) for agent in agents)


def idle(agents: list[psutil.Process], duration_s: float) -> Row:
    before = used_s(agents)
    time.sleep(duration_s)
    share = (used_s(agents) - before) / duration_s
    return f"Idle CPU over {duration_s:g} s", f"{share:.1%} of one core"


def round_trips(admin: Admin, tree: Tree) -> Row:
    wanted = {name: 2 * node.latency_ms for name, node in tree.nodes.items() if node.parent}
    measured = round_trips_ms(admin, wanted, samples=9, at_once=4)
    errors = [abs(measured[name] - want) for name, want in wanted.items()]
    off = f"median {median(errors):.2f} ms, worst {max(errors):.2f} ms"
    return "A link's round trip, off its setting by", off


def transfer(admin: Admin, tree: Tree) -> Row:
    edge = next(node for name, node in tree.nodes.items() if tree.tier(name) == "edge")
    model_ms = edge.latency_ms + transfer_ms(1, edge.bandwidth_mbps)
    took_ms = median(admin.probe(edge.name, 1, bulk_mb=1)["bulk_ms"] for _ in range(5))
    return "1 MB over an edge link", f"{took_ms:.1f} ms; {model_ms:.1f} ms by the model"


def processes(tiny: bool) -> Figures:
    scenario, idle_s = (generate(branching=1), 1) if tiny else (generate(), 35)
    tree, began = Tree(scenario.nodes), time.perf_counter()
    with started(scenario) as (state_dir, agents):
        ready = f"{time.perf_counter() - began:.1f} s"
        idling, admin = idle(agents, idle_s), Admin.open(state_dir)
        memory = f"{sum(agent.memory_full_info().pss for agent in agents) / MB:,.0f} MB"
        links = round_trips(admin, tree), transfer(admin, tree)
    rows = [("`up`, with its check of links", ready), idling, ("Memory", memory), *links]
    return Figures(
        f"One run of the built-in tree of {len(agents)} agents. Memory is the sum of proportional "
        "set sizes. A round trip is the median of nine, and the transfer of five.",
        table(["measure", "result"], rows),
        f"{len(agents)} agents start as processes in {ready}, and take {memory}",
    )


def leafward(*arguments: object) -> None:
    command = [sys.executable, "-m", "deploy", *map(str, arguments)]
    subprocess.run(command, stdout=subprocess.DEVNULL, check=True)


def mean_excess(results: Path) -> str:
    summary = json.loads((results / "summary.json").read_text())
    if summary["requests"]["failed"]:
        sys.exit(f"calls failed on {summary['on']}")
    return f"{summary['excess_ms']['mean']:.1f} ms"


def cost(state_dir: Path, agents: list[psutil.Process], duration_s: float) -> Row:
    before, out = used_s(agents), state_dir.parent / "steady"
    leafward("load", "--state", state_dir, "--duration", duration_s, "--rate", RATE, "--out", out)
    calls = json.loads((out / "summary.json").read_text())["requests"]["ok"]
    each_ms = 1000 * (used_s(agents) - before) / calls
    return f"All agents' CPU for a call, at {RATE} calls/s", f"{each_ms:.2f} ms"


def capacity(results: Path) -> list[Row]:
    with (results / "ramp.csv").open(encoding="utf-8") as file:
        steps = list(csv.DictReader(file))
    rate = max(float(step["rate"]) for step in steps if step["held"].lower() == "true")
    return [
        ("p99 excess at the first rate", f"{float(steps[0]['excess_p99_ms']):.0f} ms"),
        ("Highest rate that held", f"{rate:,.0f} calls/s"),
    ]


def load(tiny: bool) -> Figures:
    scenario = generate(branching=1 if tiny else 10)
    cold_s, step_s, rate = (2, 0.2, 500) if tiny else (20, 4, 100)
    with started(scenario) as (state_dir, agents):
        file, real, simulated, ramp = (state_dir.parent / n for n in ("s.yaml", "r", "s", "ramp"))
        file.write_text(dump(scenario))
        driving = "load", "--state", state_dir, "--duration"
        leafward(*driving, cold_s, "--out", real)
        spent = cost(state_dir, agents, cold_s)
        leafward(*driving, step_s, "--out", ramp, "--ramp", "--rate", rate)
        leafward("run", file, "--on", "sim", "--duration", cold_s, "--out", simulated)
        rows = [
            ("Mean excess, real agents", mean_excess(real)),
            ("Mean excess, simulated", mean_excess(simulated)),
            spent,
            *capacity(ramp),
        ]
    return Figures(
        f"{len(agents)} agents and the simulator get the same {cold_s} s of calls "
        "under `adaptive`, from a cold start. The agents then get a steady rate, and a "
        "[ramp](load.md#finding-a-trees-limit) from "
        f"{rate} calls/s, in steps of {step_s} s.",
        table(["measure", "result"], rows),
    )
