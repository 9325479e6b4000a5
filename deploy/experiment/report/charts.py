"""The charts of one run."""

from collections.abc import Callable, Sequence
from itertools import groupby

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from deploy.experiment.report import wording
from deploy.experiment.report.look import (
    AMBER,
    BLUE,
    GREEN,
    MUTED,
    RED,
    SERIES,
    TIER_COLOURS,
    VIOLET,
)
from deploy.experiment.report.measures import TIERS, Measures
from deploy.experiment.report.pressure import Pressure
from deploy.experiment.results import RunResult
from leafward.model import Fault
from leafward.paths import Floats

WIDE, HALF = 11.0, 5.4
_DOTS = 1200
_MENDS = ("restart", "resume", "heal")
_NEAR_FULL = 0.5

Courses = Sequence[tuple[str, Floats]]
"""Named series, with a value for each bin of time."""


def latency_over_time(result: RunResult, measures: Measures) -> Figure:
    failures = not measures.ok.all()
    heights = [2.0, 2.0, 0.9] if failures else [2.0, 2.0]
    figure = Figure(figsize=(WIDE, sum(heights) + 0.5), layout="constrained")
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    edges = _time_bins(result)
    _band(panels[0], measures, edges, 0.0, BLUE)
    _band(panels[1], measures, edges, measures.floor_ms, GREEN)
    panels[0].set_ylabel("Latency, ms")
    panels[1].set_ylabel("Excess, ms")
    if failures:
        failed, _ = np.histogram(measures.planned_s[~measures.ok], edges)
        panels[2].bar(edges[:-1], failed, np.diff(edges) * 0.92, align="edge", color=RED)
        panels[2].set_ylabel("Failed calls")
        panels[2].yaxis.set_major_locator(MaxNLocator(3, integer=True))
    for panel in panels:
        _time_axis(panel, result, result.duration_s)
        panel.label_outer()
    _name_faults(panels[0], result.faults, result.duration_s)
    figure.align_ylabels()
    return figure


