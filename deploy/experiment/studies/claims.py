"""Each figure and ranking that the paper's evaluation states, as a test of a study's table."""

from collections.abc import Iterator

from deploy.experiment.studies.checks import (
    Check,
    Claim,
    Quantity,
    about,
    above,
    alike,
    below,
    between,
    level,
    near,
    unfinished,
)
from deploy.experiment.studies.points import MIXES, SWEEPS

LARGEST = {"nodes": 10_101, "functions": 10_000, "collections": 10_000}
LEVEL_MS = 3.0
"""Two latencies this close are the same to the eye, on curves that run near 300 ms."""
FEW_POINTS = 5.0
_BLPS = ("blp-0.2s", "blp-10s")
_PLANNERS = (*_BLPS, "gv")


def claims() -> list[Claim]:
    """The paper's BLP is our `blp-literal`. Its claims are put to the reduced `blp` as well."""
    return [
        *_exact_scaling("blp-literal"),
        *_exact_scaling("blp"),
        *_greedy_scaling(),
        *_quality_when_storage_is_dear(),
        *_quality_when_storage_is_cheap(),
        *_quality_of_av("latency_percent", "With the best routing for its placement"),
        *_quality_of_av("routed_percent", "With its own routing"),
        *_static_clients(),
        *_moving_clients(),
    ]


def _cost(
    method: str, sweep: str, mix: str, column: str = "solve_s", size: int = 0, label: str = ""
) -> Quantity:
    where = {"method": method, "sweep": sweep, "size": size or LARGEST[sweep], "mix": mix}
    return Quantity(label or mix.upper(), column, where)


def _rankings(method: str) -> Iterator[Claim]:
    yield Claim(
        "rq1",
        f"`{method}`: MIX is the slowest mix at the top of every sweep.",
        [
            above(
                _cost(method, sweep, "mix", label=f"{sweep}: MIX"),
                *(_cost(method, sweep, mix) for mix in ("er", "sr")),
            )
            for sweep in SWEEPS
        ],
    )
    functions, collections, nodes = (
        _cost(method, sweep, "mix", label=sweep) for sweep in ("functions", "collections", "nodes")
    )
    yield Claim(
        "rq1",
        f"`{method}`: functions cost less time than collections, and nodes cost most (MIX).",
        [below(functions, collections), above(nodes, functions, collections)],
    )


def _exact_scaling(method: str) -> Iterator[Claim]:
    yield from _rankings(method)
    yield Claim(
        "rq1",
        f"`{method}`: 10,000 functions take at most 0.4 s (ER), 0.1 s (SR), 0.6 s (MIX).",
        [
            between(_cost(method, "functions", mix), high=most_s)
            for mix, most_s in zip(MIXES, (0.4, 0.1, 0.6), strict=True)
        ],
    )
    yield Claim(
        "rq1",
        f"`{method}`: 10,000 collections take under 1 s (ER), and about 2 s (SR, MIX).",
        [
            between(_cost(method, "collections", "er"), high=1),
            *(about(_cost(method, "collections", mix), 2) for mix in ("sr", "mix")),
        ],
    )
    yield Claim(
        "rq1",
        f"`{method}`: at 10,000 collections the upper quartile of MIX is about 16 s.",
        [about(_cost(method, "collections", "mix").upper_quartile(), 16)],
    )
    yield Claim(
        "rq1",
        f"`{method}`: ER and MIX cannot be solved at 111 nodes, nor SR at 1,057.",
        [
            unfinished(_cost(method, "nodes", mix, size=size))
            for mix, size in zip(MIXES, (111, 1057, 111), strict=True)
        ],
    )
    yield Claim(
        "rq1",
        f"`{method}`: no mix can be solved at 10,101 nodes.",
        [unfinished(_cost(method, "nodes", mix)) for mix in MIXES],
    )
    yield Claim(
        "rq1",
        f"`{method}`: 10,000 collections need 0.4 GB (ER), 2.8 GB (SR), 2.0 GB (MIX).",
        [
            about(_cost(method, "collections", mix, "peak_mb"), mb)
            for mix, mb in zip(MIXES, (400, 2800, 2000), strict=True)
        ],
    )
    yield Claim(
        "rq1",
        f"`{method}`: 10,000 functions need under 0.5 GB.",
        [between(_cost(method, "functions", mix, "peak_mb"), high=500) for mix in MIXES],
    )
    yield Claim(
        "rq1",
        f"`{method}`: SR at 1,057 nodes needs about 3 GB.",
        [about(_cost(method, "nodes", "sr", "peak_mb", 1057), 3000)],
    )
    yield Claim(
        "rq1",
        f"`gv` is faster than `{method}` at 10,000 functions and at 10,000 collections (MIX).",
        [
            below(
                _cost("gv", sweep, "mix", label=f"{sweep}: gv"),
                _cost(method, sweep, "mix", label=method),
            )
            for sweep in ("functions", "collections")
        ],
    )
    gv, exact = (_cost(m, "collections", "mix", "planner_mb", label=m) for m in ("gv", method))
    yield Claim(
        "rq1",
        f"`gv` needs at most a hundredth of `{method}`'s memory (10,000 collections, MIX).",
        [below(gv, exact, factor=0.01)],
    )


