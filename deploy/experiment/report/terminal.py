"""Results on standard output, and warnings on standard error."""

import sys
from collections.abc import Iterable, Sequence

from deploy.experiment.report import wording
from deploy.experiment.report.measures import Summary
from deploy.experiment.report.wording import number
from leafward.columns import aligned

_FUNCTIONS = 8
_BUSIEST = 3


def table(rows: Sequence[Sequence[str]]) -> str:
    """Names on the left and figures on the right."""
    return aligned(rows, right=range(1, len(rows[0])), gap=3)


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def show(summary: Summary) -> None:
    calls = summary.requests
    failures = f" ({wording.failures(summary)})" if calls.failed else ""
    tiers = ", ".join(
        f"{tier} {n / (calls.ok or 1):.0%}" for tier, n in summary.calls_by_tier.items()
    )
    partitions = "".join(f"{line}\n" for line in wording.partitions(summary))
    warn(summary.warnings)
    print(
        f"{wording.setting(summary)}\n\n{_tables(summary)}\n\n"
        f"Calls    {calls.planned:,} planned, {calls.ok:,} ok, {calls.failed:,} failed{failures}\n"
        f"Ran at   {tiers}\n"
        f"Stored   {number(summary.storage_mb)} MB\n"
        f"Moved    {number(summary.moved_mb)} MB: {number(summary.copied_mb)} copied, "
        f"{number(summary.fetched_mb)} fetched, {number(summary.updates_mb)} in updates\n\n"
        f"{partitions}{wording.verdict(summary)}"
    )


def _tables(summary: Summary) -> str:
    functions = wording.function_rows(summary)
    if rest := functions[1 + _FUNCTIONS :]:
        functions[1 + _FUNCTIONS :] = [[f"and {len(rest):,} more in the report"]]
    busiest = (rows(summary)[: 1 + _BUSIEST] for rows in (wording.node_rows, wording.link_rows))
    tables = wording.latency_rows(summary), functions, *busiest
    return "\n\n".join(table(rows) for rows in tables if len(rows) > 1)
