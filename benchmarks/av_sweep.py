"""Chooses the constants of AV that the paper does not publish.

python benchmarks/av_sweep.py [--seeds 2]

Each constant in turn is set to the value that gives the lowest mean excess latency, and keeps it
for the rest of the sweep. They act only on strong collections, so every set-up is SR.
"""

import argparse
from statistics import mean

from table import header, row
from trials import DURATION_S, Setup, trial

FIRST_SEED = 100
"""Seeds below this are kept for comparing policies."""
SETUPS = (
    Setup("sr"),
    Setup("sr", moving=True),
    Setup("sr", storage_share=0.1),
    Setup("sr", moving=True, writer_share=0.8),
)
START = {"follower_threshold": 0.1, "mu": 0.1, "decay": 0.5, "leader_threshold": 0.5}
VALUES = {
    "follower_threshold": (0.01, 0.1, 1.0),
    "mu": (0.01, 0.1, 1.0),
    "decay": (0.1, 0.5, 0.9),
    "leader_threshold": (0.1, 0.5, 2.0, 8.0, 32.0),
}
HEARTBEAT_S = 60.0
"""No link fails here, and heartbeats would be half of the simulator's work."""


def score(constants: dict[str, float], seeds: range) -> float:
    tuning = {"heartbeat_s": HEARTBEAT_S, **constants}
    runs = [[trial(setup, "av", seed, DURATION_S, **tuning) for seed in seeds] for setup in SETUPS]
    excess_ms = [mean(run.excess_ms for run in each) for each in runs]
    moved_mb = mean(run.moved_mb for each in runs for run in each)
    figures = (f"{ms:.2f}" for ms in (*excess_ms, mean(excess_ms)))
    values = (f"{value:g}" for value in constants.values())
    print(row((*values, *figures, f"{moved_mb:.0f}")), flush=True)
    return mean(excess_ms)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    options = parser.parse_args()
    seeds = range(FIRST_SEED, FIRST_SEED + options.seeds)
    print(header([*START, *map(str, SETUPS), "Mean excess, ms", "Moved, MB"]))
    best, best_ms = START, score(START, seeds)
    for name, values in VALUES.items():
        for constants in [best | {name: value} for value in values if value != best[name]]:
            if (excess_ms := score(constants, seeds)) < best_ms:
                best, best_ms = constants, excess_ms
    print("\nBest:", ", ".join(f"{name} = {value:g}" for name, value in best.items()))


if __name__ == "__main__":
    main()
