"""What the built-in 111-node tree costs as local processes, and how true its links are.

python benchmarks/tree.py [--branching 10] [--idle 40]
"""

import argparse
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
from table import print_table

from deploy.experiment.inputs.generate import built_in, generate
from deploy.operate.admin.client import Admin
from deploy.operate.admin.readiness import round_trips_ms
from deploy.operate.backends.local import LocalBackend
from deploy.operate.machine.interrupts import interruptible
from deploy.operate.record import Options
from leafward.model import MB, Scenario
from leafward.tree import Tree, transfer_ms

Row = tuple[str, str, str]


def memory(agents: list[psutil.Process]) -> Row:
    total_mb = sum(agent.memory_full_info().pss for agent in agents) / MB
    return "Memory, sum of PSS", f"{total_mb:,.0f} MB", "4,000 MB"


def idle(agents: list[psutil.Process], duration_s: float) -> Row:
    def used_s() -> float:
        return sum(sum(agent.cpu_times()[:2]) for agent in agents)

    before = used_s()
    time.sleep(duration_s)
    share = (used_s() - before) / duration_s
    return f"Idle CPU over {duration_s:g} s", f"{share:.1%} of one core", "10%"


def round_trips(admin: Admin, tree: Tree) -> list[Row]:
    wanted = {name: 2 * node.latency_ms for name, node in tree.nodes.items() if node.parent}
    measured = round_trips_ms(admin, wanted, samples=9, at_once=4)
    errors = [abs(measured[name] - want) for name, want in wanted.items()]
    return [
        ("Round trip against its setting, median link", f"{median(errors):.2f} ms off", ""),
        (f"The same, worst of {len(errors)} links", f"{max(errors):.2f} ms off", "2 ms"),
    ]


def transfer(admin: Admin, tree: Tree) -> Row:
    edge = next(node for name, node in tree.nodes.items() if tree.tier(name) == "edge")
    model_ms = edge.latency_ms + transfer_ms(1, edge.bandwidth_mbps)
    took_ms = median(admin.probe(edge.name, 1, bulk_mb=1)["bulk_ms"] for _ in range(5))
    figure = f"{took_ms:.1f} ms for {model_ms:.1f} ms: {took_ms / model_ms - 1:+.1%}"
    return "1 MB over an edge link against the model", figure, "15%"


def measure(scenario: Scenario, state_dir: Path, idle_s: float) -> list[Row]:
    backend, tree = LocalBackend(state_dir), Tree(scenario.nodes)
    try:
        began = time.perf_counter()
        deployment = backend.up(scenario, Options())
        ready_s = time.perf_counter() - began
        agents = [psutil.Process(member.pid) for member in deployment.nodes.values()]
        admin = Admin.open(state_dir)
        return [
            (f"`up` of {len(agents)} nodes, with its check of links", f"{ready_s:.1f} s", "15 s"),
            idle(agents, idle_s),
            memory(agents),
            *round_trips(admin, tree),
            transfer(admin, tree),
        ]
    finally:
        backend.down(wipe=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--branching", type=int, help="for a tree of another size")
    parser.add_argument("--idle", type=float, default=40, help="seconds; an epoch is 32")
    arguments = parser.parse_args()
    scenario = generate(branching=arguments.branching) if arguments.branching else built_in()
    with TemporaryDirectory() as folder, interruptible():
        rows = measure(scenario, Path(folder) / "state", arguments.idle)
    print_table(["measure", "result", "target"], rows)


if __name__ == "__main__":
    main()
