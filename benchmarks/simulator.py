"""What the simulator costs under av and adaptive."""

import resource
import time
from concurrent.futures import ProcessPoolExecutor
from itertools import product

from page import Figures
from table import table

from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.sim.run import simulate
from leafward.model import MB


def run(policy: str, branching: int, duration_s: float) -> tuple[str, ...]:
    scenario = generate(branching=branching, functions=100, collections=100, clients=branching**2)
    calls = plan_calls(scenario, duration_s, 0)
    began = time.process_time()
    result = simulate(scenario, calls, policy=policy, seed=0, duration_s=duration_s)
    cpu_s = time.process_time() - began
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / MB
    if not all(call.ok for call in result.calls):
        raise RuntimeError(f"calls failed under {policy}")
    size = f"{len(scenario.nodes):,}", f"{duration_s:g}", f"{len(calls):,}"
    return policy, *size, f"{cpu_s:.1f}", f"{peak_mb:.0f}"


def apart(policy: str, branching: int, duration_s: float) -> tuple[str, ...]:
    """In a process of its own, so that its peak memory is its own."""
    with ProcessPoolExecutor(1) as pool:
        return pool.submit(run, policy, branching, duration_s).result()


def simulator(tiny: bool) -> Figures:
    sizes = [(3, 10)] if tiny else [(10, 240), (32, 60)]
    rows = (apart(policy, *size) for size, policy in product(sizes, ("adaptive", "av")))
    return Figures(
        "One run each with seed 0, 100 functions, 100 collections and as many clients as edges.",
        table(["policy", "nodes", "simulated, s", "calls", "CPU, s", "peak MB"], rows),
    )
