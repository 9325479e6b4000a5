"""report.html: one file, with no script and nothing to fetch."""

from collections import Counter

from deploy.experiment.report import charts, look, wording
from deploy.experiment.report.measures import Measures, Summary
from deploy.experiment.report.outline import Outline
from deploy.experiment.results import RunResult


@look.drawing()
def render(result: RunResult, measures: Measures, summary: Summary) -> str:
    ok = measures.ok
    cloud_ms = measures.cloud_ms[ok]
    figures = {
        "over_time": charts.latency_over_time(result, measures),
        "latency": charts.distribution(measures.latency_ms[ok], cloud_ms, "Latency, ms", look.BLUE),
        "excess": charts.distribution(
            measures.excess_ms[ok], cloud_ms - measures.floor_ms[ok], "Excess, ms", look.GREEN
        ),
        "tiers": charts.tiers_over_time(result, measures),
        "replicas": charts.replicas_over_time(result),
        "moved": charts.moved_over_time(result),
    }
    if measures.pressure.nodes:
        figures["nodes"] = charts.nodes_over_time(result, measures.pressure)
    if measures.pressure.links:
        figures["links"] = charts.links_over_time(result, measures.pressure)
    return look.fill(
        "run.html",
        summary=summary,
        wording=wording,
        charts={name: look.inline(figure) for name, figure in figures.items()},
        outline=Outline(result, measures.tree),
        replicas=sum(map(len, result.replicas.values()))
        + sum(sum(each.replicas_by_tier.values()) for each in summary.partitions.values()),
        tier_sizes=Counter(map(measures.tree.tier, measures.tree.nodes)),
    )
