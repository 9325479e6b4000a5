import csv
import json
import re

import pytest
from msgspec.structs import replace

from deploy.experiment.report import write
from deploy.experiment.report.expectations import Expectation
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.report.outline import MAX_COLUMNS, Outline
from deploy.experiment.results import CallResult, PlannedCall, RunResult, Sample, Usage
from leafward.errors import InputError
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
    samples=[
        Sample(0, 1, 1, 0, 0, 0),
        Sample(3, 2, 2.5, 1, 0.5, 0.25, {EDGE_NAME: Usage(1, 1, {"cloud": 1})}),
    ],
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
        "planned_s,client,function,source,node,hops,status,latency_ms,excess_ms,partition,queue_ms"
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


@pytest.mark.parametrize(
    ("text", "holds"),
    [
        ("mean<39.1", True),
        ("mean<39", False),
        ("short: p99 < 6 ms", True),
        ("long:p50<6", False),
        ("failed<34%", True),
        ("long:failed<50%", False),
        ("short:failed<.1%", True),
    ],
)
def test_an_expectation_is_judged_on_its_own_calls(text, holds):
    summary = summarize(RESULT, Measures(RESULT))
    assert Expectation.parse(text, SCENARIO).judge(summary)[0] == holds


@pytest.mark.parametrize("calls", [[], RESULT.calls[2:]])
@pytest.mark.parametrize("text", ["p99<1000000", "failed<100%", "short:p50<9", "short:failed<9%"])
def test_no_expectation_holds_for_want_of_calls(calls, text):
    result = replace(RESULT, calls=calls)
    assert not Expectation.parse(text, SCENARIO).judge(summarize(result, Measures(result)))[0]


@pytest.mark.parametrize("text", ["", "p90<1", "p99>1", "p99<1%", "failed<1", "p99<nan", ":p99<1"])
def test_a_malformed_expectation_is_refused(text):
    with pytest.raises(InputError, match="cannot read"):
        Expectation.parse(text, SCENARIO)


def test_shares_follow_the_cores_and_the_bandwidth_of_the_moment():
    nodes = Node("cloud"), Node(EDGE_NAME, "cloud", bandwidth_mbps=16, cores=2)
    # The edge is silent at 1 s, and its link's bandwidth is halved at 2 s.
    usage = [{}, {}, {EDGE_NAME: Usage(2, 0, {"cloud": 2})}, {EDGE_NAME: Usage(4, 6, {"cloud": 3})}]
    result = replace(
        RESULT,
        scenario=replace(SCENARIO, nodes=nodes),
        samples=[Sample(at_s, 0, 0, 0, 0, 0, each) for at_s, each in enumerate(usage)],
        faults=(Fault(2, "link", EDGE_NAME, bandwidth_mbps=8),),
    )
    pressure = Measures(result).pressure
    [node], [link] = pressure.nodes, pressure.links
    assert (list(node.running), node.figures.waiting, node.figures.peak_share) == ([1, 1, 2], 2, 1)
    assert (link.figures.sender, list(link.share)) == (EDGE_NAME, [0.5, 0.5, 1])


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
