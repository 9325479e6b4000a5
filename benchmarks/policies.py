"""`adaptive` against the other policies, in the simulator. Exits with 1 if it misses a target.

python benchmarks/policies.py [--seeds 10] [--planners blp,gv,refine] [--cache FILE] [SCENARIO ...]

Each figure is the median over the seeds of a run's mean. Each SCENARIO is run as it is and with a
tenth of its storage.
"""

import argparse
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median

from table import print_header, print_row
from trials import Cache, Figures, Setup, open_cache, trial

PAPER = tuple(Setup(mix, moving) for mix in ("er", "sr", "mix") for moving in (False, True))
HARDER = (
    Setup(storage_share=0.1),
    Setup(moving=True, storage_share=0.1),
    Setup(writer_share=0.8),
    Setup(moving=True, writer_share=0.8),
)
TITLES = "Set-up", "All calls, ms", "Read-only, ms", "Moved, MB"
ALLOWANCE_MS = 1.0

Measure = Callable[[Setup, str], Figures]


def medians(seeds: range, cache: Cache, setup: Setup, policy: str) -> Figures:
    runs = [trial(setup, policy, seed, cache) for seed in seeds]
    middle = Figures(*map(median, zip(*runs, strict=True)))
    return middle._replace(failed=sum(run.failed for run in runs))


def pairs(ours: Figures, av: Figures) -> tuple[str, str, str]:
    return (
        f"{ours.excess_ms:.2f} / {av.excess_ms:.2f}",
        f"{ours.read_only_ms:.2f} / {av.read_only_ms:.2f}",
        f"{ours.moved_mb:.0f} / {av.moved_mb:.0f}",
    )


def verdict(targets: dict[str, bool]) -> str:
    missed = [name for name, met in targets.items() if not met]
    return "missed: " + ", ".join(missed) if missed else "met"


def paper_row(setup: Setup, planners: list[str], measure: Measure) -> bool:
    ours, av = measure(setup, "adaptive"), measure(setup, "av")
    others_ms = [measure(setup, planner).excess_ms for planner in planners]
    targets = {
        "read-only at most half of av's": ours.read_only_ms <= av.read_only_ms / 2,
        "below av": ours.excess_ms < av.excess_ms,
        "near the best": all(ours.excess_ms <= ms + ALLOWANCE_MS for ms in others_ms),
        "at most twice the data": ours.moved_mb <= 2 * av.moved_mb,
        "no failed call": not ours.failed,
    }
    print_row((setup, *pairs(ours, av), *(f"{ms:.2f}" for ms in others_ms), verdict(targets)))
    return all(targets.values())


def harder_row(setup: Setup, measure: Measure) -> bool:
    ours, av = measure(setup, "adaptive"), measure(setup, "av")
    targets = {
        "no worse than av": ours.excess_ms <= av.excess_ms,
        "no more failed calls": ours.failed <= av.failed,
    }
    print_row((setup, *pairs(ours, av), verdict(targets)))
    return all(targets.values())


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", type=Path, metavar="SCENARIO")
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--first-seed", type=int, default=0, help="tuning uses 100 and up")
    parser.add_argument("--planners", default="blp,gv,refine", help="may be empty")
    parser.add_argument("--cache", type=Path, help="keep each run's figures here, to resume")
    options = parser.parse_args()
    planners = [name for name in options.planners.split(",") if name]
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    files = [Setup(file=f, storage_share=share) for f in options.scenarios for share in (1.0, 0.1)]
    with open_cache(options.cache) as cache:
        measure = partial(medians, seeds, cache)
        print("Mean excess latency and data moved, as adaptive / av.\n")
        print_header(*TITLES, *(f"{name}, ms" for name in planners), "Targets")
        met = [paper_row(setup, planners, measure) for setup in PAPER]
        print()
        print_header(*TITLES, "Targets")
        met += [harder_row(setup, measure) for setup in (*HARDER, *files)]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
