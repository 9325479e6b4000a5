"""The points of the paper's four studies, and how much of each to run."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product

from msgspec import Struct

from deploy.operate.defaults import DEFAULT_REPLAN_EVERY_S

STUDIES = ("rq1", "rq2", "rq3", "rq4")
MIXES = ("er", "sr", "mix")
SWEEPS = ("nodes", "functions", "collections")
ALPHAS = (1.0, 0.01)
BIN_S = 12.0
MANY_NODES = 111

TIMED = ("blp-literal", "blp", "gv", "refine")
JUDGED = ("gv", "av", "cloud-only", "cloud-data", "refine", "adaptive")
DECENTRALISED = ("av", "adaptive")
CENTRALISED = {
    "blp-0.2s": ("blp", 0.2),
    "blp-10s": ("blp", 10.0),
    "gv": ("gv", None),
    "refine": ("refine", None),
}
"""Each with its planner and its time limit."""


class Snapshot(Struct, frozen=True, kw_only=True, tag=True):
    """One method's placement for one fixed demand: a point of RQ1 or RQ2."""

    method: str
    mix: str
    alpha: float
    seed: int
    branching: int = 3
    functions: int = 10
    collections: int = 10


class Timeline(Struct, frozen=True, kw_only=True, tag=True):
    """One simulated run: a point of RQ3 or RQ4."""

    method: str
    mix: str
    moving: bool
    seed: int
    branching: int
    duration_s: float
    free_moves: bool = False
    replan_every_s: float = 0.0


Point = Snapshot | Timeline
Labelled = tuple[dict[str, object], Point]
"""A point, with the columns that place it in its study's table."""


@dataclass(frozen=True, kw_only=True)
class Extent:
    """The defaults are the paper's sizes."""

    seeds: int = 10
    judged_seeds: int = 50
    """RQ2's, but for simulations of more than `MANY_NODES`. Ten cannot tell most of its claims."""
    first_seed: int = 0
    point_limit_s: float = 600.0
    timed_branchings: tuple[int, ...] = (3, 10, 32, 100)
    timed_counts: tuple[int, ...] = (10, 100, 1000, 10_000)
    judged_branchings: tuple[int, ...] = (3, 10, 32, 100)
    judged_counts: tuple[int, ...] = (10, 100, 1000, 10_000)
    run_branching: int = 10
    run_duration_s: float = 240.0
    replan_every_s: float = DEFAULT_REPLAN_EVERY_S

    def seeds_of(self, study: str) -> range:
        count = self.judged_seeds if study == "rq2" else self.seeds
        return range(self.first_seed, self.first_seed + count)

    def limit_s(self, point: Point) -> float:
        """A run may spend all of its simulated time solving, so it gets that time on top."""
        return self.point_limit_s + (point.duration_s if isinstance(point, Timeline) else 0)

    def points(self, study: str) -> list[Labelled]:
        static, moving = partial(self._runs, moving=False), partial(self._runs, moving=True)
        of_seed: dict[str, Callable[[int], Iterator[Labelled]]] = {
            "rq1": self._timed,
            "rq2": self._judged,
            "rq3": static,
            "rq4": moving,
        }
        return [labelled for seed in self.seeds_of(study) for labelled in of_seed[study](seed)]

    def _timed(self, seed: int) -> Iterator[Labelled]:
        return _sweeps(TIMED, 1.0, seed, self.timed_branchings, self.timed_counts)

    def _judged(self, seed: int) -> Iterator[Labelled]:
        sizes, is_extra = (
            (self.judged_branchings, self.judged_counts),
            seed not in self.seeds_of("rq1"),
        )
        for alpha in ALPHAS:
            for labels, point in _sweeps(("blp", *JUDGED), alpha, seed, *sizes):
                is_slow = point.method in DECENTRALISED and _nodes(point.branching) > MANY_NODES
                if not (is_extra and is_slow):
                    yield labels, point

    def _runs(self, seed: int, *, moving: bool) -> Iterator[Labelled]:
        for mix, method, moves in product(MIXES, (*CENTRALISED, *DECENTRALISED), ("free", "paid")):
            # AV and adaptive always pay for their moves, so one run serves under both labels.
            planned = method in CENTRALISED
            yield (
                {"moves": moves, "mix": mix, "method": method, "seed": seed},
                Timeline(
                    method=method,
                    mix=mix,
                    moving=moving,
                    seed=seed,
                    branching=self.run_branching,
                    duration_s=self.run_duration_s,
                    free_moves=planned and moves == "free",
                    replan_every_s=self.replan_every_s if planned else 0.0,
                ),
            )


FULL = Extent()
QUICK = replace(
    FULL,
    seeds=1,
    judged_seeds=1,
    point_limit_s=12.0,
    timed_counts=(10, 10_000),
    judged_branchings=(3, 10),
    judged_counts=(10, 10_000),
    run_duration_s=120.0,
    replan_every_s=8.0,
)


def _nodes(branching: int) -> int:
    return 1 + branching + branching**2


def _sweeps(
    methods: tuple[str, ...],
    alpha: float,
    seed: int,
    branchings: tuple[int, ...],
    counts: tuple[int, ...],
) -> Iterator[tuple[dict[str, object], Snapshot]]:
    sizes = [
        *(("nodes", _nodes(b), {"branching": b}) for b in branchings),
        *((sweep, n, {sweep: n}) for sweep in ("functions", "collections") for n in counts),
    ]
    for (sweep, size, varied), mix, method in product(sizes, MIXES, methods):
        point = Snapshot(method=method, mix=mix, alpha=alpha, seed=seed, **varied)
        place = {"alpha": alpha, "sweep": sweep, "size": size}
        yield {**place, "mix": mix, "method": method, "seed": seed}, point
