"""The three files that a run leaves: requests.csv, summary.json and report.html."""

from pathlib import Path

import msgspec

from deploy.experiment.report import sheets
from deploy.experiment.report.measures import Measures, Summary, summarize
from deploy.experiment.results import RunResult

COLUMNS = (
    *("planned_s", "client", "function", "source", "node"),
    *("hops", "status", "latency_ms", "excess_ms", "partition", "queue_ms"),
)


def write(result: RunResult, out_dir: Path) -> Summary:
    # Imported here, so that a process that only measures has no matplotlib in its peak memory.
    from deploy.experiment.report import page

    measures = Measures(result)
    summary = write_data(result, measures, out_dir)
    (out_dir / "report.html").write_text(page.render(result, measures, summary), encoding="utf-8")
    return summary


def write_data(result: RunResult, measures: Measures, out_dir: Path) -> Summary:
    """requests.csv and summary.json. They hold no date, so a simulation repeats to the byte."""
    out_dir.mkdir(parents=True, exist_ok=True)
    rows = (
        (
            *(f"{r.call.planned_s:.6f}", sheets.text(r.call.client), sheets.text(r.call.function)),
            *(sheets.text(r.call.source), sheets.text(r.node), r.hops, r.status),
            *(f"{r.latency_ms:z.3f}", f"{excess_ms:z.3f}", sheets.text(r.call.partition or "")),
            f"{r.queue_ms:.3f}",
        )
        for r, excess_ms in zip(result.calls, measures.excess_ms.tolist(), strict=True)
    )
    sheets.write_cells(out_dir / "requests.csv", COLUMNS, rows)
    summary = summarize(result, measures)
    document = msgspec.json.format(msgspec.json.encode(summary))
    (out_dir / "summary.json").write_bytes(document + b"\n")
    return summary
