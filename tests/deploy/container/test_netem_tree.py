"""A whole tree under Compose, on a kernel with netem. As a script, it builds the image to use.

The links are slow enough to stand out on an emulated processor.
"""

import json
import subprocess
import sys

import pytest

pytestmark = [pytest.mark.netem_compose, pytest.mark.timeout(1800)]

POLICY = "cloud-only"
SCENARIO = {
    "nodes": [
        {"name": "cloud"},
        {"name": "fog", "parent": "cloud", "latency_ms": 80, "bandwidth_mbps": 2},
        {"name": "edge", "parent": "fog", "latency_ms": 50, "bandwidth_mbps": 1},
    ],
    "functions": [{"name": "detect"}],
    "clients": [{"function": "detect", "node": "edge", "rate": 1}],
}


def test_a_tree_of_containers_has_its_links_delays_and_rates(tmp_path):
    (tmp_path / "scenario.json").write_text(json.dumps(SCENARIO))
    command = [sys.executable, "-m", "deploy", "run", tmp_path / "scenario.json"]
    command += ["--on", "compose", "--policy", POLICY, "--duration", "20", "--expect", "failed<1%"]
    subprocess.run([*command, "--state", tmp_path / "state", "--out", tmp_path], check=True)
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["shaping"] == "netem"
    assert not [w for w in summary["warnings"] if "over TCP" in w or "not be measured" in w]
    # Links that both netem and the agents shaped would take twice as long.
    assert 260 <= summary["latency_ms"]["p50"] < 520


if __name__ == "__main__":
    from deploy.operate.containers import image
    from deploy.operate.containers.context import Context
    from leafward.scenario import parse

    print(image.ensure(Context(parse(SCENARIO), POLICY)))
