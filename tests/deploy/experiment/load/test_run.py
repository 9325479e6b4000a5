"""`run` and `load`, as a user types them."""

import csv
import json
import signal
import subprocess
import sys

import psutil
import pytest
import trustme

from deploy.cli.run import commands
from deploy.experiment.inputs.schedule import plan_calls
from deploy.operate.state.folder import StateFolder
from leafward.errors import InputError, LeafwardError
from leafward.scenario import parse

SCENARIO = {
    "version": 1,
    "nodes": [
        {"name": "cloud"},
        {"name": "fog", "parent": "cloud", "latency_ms": 10},
        {"name": "edge", "parent": "fog", "latency_ms": 5},
    ],
    "collections": [{"name": "frames", "consistency": "eventual", "size_mb": 0.1}],
    "functions": [{"name": "detect", "reads": ["frames"], "exec_ms": 2}],
    "clients": [{"function": "detect", "node": "edge", "rate": 30}],
}


def crowded(exec_ms=0, **figures):
    """An edge so far from the cloud that calls would rather wait there."""
    edge = {"name": "edge", "parent": "cloud", "latency_ms": 100, **figures}
    return {
        "nodes": [{"name": "cloud"}, edge],
        "functions": [{"name": "detect", "exec_ms": exec_ms}],
        "clients": [SCENARIO["clients"][0] | {"payload": {"client": "x" * 1000}}],
    }


def command(folder, *arguments):
    (folder / "scenario.json").write_text(json.dumps(SCENARIO))
    return [sys.executable, "-m", "deploy", "run", "scenario.json", *map(str, arguments)]


