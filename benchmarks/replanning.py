"""Whether re-planning harms a live tree, and how much data `refine` moves beside `gv`.

python benchmarks/replanning.py [live|steady] [--planners blp,gv] [--duration 40] [--seeds 5]
"""

import argparse
import time
from collections import Counter
from pathlib import Path
from statistics import fmean
from tempfile import TemporaryDirectory

import msgspec
from msgspec.structs import replace
from table import print_header, print_row

from controller.rounds import Controller
from controller.survey import Survey
from deploy.experiment.inputs.generate import built_in, generate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.load.drive import drive
from deploy.experiment.load.target import Target
from deploy.experiment.load.workload import Workload
from deploy.experiment.results import RunResult
from deploy.experiment.sim.run import simulate
from deploy.operate.admin.client import Admin
from deploy.operate.backends.local import LocalBackend
from deploy.operate.machine.interrupts import interruptible
from deploy.operate.record import Options
from leafward.model import CONTROLLER, Fault, Scenario
from leafward.values import unpack

Row = tuple[str, ...]

RATE = 30.0
PATIENCE_S = 20.0
STEADY_S = 240.0
WARM_UP_S = 60.0


def live(scenario: Scenario, planner: str, duration_s: float) -> Row:
    """The controller is killed a third of the way through, and restarted half way."""
    faults = Fault(duration_s / 3, "kill", CONTROLLER), Fault(duration_s / 2, "restart", CONTROLLER)
    scenario = replace(scenario, faults=faults)
    with TemporaryDirectory() as folder, interruptible():
        backend = LocalBackend(state_dir := Path(folder) / "state")
        try:
            backend.up(scenario, Options(policy=planner))
            load = Workload(duration_s=duration_s, rate=RATE).plan(scenario, seed=1)
            result, admin = drive(Target.open(state_dir), load), Admin.open(state_dir)
            backend.inject(Fault(0, "kill", CONTROLLER))
            plans = admin.state(admin.root)["counters"]["plan"]["version"]
            return (
                f"`{planner}`",
                f"{plans}",
                f"{len(result.faults)} of {len(faults)}",
                f"{sum(not each.ok for each in result.calls)} of {len(result.calls):,}",
                placement(admin, planner),
                writes(admin, result),
            )
        finally:
            backend.down(wipe=True)


def placement(admin: Admin, planner: str) -> str:
    """Plays one last round from here, so as to have the plan that the agents are held to."""
    controller = Controller(planner)
    orders = controller.decide(Survey(admin.get(admin.root, "survey/demand").json()), 0.0)
    admin.post(admin.root, "plan", msgspec.msgpack.encode(orders))
    plan = controller.plan
    assert plan is not None
    wanted = {
        (name, node, plan.leaders.get(name) == node)
        for name, nodes in plan.replicas.items()
        for node in nodes
    }
    deadline = time.monotonic() + PATIENCE_S
    while True:
        found = {
            (name, node, replica["leader"])
            for node, report in admin.survey().items()
            for name, replica in report["replicas"].items()
        }
        if found == wanted or time.monotonic() > deadline:
            return f"{len(found ^ wanted)} of {len(wanted)}"
        time.sleep(0.5)


def writes(admin: Admin, result: RunResult) -> str:
    """A synthetic writer adds one to its client's key in each collection that it writes."""
    written = {function.name: function.writes for function in result.scenario.functions}
    wanted = Counter(
        (name, f"client-{each.call.payload['client']}")
        for each in result.calls
        if each.ok
        for name in written[each.call.function]
    )
    deadline = time.monotonic() + PATIENCE_S
    while True:
        found: Counter[tuple[str, str]] = Counter()
        for name in {name for name, _ in wanted}:
            values = admin.contents(admin.root, name).items()
            found.update({(name, k): unpack(v) for k, v in values if k.startswith("client-")})
        if found == wanted or time.monotonic() > deadline:
            return f"{(wanted - found).total()} and {(found - wanted).total()} of {wanted.total()}"
        time.sleep(0.5)


def steady(scenario: Scenario, planner: str, seed: int) -> tuple[float, float]:
    """The MB moved after the first minute, and the mean latency of all calls."""
    calls = plan_calls(scenario, STEADY_S, seed)
    result = simulate(
        scenario, calls, policy=planner, seed=seed, duration_s=STEADY_S, solve_time_s=0.1
    )
    assert all(each.ok for each in result.calls)
    moved = {s.at_s: s.copied_mb + s.fetched_mb + s.updates_mb for s in result.samples}
    return moved[STEADY_S] - moved[WARM_UP_S], fmean(each.latency_ms for each in result.calls)


def compare(branching: int, seed: int) -> Row:
    scenario = generate(branching=branching, clients=branching**2, seed=seed)
    (gv_mb, gv_ms), (mb, ms) = (steady(scenario, planner, seed) for planner in ("gv", "refine"))
    share = f"{mb / gv_mb:.0%}" if gv_mb else "-"
    return f"{seed}", f"{gv_mb:.1f}", f"{mb:.1f}", share, f"{gv_ms:.1f}", f"{ms:.1f}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=("live", "steady"), help="default: both")
    parser.add_argument("--planners", default="blp,gv", help="for the live tree")
    parser.add_argument("--duration", type=float, default=40, help="seconds of live load")
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--branching", type=int, help="for a tree of another size")
    arguments = parser.parse_args()
    if arguments.part != "steady":
        scenario = generate(branching=arguments.branching) if arguments.branching else built_in()
        checks = "failed calls", "replicas off the plan", "writes lost and doubled"
        print_header("planner", "plans", "faults played", *checks)
        for planner in arguments.planners.split(","):
            print_row(live(scenario, planner, arguments.duration))
        print()
    if arguments.part != "live":
        moved = "`gv` MB", "`refine` MB", "share (target: 25%)"
        print_header("seed", *moved, "`gv` mean ms", "`refine` mean ms")
        for seed in range(1, arguments.seeds + 1):
            print_row(compare(arguments.branching or 10, seed))


if __name__ == "__main__":
    main()
