"""What `reproduce` leaves: tables, figures, and the paper's claims beside our measurements."""

from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path

from markupsafe import Markup

from deploy.experiment.report import look, sheets
from deploy.experiment.report.wording import number
from deploy.experiment.studies import figures
from deploy.experiment.studies.checks import LEAST_SEEDS
from deploy.experiment.studies.claims import claims
from deploy.experiment.studies.points import MIXES
from deploy.experiment.studies.reproduce import JOURNAL, Findings
from deploy.experiment.studies.table import Table
from leafward.plurals import count

Rows = list[list[str]]

_SNAPSHOT_KEYS = ("alpha", "sweep", "size", "mix", "method")
_RUN_KEYS = ("moves", "mix", "method")
_RUN_COLUMNS = ("excess_mean_ms", "read_only_excess_mean_ms", "moved_mb")
_RUN_SUMMARY = _RUN_KEYS, (*_RUN_COLUMNS, "latency_mean_ms", "steady_ms", "storage_mb", "failed")
_SUMMARIES = {
    "rq1": (_SNAPSHOT_KEYS, ("solve_s", "peak_mb", "planner_mb")),
    "rq2": (_SNAPSHOT_KEYS, ("latency_percent", "storage_percent", "routed_percent")),
    "rq3": _RUN_SUMMARY,
    "rq4": _RUN_SUMMARY,
}


def publish(findings: Findings, out_dir: Path) -> str:
    """Write every file, and return the text of findings.md."""
    for study, table in findings.tables.items():
        sheets.write(out_dir / f"{study}.csv", table.rows)
        sheets.write(out_dir / f"{study}-summary.csv", table.over_seeds(*_SUMMARIES[study]))
        if bins := findings.series[study].rows:
            sheets.write(out_dir / f"{study}-bins.csv", bins)
    sections = dict(_sections(findings))
    page = look.fill(
        "reproduce.html",
        setting=_setting(findings),
        warnings=warnings(findings),
        figures=_save_figures(findings, out_dir),
        sections=sections,
    )
    (out_dir / "report.html").write_text(page, encoding="utf-8")
    parts = (f"## {title}\n\n{_markdown(rows)}\n" for title, rows in sections.items())
    text = "\n".join([f"{_setting(findings)}\n", *parts])
    (out_dir / "findings.md").write_text(text, encoding="utf-8")
    return text


def warnings(findings: Findings) -> list[str]:
    found = []
    if findings.stale:
        found.append(
            f"{count(findings.stale, 'point')} came from an earlier run with other code. "
            f"To measure again, delete {JOURNAL} or give another --out."
        )
    if "rq2" in findings.tables and (restless := findings.tables["rq2"].where(settled=False).rows):
        found.append(
            f"In {count(len(restless), 'row')} of rq2.csv the placement never settled, "
            "and the last epoch's was scored."
        )
    return found


def _setting(findings: Findings) -> str:
    extent = findings.extent
    seeds = (f"{count(len(extent.seeds_of(s)), 'seed')} in {s.upper()}" for s in findings.tables)
    text = (
        f"Medians of {', '.join(seeds)}, from {extent.first_seed}, with {extent.point_limit_s:g} s "
        f"for each point. Verdicts, and the 95% intervals in brackets, take {LEAST_SEEDS} seeds."
    )
    if findings.tables.keys() & {"rq3", "rq4"}:
        text += (
            f" Runs last {extent.run_duration_s:g} s, and planners plan every "
            f"{extent.replan_every_s:g} s."
        )
    return text


def _sections(findings: Findings) -> Iterator[tuple[str, Rows]]:
    for study, table in findings.tables.items():
        judged = [[c.says, *c.judge(table)] for c in claims() if c.study == study]
        yield f"{study.upper()}: claims", [["The paper", "Measured", "Verdict"], *judged]
        if study in ("rq3", "rq4"):
            yield f"{study.upper()}: whole runs, paying for moves", _whole_runs(table)
    if cut := [row for study in findings.tables for row in _cut(study, findings.tables[study])]:
        yield "Points cut", [["Study", "Point", "Seeds", "Why"], *cut]


def _whole_runs(table: Table) -> Rows:
    rows = [["Mix", "Policy", "Mean excess, ms", "Read-only, ms", "Moved, MB", "Failed calls"]]
    for mix in MIXES:
        for method in table.distinct("method"):
            runs = table.where(moves="paid", mix=mix, method=method)
            medians = [number(q.median if (q := runs.quartiles(c)) else None) for c in _RUN_COLUMNS]
            rows.append([mix.upper(), method, *medians, f"{sum(runs.values('failed')):,}"])
    return rows


def _cut(study: str, table: Table) -> Rows:
    seeds: Counter[str] = Counter()
    causes: dict[str, str] = {}
    for row in table.rows:
        if "cut" in row:
            size = f"{row['size']:,} {row['sweep']}, α {row['alpha']:g}" if "size" in row else ""
            point = f"{row['method']}, {row['mix'].upper()}, {size or row['moves'] + ' moves'}"
            seeds[point] += 1
            causes.setdefault(point, row["why"])
    return [[study.upper(), point, str(seeds[point]), why] for point, why in causes.items()]


@look.drawing()
def _save_figures(findings: Findings, out_dir: Path) -> list[tuple[str, Markup]]:
    inlined = []
    for study, table in findings.tables.items():
        for name, caption, figure in figures.draw(study, table, findings.series[study]):
            figure.savefig(out_dir / f"{name}.png", dpi=130)
            svg = look.as_svg(figure)
            (out_dir / f"{name}.svg").write_text(svg, encoding="utf-8")
            inlined.append((caption, look.inline(svg)))
    return inlined


def _markdown(rows: Sequence[Sequence[str]]) -> str:
    header, *body = rows
    lines = (header, ["---"] * len(header), *body)
    return "\n".join(f"| {' | '.join(c.replace('|', '/') for c in line)} |" for line in lines)
