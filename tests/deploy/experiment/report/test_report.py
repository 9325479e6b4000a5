import csv
import json
import re

import pytest
from msgspec.structs import replace

from deploy.experiment.report import write
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.report.outline import MAX_COLUMNS, Outline
from deploy.experiment.results import CallResult, PlannedCall, RunResult, Sample
from leafward.model import Collection, Fault, Function, Node, Scenario
from leafward.scenario.tiers import EDGE, FOG, balanced
from leafward.tree import Tree

EDGE_NAME = "=<script>$_$東京"
SCENARIO = Scenario(
    nodes=(Node("cloud", speed=2), Node(EDGE_NAME, "cloud", latency_ms=10)),
    collections=(Collection("<img>", "strong"),),
    functions=(Function("short", exec_ms=4), Function("long", exec_ms=100, writes=("<img>",))),
)


def call(at_s, function, status, latency_ms, node=""):
    return CallResult(PlannedCall(at_s, "@me", function, EDGE_NAME), status, latency_ms, node)


RESULT = RunResult(
    scenario=SCENARIO,
    policy="av",
    on="sim",
    shaping="simulated",
    seed=0,
    duration_s=3,
    calls=[
        call(0.5, "short", 200, 5, EDGE_NAME),
        call(1, "long", 200, 73, "cloud"),
        call(2, "long", 0, 9000),
    ],
    samples=[Sample(0, 1, 1, 0, 0, 0), Sample(3, 2, 2.5, 1, 0.5, 0.25)],
    replicas={"<img>": ["cloud", EDGE_NAME]},
    leaders={"<img>": EDGE_NAME},
    faults=(Fault(1.5, "cut", EDGE_NAME),),
    warnings=["<script>late"],
)


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    write(RESULT, folder := tmp_path_factory.mktemp("report"))
    return folder


def test_every_call_has_a_row_and_no_name_is_a_formula(written):
    header, *rows = csv.reader((written / "requests.csv").read_text("utf-8").splitlines())
    assert ",".join(header) == (
        "planned_s,client,function,source,node,hops,status,latency_ms,excess_ms,partition"
    )
    # The short function's floor is 4 ms at the edge, and the long one's 20 + 100 / 2 at the cloud.
    assert [row[6:9] for row in rows] == [
        ["200", "5.000", "1.000"],
        ["200", "73.000", "3.000"],
        ["0", "9000.000", "8930.000"],
    ]
    assert rows[0][1:5] == ["'@me", "short", f"'{EDGE_NAME}", f"'{EDGE_NAME}"]


def test_the_summary_counts_every_call_and_times_those_that_succeeded(written):
    summary = json.loads((written / "summary.json").read_text())
    assert summary["requests"] == {"planned": 3, "ok": 2, "failed": 1}
    assert summary["latency_ms"]["mean"] == 39
    assert summary["excess_ms"] == {"mean": 2, "p50": 2, "p95": 2.9, "p99": 2.98}
    assert summary["read_only_excess_ms"]["mean"] == 1
    assert summary["cloud_latency_ms"]["mean"] == (22 + 70) / 2
    assert summary["calls_by_tier"] == {"edge": 1, "fog": 0, "cloud": 1}
    assert (summary["storage_mb"], summary["moved_mb"], summary["fetched_mb"]) == (2.5, 1.75, 0.5)


def test_the_page_stands_alone_and_names_stay_text(written):
    page = (written / "report.html").read_text("utf-8")
    assert not re.search(r"<script|<img|https?:|src=", page)
    assert "cut =&lt;script&gt;$_$東京</text>" in page
    assert "leads &lt;img&gt;" in page


def test_a_measured_time_to_run_lifts_the_floor():
    result = replace(RESULT, exec_ms={"short": 4.75})
    assert summarize(result, Measures(result)).read_only_excess_ms.mean == 0.25


@pytest.mark.parametrize("calls", [[], RESULT.calls[2:]])
def test_a_run_with_no_success_is_still_reported(tmp_path, calls):
    summary = write(replace(RESULT, calls=calls), tmp_path)
    assert summary.latency_ms.mean is None
    assert "No call " in (tmp_path / "report.html").read_text("utf-8")


def chain(length):
    return (Node("0"), *(Node(str(n + 1), str(n)) for n in range(length)))


@pytest.mark.parametrize(
    "nodes",
    [
        *(balanced(*shape, fog=FOG, edge=EDGE) for shape in [(10, 10), (100, 100), (1, 999)]),
        chain(0),
        chain(2000),
    ],
    ids=len,
)
def test_a_tree_of_any_shape_fits_and_every_node_is_in_one_column(nodes):
    names = [node.name for node in nodes]
    outline = Outline(replace(RESULT, replicas={"<img>": names}, leaders={}), Tree(nodes))
    assert len(outline.columns) <= MAX_COLUMNS
    assert sorted(name for column in outline.columns for name in column.nodes) == sorted(names)
    assert outline.folded == (len(nodes) > MAX_COLUMNS)
    assert sum(outline.rows[0].held.values()) == len(nodes)
