"""The means to put a claim to the test.

A figure is the median over seeds. Seeds are then drawn again, with replacement and alike for every
figure. A check has an answer only if it gives the same one in all but 2.5% of those draws.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from math import inf
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deploy.experiment.studies.table import Table
from leafward.paths import Floats, Ints

DRAWS = 2000
TAIL = 0.025
LEAST_SEEDS = 6
"""With fewer, even their whole range is not a 95% interval for a median."""
PAPERS_LIMIT_S = 600.0

_UNITS = {"_s": " s", "_ms": " ms", "_mb": " MB", "_percent": "%"}

BySeed = dict[int, float]
Test = Callable[[Floats, Floats], NDArray[np.bool_]]


class Finding(NamedTuple):
    measured: str
    holds: bool | None
    """None if these seeds, or these limits, cannot tell."""


Check = Callable[[Table], Finding | None]
"""Gives None where the run has no figure for it."""


class Estimate(NamedTuple):
    value: float
    draws: Floats
    seeds: int


class Stop(NamedTuple):
    """How far most seeds got before they were cut."""

    why: str
    took_s: float
    """0 if it was for memory."""


@dataclass(frozen=True)
class Quantity:
    label: str
    column: str
    where: Mapping[str, object] = field(default_factory=dict)
    percentile: float = 50

    def upper_quartile(self) -> "Quantity":
        return replace(self, percentile=75)

    def by_seed(self, table: Table) -> BySeed:
        """Empty unless most seeds have a figure: the few that finished would flatter it."""
        rows = table.where(**self.where).rows
        found = {row["seed"]: row[self.column] for row in rows if row.get(self.column) is not None}
        return found if 2 * len(found) > len(rows) else {}

    def estimate(self, values: Sequence[float]) -> Estimate:
        draws = np.percentile(np.array(values)[_draws(len(values))], self.percentile, axis=1)
        return Estimate(float(np.percentile(values, self.percentile)), draws, len(values))

    def stop(self, table: Table) -> Stop | None:
        rows = table.where(**self.where).rows
        cut = [row for row in rows if row.get("cut") in ("time", "memory", "refused")]
        if not cut or 2 * len(cut) < len(rows):
            return None
        took_s = min(row["limit_s"] if row["cut"] == "time" else 0.0 for row in cut)
        why = f"over {took_s:g} s" if took_s else "too large for this machine"
        return Stop(f"{self.label} {why}", took_s)

    def describe(self, estimate: Estimate) -> str:
        text = f"{self.label} {self._show(estimate.value)}"
        if estimate.seeds < LEAST_SEEDS:
            return text
        low, high = np.quantile(estimate.draws, [TAIL, 1 - TAIL])
        return f"{text} [{self._show(low)}, {self._show(high)}]"

    def _show(self, value: float) -> str:
        unit = next(unit for end, unit in _UNITS.items() if self.column.endswith(end))
        if unit in ("%", " ms"):
            return f"{value:{'+' if unit == '%' else ''}z,.1f}{unit}"
        return f"{value:,.0f}{unit}" if value >= 10 else f"{value:.2g}{unit}"


def between(quantity: Quantity, low: float = -inf, high: float = inf) -> Check:
    def check(table: Table) -> Finding | None:
        if values := quantity.by_seed(table):
            found = quantity.estimate(list(values.values()))
            holds = (low <= found.draws) & (found.draws <= high)
            return Finding(quantity.describe(found), _answer(holds, found.seeds))
        if quantity.column == "solve_s" and (stop := quantity.stop(table)):
            return Finding(stop.why, False if stop.took_s >= high else None)
        return None

    return check


def about(quantity: Quantity, stated: float) -> Check:
    """Within a factor of two, for times and sizes from another machine."""
    return between(quantity, stated / 2, stated * 2)


def near(quantity: Quantity, low: float, high: float | None = None) -> Check:
    """For percentages: within 3 points or a fifth of the stated figure, whichever is more."""
    high = low if high is None else high
    return between(quantity, low - max(3, abs(low) / 5), high + max(3, abs(high) / 5))


def below(quantity: Quantity, *rivals: Quantity, slack: float = 0.0, factor: float = 1.0) -> Check:
    """Under `factor` times the least of its rivals, plus `slack`."""
    return _ranked(quantity, rivals, lambda ours, theirs: ours < theirs * factor + slack)


def above(quantity: Quantity, *rivals: Quantity, by: float = 0.0) -> Check:
    return _ranked(quantity, rivals, lambda ours, theirs: ours > theirs + by, closest=max)


def level(quantity: Quantity, rival: Quantity, within: float) -> Check:
    return _ranked(quantity, [rival], lambda ours, theirs: abs(ours - theirs) <= within)


def alike(quantity: Quantity, rival: Quantity) -> Check:
    """Within a factor of two of each other."""
    return _ranked(quantity, [rival], lambda a, b: (b / 2 <= a) & (a <= b * 2))


def unfinished(quantity: Quantity) -> Check:
    """In the paper's time. An earlier cut says nothing of that, nor one on a smaller machine."""
    finished = between(quantity, low=PAPERS_LIMIT_S)

    def check(table: Table) -> Finding | None:
        if (stop := quantity.stop(table)) is None:
            return finished(table)
        return Finding(stop.why, stop.took_s >= PAPERS_LIMIT_S or None)

    return check


def _ranked(
    quantity: Quantity,
    rivals: Sequence[Quantity],
    test: Test,
    closest: Callable[..., tuple[Quantity, Estimate]] = min,
) -> Check:
    """On the seeds that all of them have, since one seed gives each the same scenario."""

    def check(table: Table) -> Finding | None:
        samples = [(each, each.by_seed(table)) for each in (quantity, *rivals)]
        if not (seeds := sorted(set.intersection(*(set(values) for _, values in samples)))):
            return None
        (_, ours), *others = ((q, q.estimate([values[s] for s in seeds])) for q, values in samples)
        rival, theirs = closest(others, key=lambda each: each[1].value)
        holds = np.all([test(ours.draws, other.draws) for _, other in others], axis=0)
        text = f"{quantity.describe(ours)} against {rival.describe(theirs)}"
        return Finding(text, _answer(holds, len(seeds)))

    return check


@cache
def _draws(seeds: int) -> Ints:
    return np.random.default_rng(0).integers(seeds, size=(DRAWS, seeds))


def _answer(holds: NDArray[np.bool_], seeds: int) -> bool | None:
    share = float(holds.mean())
    return None if seeds < LEAST_SEEDS or TAIL < share < 1 - TAIL else share > TAIL


@dataclass(frozen=True)
class Claim:
    study: str
    says: str
    checks: Sequence[Check]

    def judge(self, table: Table) -> tuple[str, str]:
        """What was measured, and the verdict. A claim agrees only if each of its checks does."""
        findings = [found for check in self.checks if (found := check(table))]
        if not findings:
            return "", "not measured"
        answers = [finding.holds for finding in findings]
        if False in answers:
            verdict = "agrees in part" if True in answers else "differs"
        else:
            verdict = "cannot tell" if None in answers else "agrees"
        if len(findings) < len(self.checks):
            verdict += f" ({len(findings)} of {len(self.checks)} measured)"
        return "; ".join(finding.measured for finding in findings), verdict