def _greedy_scaling() -> Iterator[Claim]:
    yield from _rankings("gv")
    stated_s = {
        "functions": (0.01, 0.08, 0.2),
        "collections": (0.01, 0.18, 0.26),
        "nodes": (0.16, 60, 160),
    }
    for sweep, (er, sr, mixed) in stated_s.items():
        yield Claim(
            "rq1",
            f"`gv`: {LARGEST[sweep]:,} {sweep} take about {er} s (ER), {sr} s (SR), "
            f"{mixed} s (MIX).",
            [about(_cost("gv", sweep, m), s) for m, s in zip(MIXES, (er, sr, mixed), strict=True)],
        )
    yield Claim(
        "rq1",
        "`gv`: 10,000 functions or collections need under 14 MB (MIX; without the interpreter).",
        [
            between(_cost("gv", sweep, "mix", "planner_mb", label=sweep), high=14)
            for sweep in ("functions", "collections")
        ],
    )
    yield Claim(
        "rq1",
        "`gv`: 10,101 nodes need about 4.5 GB.",
        [about(_cost("gv", "nodes", mix, "peak_mb"), 4500) for mix in MIXES],
    )


def _gap(
    method: str,
    mix: str,
    alpha: float,
    size: int = 10,
    column: str = "latency_percent",
    sweep: str = "collections",
) -> Quantity:
    where = {"method": method, "mix": mix, "alpha": alpha, "sweep": sweep, "size": size}
    return Quantity(f"{method} ({mix.upper()}, α {alpha:g}, {size:,})", column, where)


def _stored(method: str, mix: str, alpha: float, size: int = 10) -> Quantity:
    return _gap(method, mix, alpha, size, "storage_percent")


