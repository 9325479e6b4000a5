"""Results on standard output, and warnings on standard error."""

import sys
from collections.abc import Iterable, Sequence

from deploy.experiment.report import wording
from deploy.experiment.report.measures import Summary
from deploy.experiment.report.wording import number
from leafward.columns import aligned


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
        f"{wording.setting(summary)}\n\n{table(wording.latency_rows(summary))}\n\n"
        f"Calls    {calls.planned:,} planned, {calls.ok:,} ok, {calls.failed:,} failed{failures}\n"
        f"Ran at   {tiers}\n"
        f"Stored   {number(summary.storage_mb)} MB\n"
        f"Moved    {number(summary.moved_mb)} MB: {number(summary.copied_mb)} copied, "
        f"{number(summary.fetched_mb)} fetched, {number(summary.updates_mb)} in updates\n\n"
        f"{partitions}{wording.verdict(summary)}"
    )
