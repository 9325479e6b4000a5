"""One run, boiled down to what is compared across policies and seeds."""

import numpy as np

from deploy.experiment.report.measures import Measures, Summary
from deploy.experiment.studies.table import Row
from leafward.paths import Floats


def figures(summary: Summary) -> Row:
    return {
        "latency_mean_ms": summary.latency_ms.mean,
        "latency_p50_ms": summary.latency_ms.p50,
        "latency_p99_ms": summary.latency_ms.p99,
        "excess_mean_ms": summary.excess_ms.mean,
        "excess_p50_ms": summary.excess_ms.p50,
        "excess_p99_ms": summary.excess_ms.p99,
        "read_only_excess_mean_ms": summary.read_only_excess_ms.mean,
        "storage_mb": summary.storage_mb,
        "moved_mb": summary.moved_mb,
        "planned": summary.requests.planned,
        "failed": summary.requests.failed,
    }


def series(measures: Measures, edges: Floats) -> list[Row]:
    """A row for each bin of time in which a call succeeded. `time_s` is the bin's middle."""
    return [
        {
            "time_s": float(middle),
            "latency_mean_ms": float(latency.mean()),
            "latency_p50_ms": float(np.median(latency)),
            "excess_mean_ms": float(excess.mean()),
        }
        for middle, latency, excess in zip(
            (edges[:-1] + edges[1:]) / 2,
            measures.binned(measures.latency_ms, edges),
            measures.binned(measures.excess_ms, edges),
            strict=True,
        )
        if len(latency)
    ]