def _quality_when_storage_is_dear() -> Iterator[Claim]:
    stated = {
        "α changes the BLP's solve time little (MIX, 111 nodes; 10,000 collections).": [
            alike(*(_gap("blp", "mix", alpha, size, "solve_s", sweep) for alpha in (1, 0.01)))
            for sweep, size in (("nodes", 111), ("collections", 10_000))
        ],
        "The extra storage of GV and AV shrinks towards nothing as collections grow (MIX).": [
            near(_stored(method, "mix", 1, 10_000), 0) for method in ("gv", "av")
        ],
        "α = 1, ER: GV's T is above cloud-only's, 18% over the optimum at 10 collections.": [
            above(_gap("gv", "er", 1), _gap("cloud-only", "er", 1)),
            near(_gap("gv", "er", 1), 18),
        ],
        "α = 1, ER: AV stores about 250% more than the optimum at 10 collections.": [
            near(_stored("av", "er", 1), 250)
        ],
        "α = 1, ER: cloud-data has the worst T, up to 95% over the optimum.": [
            above(*(_gap(m, "er", 1) for m in ("cloud-data", "gv", "av", "cloud-only"))),
            near(_gap("cloud-data", "er", 1, 10_000), 95),
        ],
        "α = 1, SR: GV's T is within 5% of the optimum.": [between(_gap("gv", "sr", 1), -5, 5)],
        "α = 1, SR: AV stores no more than GV.": [
            below(_stored("av", "sr", 1), _stored("gv", "sr", 1), slack=FEW_POINTS)
        ],
        "α = 1, SR: cloud-only and cloud-data are 15 to 18% over the optimum's T.": [
            near(_gap(method, "sr", 1), 15, 18) for method in ("cloud-only", "cloud-data")
        ],
        "α = 1, MIX: GV's T is the optimum's at 10 collections, and 10% over it at 10,000.": [
            near(_gap("gv", "mix", 1), 0),
            near(_gap("gv", "mix", 1, 10_000), 10),
        ],
    }
    return (Claim("rq2", says, checks) for says, checks in stated.items())


def _quality_when_storage_is_cheap() -> Iterator[Claim]:
    def by_functions(size: int, column: str) -> Quantity:
        return _gap("gv", "er", 0.01, size, column, "functions")

    stated = {
        "ER: GV's T is closer to the optimum at α = 0.01 than at α = 1, but still above it.": [
            below(_gap("gv", "er", 0.01), _gap("gv", "er", 1)),
            between(_gap("gv", "er", 0.01), low=0.05),
        ],
        "α = 0.01, SR and MIX: GV's T is within a few points of the optimum.": [
            between(_gap("gv", mix, 0.01), high=FEW_POINTS) for mix in ("sr", "mix")
        ],
        "The baselines fall further behind as α shrinks (MIX).": [
            above(_gap(method, "mix", 0.01), _gap(method, "mix", 1))
            for method in ("cloud-only", "cloud-data")
        ],
        "α = 0.01, 10,000 collections: cloud-only is 15 to 25% over the optimum's T.": [
            near(_gap("cloud-only", mix, 0.01, 10_000), 15, 25) for mix in MIXES
        ],
        "α = 0.01, 10,000 collections, ER: cloud-data is 99% over the optimum's T.": [
            near(_gap("cloud-data", "er", 0.01, 10_000), 99)
        ],
        "α = 0.01, ER: from 100 to 10,000 functions, GV's T falls and its storage rises.": [
            below(by_functions(10_000, "latency_percent"), by_functions(100, "latency_percent")),
            above(by_functions(10_000, "storage_percent"), by_functions(100, "storage_percent")),
        ],
    }
    return (Claim("rq2", says, checks) for says, checks in stated.items())


def _quality_of_av(column: str, scoring: str) -> Iterator[Claim]:
    """The paper scores AV's placement by its objective, and does not say who routes the calls."""

    def av(mix: str, alpha: float, size: int = 10) -> Quantity:
        return _gap("av", mix, alpha, size, column)

    stated = {
        "α = 1, ER: AV's T is below GV's and cloud-only's, and under 10% over the optimum.": [
            *(below(av("er", 1), _gap(method, "er", 1)) for method in ("gv", "cloud-only")),
            between(av("er", 1), high=10),
        ],
        "α = 1, SR: AV's T is within 5% of the optimum.": [between(av("sr", 1), -5, 5)],
        "α = 1, MIX: AV's T is a few points above GV's.": [
            above(av("mix", 1), _gap("gv", "mix", 1)),
            level(av("mix", 1, 10_000), _gap("gv", "mix", 1, 10_000), FEW_POINTS),
        ],
        "α = 0.01, SR and MIX: AV's T is within a few points of the optimum.": [
            between(av(mix, 0.01), high=FEW_POINTS) for mix in ("sr", "mix")
        ],
    }
    return (Claim("rq2", f"{says} ({scoring}.)", checks) for says, checks in stated.items())


