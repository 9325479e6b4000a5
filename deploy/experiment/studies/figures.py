"""The paper's figures, drawn from our tables."""

from collections.abc import Iterator
from typing import NamedTuple

from matplotlib.figure import Figure

from deploy.experiment.report.look import AMBER, BLUE, GREEN, INK, MUTED, RED, VIOLET
from deploy.experiment.studies.plots import Lines, Scale
from deploy.experiment.studies.points import ALPHAS, JUDGED, MIXES, SWEEPS
from deploy.experiment.studies.table import Table

COLOURS = {
    "blp-literal": MUTED,
    "blp": INK,
    "blp-0.2s": "#9aa8a2",
    "blp-10s": INK,
    "gv": AMBER,
    "av": BLUE,
    "cloud-only": MUTED,
    "cloud-data": RED,
    "refine": VIOLET,
    "adaptive": GREEN,
}


class Drawn(NamedTuple):
    name: str
    caption: str
    figure: Figure


def draw(study: str, table: Table, series: Table) -> Iterator[Drawn]:
    if study == "rq1":
        return _scaling(table)
    return _quality(table) if study == "rq2" else _latency(study, series)


def _scaling(table: Table) -> Iterator[Drawn]:
    for name, column, label in (
        ("time", "solve_s", "Solve time, s"),
        ("memory", "peak_mb", "Peak memory, MB"),
    ):
        caption = f"RQ1: {name} against size, α = 1"
        yield Drawn(f"rq1-{name}", caption, _sweeps(table, column, label, "log"))


def _quality(table: Table) -> Iterator[Drawn]:
    judged = Table(row for row in table.rows if row["method"] in JUDGED)
    for alpha in ALPHAS:
        for name, letter in (("latency", "T"), ("storage", "S")):
            label = f"{letter} over the optimum, %"
            yield Drawn(
                f"rq2-{name}-alpha-{alpha:g}",
                f"RQ2: {name} against the optimum, α = {alpha:g}",
                _sweeps(judged.where(alpha=alpha), f"{name}_percent", label, "symlog"),
            )


def _sweeps(table: Table, column: str, label: str, scale: Scale) -> Figure:
    lines = Lines(
        by="method",
        colours=COLOURS,
        x="size",
        y=column,
        y_label=label,
        x_scale="log",
        y_scale=scale,
    )
    panels = {s: {m.upper(): table.where(sweep=s, mix=m) for m in MIXES} for s in SWEEPS}
    return lines.grid(panels, {sweep: sweep.capitalize() for sweep in SWEEPS})


def _latency(study: str, series: Table) -> Iterator[Drawn]:
    clients = "moving" if study == "rq4" else "static"
    panels = {
        moves: {f"{m.upper()}, {moves} moves": series.where(moves=moves, mix=m) for m in MIXES}
        for moves in ("free", "paid")
    }
    for name in ("latency", "excess"):
        label = f"Mean {name}, ms"
        lines = Lines(by="method", colours=COLOURS, x="time_s", y=f"{name}_mean_ms", y_label=label)
        figure = lines.grid(panels, dict.fromkeys(panels, "Time, s"))
        yield Drawn(f"{study}-{name}", f"{study.upper()}: {name} with {clients} clients", figure)
