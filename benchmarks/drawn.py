"""`adaptive` against the other policies, on scenarios drawn over wide ranges.

python benchmarks/drawn.py [--first SEED] [--count N]      lists where it does worst
python benchmarks/drawn.py --show SEED                     prints one scenario
"""

import argparse
import json
from concurrent.futures import ProcessPoolExecutor
from math import exp, inf, log
from pathlib import Path
from random import Random
from statistics import fmean, median
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from msgspec.structs import replace
from page import Figures
from table import table
from trials import SOLVE_TIME_S

from deploy.experiment.inputs.schedule import plan_calls
from deploy.experiment.sim.run import simulate
from leafward.scenario import parse

RIVALS = "av", "refine", "cloud-only"
DURATION_S = 90.0
HANDLER = """
def put(ctx, request):
    ctx[request["collection"]][request["key"]] = bytes(request["size"])
"""
Entry = dict[str, Any]


class Draw(Random):
    def spread(self, least: float, most: float) -> float:
        """Evenly over the orders of magnitude."""
        return float(f"{exp(self.uniform(log(least), log(most))):.3g}")

    def chance(self, share: float) -> bool:
        return self.random() < share

    def tree(self, total_mb: float) -> list[Entry]:
        nodes: list[Entry] = [{"name": "n0", "speed": self.spread(1, 2)}]
        depth, has_cores, is_tight = self.random(), self.chance(0.4), self.chance(0.5)
        for index in range(1, self.randint(3, 10)):
            node = {
                "name": f"n{index}",
                "parent": (nodes[-1] if self.chance(depth) else self.choice(nodes))["name"],
                "latency_ms": self.spread(1, 60),
                "bandwidth_mbps": self.spread(10, 1000),
                "speed": self.spread(0.3, 1.5),
                "storage_mb": total_mb * (self.spread(0.2, 1.2) if is_tight else 4),
            }
            nodes.append(node | ({"cores": self.choice((1, 2, 4, 8))} if has_cores else {}))
        return nodes

    def collection(self, index: int) -> Entry:
        is_partitioned = self.chance(0.15)
        return {
            "name": f"c{index}",
            "consistency": self.choice(("strong", "eventual")),
            "partitioned": is_partitioned,
            "size_mb": self.spread(0.001, 0.1) if is_partitioned else self.spread(0.05, 20),
        }

    def function(self, index: int, collections: list[Entry], writers: float) -> Entry:
        first, second = self.choice(collections), self.choice(collections)
        function: Entry = {"name": f"f{index}", "exec_ms": self.spread(1, 400)}
        function["writes" if self.chance(writers) else "reads"] = [first["name"]]
        if second is not first and second["consistency"] == "eventual" and self.chance(0.3):
            function.setdefault("reads", []).append(second["name"])
        if "writes" in function and self.chance(0.3):
            function["handler"] = "app.py:put"
        return function

    def client(self, function: Entry, nodes: list[str], collections: list[Entry]) -> Entry:
        client = {"function": function["name"], "node": self.choice(nodes)}
        client["rate"] = self.spread(0.1, 4)
        if "handler" in function:
            size, key = int(self.spread(100, 100_000)), str(self.randrange(3))
            client["payload"] = {"collection": function["writes"][0], "key": key, "size": size}
        used = {*function.get("reads", ()), *function.get("writes", ())}
        if any(each["partitioned"] and each["name"] in used for each in collections):
            client |= (
                {"partitions": self.randint(1, 20)} if self.chance(0.7) else {"partition": "p"}
            )
        if self.chance(0.3):
            client |= {"moves_to": self.sample(nodes, 2), "move_every_s": self.spread(5, 60)}
        return client

    def document(self) -> Entry:
        collections = [self.collection(index) for index in range(self.randint(1, 5))]
        nodes, writers = self.tree(sum(each["size_mb"] for each in collections)), self.random()
        functions = [self.function(n, collections, writers) for n in range(self.randint(1, 5))]
        places = [node["name"] for node in nodes[1:]]
        count = self.randint(1, 8)
        clients = [self.client(self.choice(functions), places, collections) for _ in range(count)]
        return {
            "nodes": nodes,
            "collections": collections,
            "functions": functions,
            "clients": clients,
        }


class Trial(NamedTuple):
    seed: int
    mean_ms: dict[str, float]
    """By policy. Infinite if a call failed."""

    @property
    def best_ms(self) -> float:
        return min(self.mean_ms[policy] for policy in RIVALS)

    @property
    def shortfall(self) -> float:
        """Over 1 if it is more than 10% and 2 ms behind the best of the others."""
        return self.mean_ms["adaptive"] / (1.1 * self.best_ms + 2)


def trial(seed: int) -> Trial:
    draw, means = Draw(seed), {}
    with TemporaryDirectory() as folder:
        Path(folder, "app.py").write_text(HANDLER)
        scenario = parse(draw.document(), folder=Path(folder))
        calls = plan_calls(scenario, DURATION_S, seed)
        if draw.chance(0.25):  # Each period's calls come in a burst, in its first quarter.
            period_s = draw.spread(2, 30)
            calls = [
                replace(c, planned_s=c.planned_s - 0.75 * (c.planned_s % period_s)) for c in calls
            ]
        for policy in "adaptive", *RIVALS:
            options = {"seed": seed, "duration_s": DURATION_S, "solve_time_s": SOLVE_TIME_S}
            results = simulate(scenario, calls, policy=policy, **options).calls  # type: ignore[arg-type]
            means[policy] = fmean([each.latency_ms if each.ok else inf for each in results] or [0])
    return Trial(seed, means)


def compare(seeds: range, listed: int) -> Figures:
    with ProcessPoolExecutor() as pool:
        trials = sorted(pool.map(trial, seeds), key=lambda each: -each.shortfall)
    close = sum(each.shortfall <= 1 for each in trials)
    ratio = median(each.mean_ms["adaptive"] / each.best_ms for each in trials if each.best_ms)
    to_cloud = max(t.mean_ms["adaptive"] / t.mean_ms["cloud-only"] for t in trials if t.best_ms)
    rows = ((str(t.seed), *(f"{ms:.1f}" for ms in t.mean_ms.values())) for t in trials[:listed])
    return Figures(
        f"Mean latency in ms on {len(seeds)} scenarios that `benchmarks/drawn.py` draws from seed "
        f"{seeds[0]} on, simulated for {DURATION_S:g} s from a cold start. They vary depth, "
        "speeds, bandwidth, storage, cores, sizes, running times, writers, mobility, bursts and "
        f"partitions. `adaptive` was within 10% and 2 ms of the best other policy on {close}, and "
        f"its median was {ratio:.2f} of the best's. At worst it took {to_cloud:.2f} of "
        "cloud-only's time. It did worst on these:",
        table(["seed", "adaptive", *RIVALS], rows),
    )


def drawn(tiny: bool) -> Figures:
    return compare(range(1), 1) if tiny else compare(range(2000, 2200), 5)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0)
    parser.add_argument("--count", type=int, default=40)
    parser.add_argument("--show", type=int, metavar="SEED")
    arguments = parser.parse_args()
    if arguments.show is not None:
        print(json.dumps(Draw(arguments.show).document(), indent=1))
    else:
        figures = compare(range(arguments.first, arguments.first + arguments.count), 12)
        print(*figures[:2], sep="\n\n")
