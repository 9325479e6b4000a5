"""The means to put a claim to the test. A figure is the median over seeds."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf
from typing import NamedTuple

from deploy.experiment.studies.table import Table

_UNITS = {"_s": " s", "_ms": " ms", "_mb": " MB", "_percent": "%"}


class Finding(NamedTuple):
    measured: str
    holds: bool


Check = Callable[[Table], Finding | None]
"""Gives None where the run has no figure for it."""


@dataclass(frozen=True)
class Quantity:
    label: str
    column: str
    where: Mapping[str, object] = field(default_factory=dict)
    quartile: str = "median"

    def upper_quartile(self) -> "Quantity":
        return replace(self, quartile="q3")

    def of(self, table: Table) -> float | None:
        """None unless most seeds have a figure: the few that finished would flatter it."""
        rows = table.where(**self.where)
        quartiles = rows.quartiles(self.column)
        enough = 2 * len(rows.values(self.column)) > len(rows.rows)
        return quartiles._asdict()[self.quartile] if quartiles and enough else None

    def cut(self, table: Table, after_s: float = 0.0) -> str | None:
        """Why, if most seeds were too large or were stopped no sooner than `after_s`."""
        rows = table.where(**self.where).rows
        stopped = [
            "too large" if row["cut"] != "time" else f"over {row['limit_s']:g} s"
            for row in rows
            if row.get("cut") in ("memory", "refused")
            or (row.get("cut") == "time" and row["limit_s"] >= after_s)
        ]
        return f"{self.label} {stopped[0]}" if stopped and 2 * len(stopped) >= len(rows) else None

    def show(self, value: float) -> str:
        unit = next(unit for end, unit in _UNITS.items() if self.column.endswith(end))
        if unit in ("%", " ms"):
            return f"{value:{'+' if unit == '%' else ''}z,.1f}{unit}"
        return f"{value:,.0f}{unit}" if value >= 100 else f"{value:.2g}{unit}"


def between(quantity: Quantity, low: float = -inf, high: float = inf) -> Check:
    def check(table: Table) -> Finding | None:
        if (value := quantity.of(table)) is not None:
            return Finding(f"{quantity.label} {quantity.show(value)}", low <= value <= high)
        if quantity.column == "solve_s" and (why := quantity.cut(table, after_s=high)):
            return Finding(why, holds=False)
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
    return _ranked(quantity, rivals, min, lambda ours, theirs: ours < theirs * factor + slack)


def above(quantity: Quantity, *rivals: Quantity, by: float = 0.0) -> Check:
    return _ranked(quantity, rivals, max, lambda ours, theirs: ours > theirs + by)


def level(quantity: Quantity, rival: Quantity, within: float) -> Check:
    return _ranked(quantity, [rival], min, lambda ours, theirs: abs(ours - theirs) <= within)


def alike(quantity: Quantity, rival: Quantity) -> Check:
    """Within a factor of two of each other."""
    return _ranked(quantity, [rival], min, lambda ours, theirs: theirs / 2 <= ours <= theirs * 2)


def unfinished(quantity: Quantity) -> Check:
    def check(table: Table) -> Finding | None:
        if (value := quantity.of(table)) is not None:
            return Finding(f"{quantity.label} {quantity.show(value)}", holds=False)
        return Finding(why, holds=True) if (why := quantity.cut(table)) else None

    return check


def _ranked(
    quantity: Quantity,
    rivals: Sequence[Quantity],
    closest: Callable[[list[tuple[float, str]]], tuple[float, str]],
    holds: Callable[[float, float], bool],
) -> Check:
    def check(table: Table) -> Finding | None:
        ours = quantity.of(table)
        known = [(value, rival.label) for rival in rivals if (value := rival.of(table)) is not None]
        if ours is None or len(known) < len(rivals):
            return None
        theirs, label = closest(known)
        text = f"{quantity.label} {quantity.show(ours)} against {label} {quantity.show(theirs)}"
        return Finding(text, holds(ours, theirs))

    return check


@dataclass(frozen=True)
class Claim:
    study: str
    says: str
    checks: Sequence[Check]

    def judge(self, table: Table) -> tuple[str, str]:
        """What was measured, and the verdict."""
        findings = [found for check in self.checks if (found := check(table))]
        if not findings:
            return "", "not measured"
        held = sum(finding.holds for finding in findings)
        verdict = "agrees" if held == len(findings) else "agrees in part" if held else "differs"
        if len(findings) < len(self.checks):
            verdict += f" ({len(findings)} of {len(self.checks)} measured)"
        return "; ".join(finding.measured for finding in findings), verdict
