"""The policies against each other, in the simulator."""

from concurrent.futures import ProcessPoolExecutor
from itertools import product
from statistics import median

from page import Figures
from table import table
from trials import DURATION_S, SOLVE_TIME_S, Outcome, Setup, trial

STATIC, MOVING = Setup(), Setup(moving=True)
HARDER = Setup(moving=True, storage_share=0.1), Setup(moving=True, writer_share=0.8)
CASES = (
    *product((STATIC, MOVING), ("adaptive", "av", "refine", "blp", "gv")),
    *product(HARDER, ("adaptive", "av")),
)


def policies(tiny: bool) -> Figures:
    seeds, duration_s = (range(1), 4.0) if tiny else (range(3), DURATION_S)
    pool = ProcessPoolExecutor()
    try:
        runs = {case: [pool.submit(trial, *case, s, duration_s) for s in seeds] for case in CASES}
        outcomes = {case: [run.result() for run in each] for case, each in runs.items()}
    finally:
        pool.shutdown(cancel_futures=True)
    middle = {
        case: Outcome(*map(median, zip(*each, strict=True))) for case, each in outcomes.items()
    }
    failed = sum(run.failed for each in outcomes.values() for run in each)
    rows = (
        (*case, f"{each.excess_ms:.1f}", f"{each.read_only_ms:.1f}", f"{each.moved_mb:.0f}")
        for case, each in middle.items()
    )
    return Figures(
        "Mean [excess latency](load.md#how-calls-are-made) on the paper's workload, simulated for "
        f"{duration_s:g} s from a cold start: 111 nodes, 100 functions and 100 collections, half "
        f"of them strong. Planners are charged {SOLVE_TIME_S:g} s a plan. Medians of seeds 0 to "
        f"{seeds[-1]}; constants were tuned on seeds from 100. In all, {failed} calls failed.",
        table(["clients", "policy", "all calls, ms", "read-only, ms", "moved, MB"], rows),
        f"In the simulator, a call takes {middle[STATIC, 'adaptive'].excess_ms:.1f} ms more than "
        f"the least possible under `adaptive`, and {middle[STATIC, 'av'].excess_ms:.1f} ms more "
        "under the paper's `av`",
    )
