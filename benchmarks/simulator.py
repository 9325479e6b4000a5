"""What the simulator costs under av and adaptive. Exits with 1 if it misses a target.

python benchmarks/simulator.py [--policies av,adaptive] [--branching 100]

Each run has a process of its own, so that its peak memory is its own. Times are CPU seconds, from
the first node's start to the last reply.
"""

import argparse
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from table import print_header, print_row

from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.sim.run import simulate

MAX_RSS_PER_GB = 1e9 if sys.platform == "darwin" else 1e9 / 1024


class Cost(NamedTuple):
    nodes: int
    calls: int
    failed: int
    cpu_s: float
    peak_gb: float


def run(policy: str, branching: int, duration_s: float, mean_rate: float) -> Cost:
    scenario = generate(
        branching=branching,
        functions=100,
        collections=100,
        clients=branching**2,
        mean_rate=mean_rate,
    )
    calls = plan_calls(scenario, duration_s, 0)
    began = time.process_time()
    result = simulate(scenario, calls, policy=policy, seed=0, duration_s=duration_s)
    cpu_s = time.process_time() - began
    peak_gb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / MAX_RSS_PER_GB
    failed = sum(not call.ok for call in result.calls)
    return Cost(len(scenario.nodes), len(calls), failed, cpu_s, peak_gb)


def apart(policy: str, branching: int, duration_s: float, mean_rate: float = 0.1) -> Cost:
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(run, policy, branching, duration_s, mean_rate).result()


def report(policy: str, duration_s: float, cost: Cost, target: str, met: bool) -> bool:
    met = met and not cost.failed
    size = f"{cost.nodes:,}", f"{duration_s:g} s", f"{cost.calls:,}", cost.failed
    spent = f"{cost.cpu_s:.1f} s", f"{cost.peak_gb:.2f} GB"
    print_row((policy, *size, *spent, target, "met" if met else "missed"))
    return met


def measure(policy: str, branching: int) -> bool:
    small = apart(policy, 10, 240)
    met = report(policy, 240, small, "5 s", small.cpu_s <= 5)
    busy = apart(policy, 10, 240, mean_rate=1.0)
    ratio = busy.cpu_s / small.cpu_s
    met &= report(policy, 240, busy, f"12 × the row above; is {ratio:.1f} ×", ratio <= 12)
    large = apart(policy, branching, 60)
    return (
        report(policy, 60, large, "120 s, 4 GB", large.cpu_s <= 120 and large.peak_gb <= 4) and met
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policies", default="av,adaptive")
    parser.add_argument("--branching", type=int, default=100, help="of the large tree")
    options = parser.parse_args()
    print_header("Policy", "Nodes", "Simulated", "Calls", "Failed", "CPU", "Memory", "Target", "")
    met = [measure(policy, options.branching) for policy in options.policies.split(",")]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
