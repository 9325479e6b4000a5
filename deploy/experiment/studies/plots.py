"""Medians over seeds, each with its interquartile range."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import FuncFormatter, NullLocator

from deploy.experiment.report.charts import WIDE
from deploy.experiment.report.look import MUTED
from deploy.experiment.studies.table import Table

Scale = Literal["linear", "log", "symlog"]
_MARKERS = "soxD^v<+p>"


@dataclass(frozen=True, kw_only=True)
class Lines:
    """A line for each value of the column `by` that has a colour."""

    by: str
    colours: Mapping[str, str]
    x: str
    y: str
    y_label: str
    x_scale: Scale = "linear"
    y_scale: Scale = "linear"

    def draw(self, axes: Axes, table: Table) -> None:
        for name, colour in self.colours.items():
            rows = table.where(**{self.by: name})
            found = {x: rows.where(**{self.x: x}).quartiles(self.y) for x in rows.distinct(self.x)}
            if points := sorted((x, *quartiles) for x, quartiles in found.items() if quartiles):
                xs, q1, median, q3 = np.array(points).T
                axes.fill_between(xs, q1, q3, color=colour, alpha=0.12, lw=0)
                axes.plot(xs, median, markevery=len(xs) // 6 + 1, **self._style(name))
        plain = FuncFormatter(lambda value, _: f"{value:,g}")
        if self.x_scale != "linear":
            axes.set_xscale(self.x_scale)
            axes.set_xticks(table.distinct(self.x))
        if self.y_scale != "linear" and axes.lines:
            axes.set_yscale(self.y_scale, **({"linthresh": 10} if self.y_scale == "symlog" else {}))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(plain)
            axis.set_minor_locator(NullLocator())

    def _style(self, name: str) -> dict[str, Any]:
        """Hollow markers of different shapes show both of two lines that coincide."""
        marker = _MARKERS[list(self.colours).index(name) % len(_MARKERS)]
        return {"color": self.colours[name], "lw": 1.5, "marker": marker, "ms": 5, "mfc": "none"}

    def grid(
        self, panels: Mapping[str, Mapping[str, Table]], x_labels: Mapping[str, str]
    ) -> Figure:
        """`panels` is by row and then by title. `x_labels` is by row."""
        columns = max(map(len, panels.values()))
        height = (2.6 if columns > 1 else 3.2) * len(panels) + 0.4
        # Fixed margins: a solved layout takes longer than all the rest of the drawing.
        figure = Figure(figsize=(WIDE, height))
        figure.subplots_adjust(0.07, 0.5 / height, 0.98, 1 - 0.65 / height, 0.1, 0.45)
        cells = figure.subplots(len(panels), columns, squeeze=False, sharey="row")
        shown = set()
        for row, (name, tables) in zip(cells, panels.items(), strict=True):
            row[0].set_ylabel(self.y_label)
            for axes, (title, table) in zip(row, tables.items(), strict=True):
                self.draw(axes, table)
                axes.set(title=title, xlabel=x_labels[name])
                shown |= {r[self.by] for r in table.rows if r.get(self.y) is not None}
        if names := [name for name in self.colours if name in shown]:
            keys = [Line2D([], [], **self._style(name)) for name in names]
            figure.legend(keys, names, loc="upper center", ncols=min(len(names), 8))
        return figure


def bars(table: Table, by: str, colours: Mapping[str, str], titles: Mapping[str, str]) -> Figure:
    """A panel for each column in `titles`: a bar to the median, the quartiles, a dot a seed."""
    rows = -(-len(titles) // 3)
    figure = Figure(figsize=(WIDE, rows * (0.8 + 0.34 * len(colours))), layout="constrained")
    panels = figure.subplots(rows, 3, sharey=True, squeeze=False, gridspec_kw={"hspace": 0.1}).flat
    for axes, (column, title) in zip(panels, titles.items(), strict=True):
        for place, (name, colour) in enumerate(colours.items()):
            runs = table.where(**{by: name})
            if quartiles := runs.quartiles(column):
                values = runs.values(column)
                axes.barh(place, quartiles.median, 0.66, color=colour, alpha=0.3)
                axes.hlines(place, quartiles.q1, quartiles.q3, color=colour, lw=2.5)
                axes.plot(
                    values, [place] * len(values), "o", color=colour, ms=4.5, mec="white", mew=0.5
                )
        axes.set(title=title, ylim=(len(colours) - 0.4, -0.6))
        axes.set_yticks(range(len(colours)), list(colours))
        axes.grid(visible=False, axis="y")
        axes.grid(axis="x")
        axes.axvline(0, color=MUTED, lw=0.8)
    return figure
