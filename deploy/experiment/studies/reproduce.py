"""Runs the paper's studies: measure what is missing, then tabulate all that is there."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from deploy.experiment.progress import progress
from deploy.experiment.studies.journal import Journal, code_digest, open_journal
from deploy.experiment.studies.measure import measure
from deploy.experiment.studies.points import Extent, Point
from deploy.experiment.studies.table import Row, Table
from deploy.experiment.studies.workers import Cut, run_apart

JOURNAL = "points.jsonl"
_NOT_TRIED = Cut("time", "not tried: two other seeds ran out of time")


@dataclass(frozen=True)
class Findings:
    extent: Extent
    tables: dict[str, Table]
    """By study, a row for each point. One that was cut has `cut`, `why` and `limit_s`."""
    series: dict[str, Table]
    """By study, a row for each bin of each run."""
    stale: int
    """How many points were measured by other code than this."""


def reproduce(studies: Sequence[str], extent: Extent, *, jobs: int, out_dir: Path) -> Findings:
    with open_journal(out_dir / JOURNAL) as journal:
        for study in studies:
            _measure_missing(study, extent, journal, jobs)
    tables = {study: Table(_rows(study, extent, journal)) for study in studies}
    if "rq2" in tables:
        set_against_optimum(tables["rq2"])
    points = {point for study in studies for _, point in extent.points(study)}
    entries = [journal.entries[point] for point in points if point in journal.entries]
    return Findings(
        extent,
        tables,
        {study: Table(_series(study, extent, journal)) for study in studies},
        stale=sum(entry.code != code_digest() for entry in entries),
    )


def _measure_missing(study: str, extent: Extent, journal: Journal, jobs: int) -> None:
    points = list(dict.fromkeys(point for _, point in extent.points(study)))
    missing = [point for point in points if not journal.has(point, extent.limit_s(point))]
    done = len(points) - len(missing)

    def worth_trying() -> Iterator[Point]:
        nonlocal done
        for point in missing:
            if journal.hopeless(point, extent.seeds_of(study), extent.limit_s(point)):
                done += 1
            else:
                yield point

    ends = run_apart(measure, worth_trying(), jobs=jobs, limit_s=extent.limit_s)
    with progress(study.upper(), len(points)) as advance, closing(ends):
        for point, result in ends:
            journal.add(point, extent.limit_s(point), result)
            done += 1
            advance(done, f"{done:,} of {len(points):,} points")


def _rows(study: str, extent: Extent, journal: Journal) -> Iterator[Row]:
    for labels, point in extent.points(study):
        entry = journal.entries.get(point)
        if entry and entry.measured:
            yield labels | entry.measured.figures
        else:
            cut = (entry and entry.cut) or _NOT_TRIED
            yield labels | {"cut": cut.kind, "why": cut.detail, "limit_s": extent.limit_s(point)}


def _series(study: str, extent: Extent, journal: Journal) -> Iterator[Row]:
    for labels, point in extent.points(study):
        if (entry := journal.entries.get(point)) and entry.measured:
            yield from (labels | row for row in entry.measured.series)


def set_against_optimum(table: Table) -> None:
    """Add T and S as percentages above the optimum's, wherever that was proved."""

    def instance(row: Row) -> tuple[object, ...]:
        return tuple(row[key] for key in ("alpha", "sweep", "size", "mix", "seed"))

    optima = {instance(row): row for row in table.where(method="blp", optimal=True).rows}
    for row in table.rows:
        if "cut" not in row and (optimum := optima.get(instance(row))):
            row["latency_percent"] = 100 * (row["latency"] / optimum["latency"] - 1)
            if "routed_latency" in row:
                row["routed_percent"] = 100 * (row["routed_latency"] / optimum["latency"] - 1)
            row["storage_percent"] = 100 * (row["storage_mb"] / optimum["storage_mb"] - 1)