def run(folder, *arguments):
    line = command(folder, *arguments)
    done = subprocess.run(line, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return done


def results(folder):
    with (folder / "requests.csv").open() as file:
        return list(csv.DictReader(file)), json.loads((folder / "summary.json").read_text())


@pytest.mark.slow
def test_a_simulation_repeats_to_the_byte(tmp_path):
    for out in "ab":
        done = run(tmp_path, "--on", "sim", "--duration", 5, "--seed", 7, "--out", out)
    assert "ms below the 32.0 ms of the same calls run at the cloud" in done.stdout
    for name in "requests.csv", "summary.json", "report.html":
        assert (tmp_path / "a" / name).read_bytes() == (tmp_path / "b" / name).read_bytes()


def test_a_run_sends_the_planned_calls_and_spares_the_tree_in_its_state_folder(trees, tmp_path):
    mine = trees({**SCENARIO, "nodes": SCENARIO["nodes"][:1], "clients": []})
    before = mine.deployment
    run(tmp_path, "--duration", 1, "--seed", 7, "--state", mine.state_dir, "--out", "out")
    rows, summary = results(tmp_path / "out")
    planned = plan_calls(parse(SCENARIO), 1, 7)
    assert [float(row["planned_s"]) for row in rows] == [call.planned_s for call in planned]
    assert summary["requests"] == {"planned": len(planned), "ok": len(planned), "failed": 0}
    assert (summary["on"], summary["shaping"], summary["nodes"]) == ("local", "userspace", 3)
    assert mine.deployment == before
    assert mine.invoke("cloud", "detect", {"client": "me"}).status == 200


@pytest.mark.parametrize(
    "number", [signal.SIGINT, pytest.param(signal.SIGTERM, marks=pytest.mark.slow)]
)
def test_an_interrupted_run_leaves_nothing_behind(tmp_path, number):
    line = command(tmp_path, "--duration", 100)
    with subprocess.Popen(line, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        try:
            assert any("ready after" in said for said in process.stderr)
            members = StateFolder(tmp_path / ".leafward").running().nodes.values()
            agents = [psutil.Process(member.pid) for member in members]
        finally:
            process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    assert process.returncode != 0
    assert all(not agent.is_running() or agent.status() == "zombie" for agent in agents)
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.json"]


@pytest.mark.slow
def test_load_plays_the_faults_and_still_counts_a_subtree_below_a_dead_node(trees, tmp_path):
    faults = [
        {"at_s": 0.1, "action": "kill", "node": "fog"},
        {"at_s": 99, "action": "restart", "node": "fog"},
    ]
    tree = trees(SCENARIO | {"faults": faults})
    tree.eventually(lambda: tree.invoke("edge", "detect") and "edge" in tree.replicas("frames"))
    tree.cli("load", "--duration", 1, "--out", tmp_path)
    rows, summary = results(tmp_path)
    assert {(row["status"], row["node"]) for row in rows} == {("200", "edge")}
    assert [fault["action"] for fault in summary["faults"]] == ["kill"]
    assert summary["storage_mb"] == pytest.approx(0.2, rel=0.1)
    assert summary["copied_mb"] == 0
    warnings = " ".join(summary["warnings"])
    assert "No answer at the end from fog:" in warnings
    assert "before 1 of the scenario's 2 faults" in warnings


@pytest.mark.slow
def test_a_full_node_shows_in_the_results_of_real_agents_and_fails_an_expectation(trees, tmp_path):
    tree = trees(crowded(cores=1, exec_ms=50))
    tree.eventually(lambda: tree.invoke("edge", "detect").headers["Leafward-Node"] == "edge")
    assert "0 of 1" in tree.cli("status").stdout
    line = ["load", "--state", tree.state_dir, "--duration", 1, "--out", tmp_path]
    line += ["--expect", "failed<1%", "--expect", "detect:p99<60"]
    with pytest.raises(LeafwardError, match=r"did not meet detect:p99<60$"):
        commands([*map(str, line)], standalone_mode=False)
    rows, summary = results(tmp_path)
    assert any(float(row["queue_ms"]) > 0 for row in rows)
    assert summary["functions"]["detect"]["queue_ms"] == summary["queue_ms"]
    busiest = summary["busiest_nodes"][0]
    assert (busiest["node"], busiest["cores"]) == ("edge", 1)
    assert busiest["waiting"] > 0


@pytest.mark.parametrize("on", ["sim", pytest.param("local", marks=pytest.mark.slow)])
def test_a_link_that_small_calls_fill_is_shown_as_full(tmp_path, on):
    scenario = crowded(bandwidth_mbps=0.05) | {"clients": [SCENARIO["clients"][0] | {"rate": 150}]}
    (tmp_path / "small.json").write_text(json.dumps(scenario))
    line = ["run", tmp_path / "small.json", "--on", on, "--policy", "cloud-only", "--duration", 2]
    line += ["--out", tmp_path] + ["--state", tmp_path / "state"] * (on == "local")
    commands([*map(str, line)], standalone_mode=False)
    summary = results(tmp_path)[1]
    assert summary["excess_ms"]["mean"] > 400
    assert summary["busiest_links"][0]["share"] > 1


@pytest.mark.parametrize(
    ("figures", "policy", "culprit"),
    [
        ({"cores": 1, "exec_ms": 10}, "adaptive", "the node edge, with 1 core"),
        ({"bandwidth_mbps": 1}, "cloud-only", "the link from edge to cloud"),
    ],
)
@pytest.mark.slow
def test_a_simulated_ramp_names_what_gave_way(tmp_path, capsys, figures, policy, culprit):
    (tmp_path / "scenario.json").write_text(json.dumps(crowded(**figures)))
    line = ["run", tmp_path / "scenario.json", "--on", "sim", "--policy", policy, "--ramp"]
    line += ["--rate", 5, "--duration", 5, "--out", tmp_path]
    commands([*map(str, line)], standalone_mode=False)
    assert f"calls/s is {culprit}" in capsys.readouterr().out
    assert 0 < results(tmp_path)[1]["requests"]["ok"] / 5 < 125


@pytest.mark.slow
def test_a_run_over_tls_with_a_client_token(tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    issued = authority.issue_cert("127.0.0.1", "localhost")
    issued.cert_chain_pems[0].write_to_path(tmp_path / "cert.pem")
    issued.private_key_pem.write_to_path(tmp_path / "key.pem")
    tls = "--tls-cert", "cert.pem", "--tls-key", "key.pem", "--tls-ca", "ca.pem"
    run(tmp_path, *tls, "--require-client-token", "--no-shaping", "--duration", 1, "--out", "out")
    rows, summary = results(tmp_path / "out")
    assert {row["status"] for row in rows} == {"200"}
    assert summary["shaping"] == "none"
    assert summary["cloud_latency_ms"]["mean"] == 2


@pytest.mark.slow
def test_a_ramp_finds_the_rate_past_which_a_node_sheds_calls(trees, tmp_path):
    slow = [{"name": "detect", "exec_ms": 500}]
    tree = trees(SCENARIO | {"functions": slow, "limits": {"calls_in_flight": 30}})
    done = tree.cli("load", "--ramp", "--rate", 10, "--duration", 2, "--out", tmp_path)
    with (tmp_path / "ramp.csv").open() as file:
        steps = list(csv.DictReader(file))
    limit = max(float(step["rate"]) for step in steps if step["held"] == "True")
    assert 10 <= limit < 80
    assert f"holds {limit:,.0f} calls/s" in done.stdout
    assert "is the node edge, which refused" in done.stdout
    assert results(tmp_path)[1]["requests"]["failed"] == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--on", "mars"], "no back end 'mars'"),
        (["--on", "sim", "--policy", "best"], "no policy 'best'"),
        (["--expect", "p99=5"], "cannot read 'p99=5'"),
        (["--expect", "detekt:p99<5"], "Did you mean 'detect'"),
        (["--out", "scenario.json"], "it is a file"),
    ],
)
def test_bad_input_is_refused_before_anything_is_made(tmp_path, monkeypatch, arguments, cause):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError, match=cause):
        commands(command(tmp_path, *arguments)[3:], standalone_mode=False)
    assert [path.name for path in tmp_path.iterdir()] == ["scenario.json"]