def _curves(column: str, mix: str, *methods: str) -> list[Quantity]:
    """With free moves, which is how the paper's simulator treats its planners."""
    return [
        Quantity(
            method if place else f"{mix.upper()}: {method}",
            column,
            {"moves": "free", "mix": mix, "method": method},
        )
        for place, method in enumerate(methods)
    ]


def _level(column: str, mix: str, one: str, other: str) -> Check:
    first, second = _curves(column, mix, one, other)
    return level(first, second, LEVEL_MS)


def _marked(column: str, mix: str, method: str) -> Check:
    return between(_curves(column, mix, method)[0], low=LEVEL_MS)


def _slight(column: str, mix: str, method: str) -> Check:
    return between(_curves(column, mix, method)[0], high=LEVEL_MS)


def _static_clients() -> Iterator[Claim]:
    stated = {
        "Every planner starts with a cold-start peak (MIX).": [
            _marked("cold_start_ms", "mix", method) for method in _PLANNERS
        ],
        "AV has no cold-start peak.": [_slight("cold_start_ms", mix, "av") for mix in MIXES],
        "AV has converged after one epoch.": [_slight("after_epoch_ms", m, "av") for m in MIXES],
        "Once steady, BLP gives the same latency with 0.2 s as with 10 s.": [
            _level("steady_ms", mix, *_BLPS) for mix in MIXES
        ],
        "BLP's cold-start peak is higher with 10 s than with 0.2 s.": [
            above(*_curves("cold_start_ms", mix, "blp-10s", "blp-0.2s"), by=LEVEL_MS)
            for mix in MIXES
        ],
        "ER and MIX: once steady, AV's latency is below every planner's.": [
            below(*_curves("steady_ms", mix, "av", *_PLANNERS)) for mix in ("er", "mix")
        ],
        "SR: all policies settle at a like latency.": [
            _level("steady_ms", "sr", method, "blp-10s") for method in ("av", "gv")
        ],
        "ER and MIX: GV matches BLP.": [
            _level("steady_ms", mix, "gv", "blp-10s") for mix in ("er", "mix")
        ],
        "SR: GV has recurring spikes, which BLP does not.": [
            above(*_curves("spike_ms", "sr", "gv", *_BLPS), by=LEVEL_MS)
        ],
    }
    return (Claim("rq3", says, checks) for says, checks in stated.items())


def _moving_clients() -> Iterator[Claim]:
    mean = "excess_mean_ms"
    stated = {
        "BLP has recurring spikes in every mix.": [
            _marked("spike_ms", mix, "blp-10s") for mix in MIXES
        ],
        "BLP's spikes are smallest under SR.": [
            below(*(_curves("spike_ms", mix, "blp-10s")[0] for mix in ("sr", "er", "mix")))
        ],
        "ER and MIX: GV is smoother than BLP.": [
            below(*_curves("spike_ms", mix, "gv", *_BLPS)) for mix in ("er", "mix")
        ],
        "ER: GV's latency is like that of BLP with 0.2 s.": [_level(mean, "er", "gv", "blp-0.2s")],
        "ER: BLP's spikes are larger with 10 s than with 0.2 s.": [
            above(*_curves("spike_ms", "er", "blp-10s", "blp-0.2s"), by=LEVEL_MS)
        ],
        "SR: GV's latency is above BLP's.": [above(*_curves(mean, "sr", "gv", *_BLPS))],
        "AV has the lowest latency in every mix.": [
            below(*_curves(mean, mix, "av", *_PLANNERS)) for mix in MIXES
        ],
        "AV has the steadiest latency in every mix.": [
            below(*_curves("spike_ms", mix, "av", *_PLANNERS)) for mix in MIXES
        ],
        "AV settles within one epoch in every mix.": [
            _slight("after_epoch_ms", mix, "av") for mix in MIXES
        ],
    }
    return (Claim("rq4", says, checks) for says, checks in stated.items())
