import json
import subprocess
import sys

from controller.planners import plan
from controller.planners.table import describe
from deploy.experiment.inputs.generate import generate

SCENARIO = """
version: 1
nodes:
  - {name: cloud}
  - {name: edge, parent: cloud, latency_ms: 20, storage_mb: 1}
collections: [{name: seats, consistency: strong, size_mb: 1}]
functions: [{name: book, writes: [seats], exec_ms: 10}]
clients: [{function: book, node: edge, rate: 2}]
"""


def leafward_plan(folder, *arguments):
    (folder / "scenario.yaml").write_text(SCENARIO)
    command = [sys.executable, "-m", "deploy", "plan", folder, *arguments]
    return subprocess.run(command, capture_output=True, text=True, check=False)


def test_the_table_sets_each_function_against_cloud_only(tmp_path):
    lines = [line.split() for line in leafward_plan(tmp_path).stdout.splitlines()]
    assert lines[0][:3] == ["blp:", "proved", "optimal,"]
    assert ["book", "2.000", "10.0", "50.0", "-80.0%", "edge", "100%"] in lines
    assert ["seats", "strong", "1.000", "edge", "cloud,", "edge"] in lines


def test_json_has_the_whole_plan(tmp_path):
    result = json.loads(leafward_plan(tmp_path, "--planner", "gv", "--json").stdout)
    assert result.pop("solve_s") > 0
    assert result == {
        "planner": "gv",
        "status": "feasible",
        "objective": 20 / 100 + 0.01,
        "bound": None,
        "latency": 20,
        "storage_mb": 2,
        "replicas": {"seats": ["cloud", "edge"]},
        "leaders": {"seats": "edge"},
        "schedule": [{"function": "book", "source": "edge", "node": "edge", "fetch": {}}],
        "expected": {},
        "unplanned_rate": 0,
        "overfilled": {},
    }


def test_an_unknown_planner_is_bad_input(tmp_path):
    result = leafward_plan(tmp_path, "--planner", "best")
    assert (result.returncode, result.stdout) == (2, "")
    assert result.stderr.startswith("error: there is no planner 'best'")


def test_a_long_table_says_what_it_leaves_out():
    scenario = generate(branching=2, collections=100)
    assert "(60 more: see --json)" in describe(scenario, plan(scenario, "cloud-only"))