def distribution(here: Floats, cloud: Floats, label: str, colour: str) -> Figure:
    figure = Figure(figsize=(HALF, 2.7), layout="constrained")
    axes = figure.subplots()
    if len(here):
        shares = np.linspace(0, 1, 401)
        axes.plot(np.quantile(here, shares), shares, color=colour, label="This run", zorder=3)
        axes.plot(
            np.quantile(cloud, shares), shares, "--", color=MUTED, lw=1.3, label="At the cloud"
        )
        right = max(np.percentile(here, 99.5), cloud.max(), 1) * 1.04
        axes.set_xlim(min(here.min(), 0) - right / 100, right)
        axes.legend(loc="lower right")
    axes.set(xlabel=label, ylabel="Share of calls", ylim=(0, 1.02))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def tiers_over_time(result: RunResult, measures: Measures) -> Figure:
    figure = Figure(figsize=(WIDE, 2.3), layout="constrained")
    axes = figure.subplots()
    edges = _time_bins(result)
    times = [measures.planned_s[measures.ok & (measures.tier == i)] for i in range(len(TIERS))]
    counts = np.array([np.histogram(planned_s, edges)[0] for planned_s in times])
    shares = counts / np.maximum(counts.sum(axis=0), 1)
    for tier, share, top in zip(TIERS, shares, shares.cumsum(axis=0), strict=True):
        colour = TIER_COLOURS[tier]
        axes.bar(
            edges[:-1],
            share,
            np.diff(edges) * 0.95,
            top - share,
            align="edge",
            color=colour,
            alpha=0.8,
        )
    axes.set(ylabel="Share of calls", ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    _time_axis(axes, result, result.duration_s)
    return figure


def replicas_over_time(result: RunResult) -> Figure:
    figure = Figure(figsize=(HALF, 2.7), layout="constrained")
    axes = figure.subplots()
    times, replicas = [s.at_s for s in result.samples], [s.replicas for s in result.samples]
    axes.plot(times, replicas, color=GREEN)
    axes.fill_between(times, replicas, color=GREEN, alpha=0.12, lw=0)
    axes.set(ylabel="Replicas", ylim=(0, max(replicas, default=0) * 1.08 or 1))
    axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    _time_axis(axes, result, max(result.duration_s, 0, *times))
    return figure


def moved_over_time(result: RunResult) -> Figure:
    figure = Figure(figsize=(HALF, 2.7), layout="constrained")
    axes = figure.subplots()
    times = [sample.at_s for sample in result.samples]
    moved = np.array([(s.copied_mb, s.fetched_mb, s.updates_mb) for s in result.samples])
    labels, colours = ("Copied", "Fetched", "Updates"), (BLUE, AMBER, VIOLET)
    axes.stackplot(times, moved.reshape(-1, 3).T, labels=labels, colors=colours, alpha=0.85, lw=0)
    axes.set(ylabel="Data moved, MB", ylim=(0, None))
    axes.legend(loc="upper left")
    _time_axis(axes, result, max(result.duration_s, 0, *times))
    return figure


def nodes_over_time(result: RunResult, pressure: Pressure) -> Figure:
    queued = any(node.waiting.any() for node in pressure.nodes)
    figure = Figure(figsize=(WIDE, 2.3 + 1.7 * queued), layout="constrained")
    panels = figure.subplots(1 + queued, sharex=True, squeeze=False)[:, 0]
    running = [(node.figures.node, node.running) for node in pressure.nodes]
    waiting = [(node.figures.node, node.waiting) for node in pressure.nodes]
    for node, colour in zip(pressure.nodes, SERIES, strict=False):
        if (node.figures.peak_share or 0) > _NEAR_FULL:
            panels[0].axhline(node.figures.cores, color=colour, lw=1, ls=":")
    _courses(panels[0], result, pressure.edges, running, "Calls running")
    _legend_beside(panels[0], running)
    if queued:
        _courses(panels[1], result, pressure.edges, waiting, "Calls waiting")
        panels[0].label_outer()
    figure.align_ylabels()
    return figure


def links_over_time(result: RunResult, pressure: Pressure) -> Figure:
    """In Mbit/s only if none of the links has a limit."""
    figure = Figure(figsize=(WIDE, 2.3), layout="constrained")
    axes = figure.subplots()
    links = [(wording.direction(link.figures), link) for link in pressure.links]
    shares = [(name, link.share) for name, link in links if link.share is not None]
    courses = shares or [(name, link.mbps) for name, link in links]
    _courses(axes, result, pressure.edges, courses, "Share of bandwidth" if shares else "Mbit/s")
    _legend_beside(axes, courses)
    if shares:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return figure


def _courses(axes: Axes, result: RunResult, edges: Floats, courses: Courses, label: str) -> None:
    for place, ((_, values), colour) in enumerate(zip(courses, SERIES, strict=False)):
        axes.stairs(values, edges, baseline=None, color=colour, lw=1.5, zorder=9 - place)
    axes.set(ylabel=label, ylim=(0, axes.dataLim.ymax * 1.08))
    _time_axis(axes, result, result.duration_s)


def _legend_beside(axes: Axes, courses: Courses) -> None:
    names = [name[:48] for name, _ in courses]
    axes.legend(list(axes.patches), names, loc="upper left", bbox_to_anchor=(1, 1))


def _time_bins(result: RunResult) -> Floats:
    """As many as leave about 35 calls in each, within what the eye can use."""
    return np.linspace(0, result.duration_s, min(max(len(result.calls) // 35, 20), 60) + 1)


def _band(axes: Axes, measures: Measures, edges: Floats, less: Floats | float, colour: str) -> None:
    """Latency less `less`: some of the calls as dots, under the mean and p95 of them all.

    Each function has a latency of its own, so a median would leap between them from bin to bin.
    """
    values = measures.latency_ms - less
    times, kept = measures.planned_s[measures.ok], values[measures.ok]
    if len(kept) == 0:
        return

    def by_bin(statistic: Callable[[Floats], object], of: Floats) -> Floats:
        return np.array([statistic(b) if len(b) else np.nan for b in measures.binned(of, edges)])

    mean, cloud = by_bin(np.mean, values), by_bin(np.mean, measures.cloud_ms - less)
    p95 = by_bin(lambda each: np.percentile(each, 95), values)
    middles, step = (edges[:-1] + edges[1:]) / 2, len(kept) // _DOTS + 1
    axes.plot(times[::step], kept[::step], "o", color=colour, ms=2.4, mew=0, alpha=0.28)
    axes.fill_between(middles, mean, p95, color=colour, alpha=0.08, lw=0)
    axes.plot(middles, mean, color=colour, label="Mean", zorder=3)
    axes.plot(middles, p95, color=colour, lw=0.9, alpha=0.6, label="p95")
    axes.plot(middles, cloud, "--", color=MUTED, lw=1.2, label="Mean at the cloud")
    top = np.nanmax([*p95, *cloud, np.percentile(kept, 99), 1]) * 1.22
    axes.set_ylim(min(np.percentile(kept, 1), 0) - top / 40, top)
    axes.legend(loc="upper right", ncols=3, borderaxespad=0)


def _time_axis(axes: Axes, result: RunResult, end_s: float) -> None:
    axes.set(xlim=(0, end_s), xlabel="Time, s")
    for fault in result.faults:
        axes.axvline(fault.at_s, color=_fault_colour(fault), lw=0.9, ls=(0, (3, 2)))


def _name_faults(axes: Axes, faults: Sequence[Fault], duration_s: float) -> None:
    """Labels on three levels above the chart. One that fits on none is left to the page's list."""
    free_from = [0.0, 0.0, 0.0]
    for at_s, group in groupby(faults, key=lambda fault: fault.at_s):
        first, *others = group
        label = f"{first.action} {first.node[:24]}" + (f" +{len(others)}" if others else "")
        width_s = (len(label) + 2) * duration_s / 160
        left_s = max(min(at_s - width_s / 2, duration_s - width_s), 0)
        level = next((i for i, free_s in enumerate(free_from) if free_s <= left_s), None)
        if level is None:
            continue
        free_from[level] = left_s + width_s
        axes.annotate(
            label,
            (left_s + width_s / 2, 1),
            xycoords=("data", "axes fraction"),
            xytext=(0, 4 + 11 * level),
            textcoords="offset points",
            ha="center",
            fontsize=8,
            color=_fault_colour(first),
        )


def _fault_colour(fault: Fault) -> str:
    return MUTED if fault.action in _MENDS else RED
