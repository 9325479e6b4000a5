"""`leafward controller` on real agents."""

import os
import subprocess
import sys
from contextlib import contextmanager

import msgspec
import psutil
import pytest
import trustme
from typer.testing import CliRunner

from agent.config import Tls
from deploy.cli.controller import commands
from deploy.operate.admin.client import RefusedError
from leafward.errors import InputError

SCENARIO = {
    "nodes": [
        {"name": "cloud"},
        {"name": "left", "parent": "cloud", "latency_ms": 5},
        {"name": "right", "parent": "cloud", "latency_ms": 5},
    ],
    "collections": [{"name": "seats", "consistency": "strong", "size_mb": 0.01}],
    "functions": [{"name": "book", "writes": ["seats"]}],
    "tuning": {"window_s": 1},
}
MOODY = """
import pathlib, sys, time
from controller.planners.baselines import cloud_only

def plan(task):
    mood = pathlib.Path("mood").read_text()
    if mood == "exit":
        sys.exit(3)
    if mood == "stuck":
        pathlib.Path("stuck").touch()
        time.sleep(100)
    return cloud_only(task) if mood == "good" else 1 / 0
"""


def version(tree):
    return tree.admin.state("cloud")["counters"]["plan"]["version"]


@contextmanager
def by_hand(tree, *flags, token=None):
    """A controller as on a real host. Yields it, and a function that reads its log."""
    command = [sys.executable, "-m", "deploy", "controller", "--root", tree.admin.urls["cloud"]]
    variables = os.environ | {"LEAFWARD_ADMIN_TOKEN": token or tree.admin.secrets.admin}
    with (log := tree.home / "controller.txt").open("w") as file:
        process = subprocess.Popen(
            [*command, "--replan-every", "0.1", *flags], stderr=file, env=variables, cwd=tree.home
        )
    try:
        yield process, log.read_text
    finally:
        process.kill()
        process.wait()
    assert "Traceback" not in log.read_text()


@pytest.fixture(scope="module")
def uncontrolled(module_trees):
    tree = module_trees(SCENARIO, policy="gv")
    tree.fault("kill", "controller")
    (tree.home / "moody.py").write_text(MOODY)
    return tree


@pytest.mark.slow
def test_the_lead_follows_its_writers_across_a_restart_of_the_controller(trees):
    tree = trees(SCENARIO, policy="blp", replan_every_s=0.2)
    with tree.load("book", ["left"]) as first:
        tree.eventually(lambda: tree.leader("seats") == "left")
        tree.fault("kill", "controller")
    before = version(tree)
    with tree.load("book", ["right"]) as second:
        tree.eventually(lambda: len(second) > 5)
        assert tree.leader("seats") == "left"
        tree.fault("restart", "controller")
        tree.eventually(lambda: tree.leader("seats") == "right")
        tree.eventually(lambda: tree.replicas("seats").keys() == {"cloud", "right"})
    assert version(tree) > before
    assert {reply.status for _, reply in first + second} == {200}
    totals = {"client-left": len(first), "client-right": len(second)}
    tree.eventually(lambda: tree.values("cloud", "seats").items() >= totals.items())

    old = msgspec.msgpack.encode({"version": before, "planner": "blp", "nodes": {}})
    for body, cause in (old, "is old"), (msgspec.msgpack.encode([1]), "not a plan"):
        with pytest.raises(RefusedError, match=f"400: .*{cause}"):
            tree.admin.post("cloud", "plan", body)


@pytest.mark.parametrize("flags", [(), ("--time-limit", "60")])
@pytest.mark.slow
def test_it_outlives_a_planner_that_fails_and_stops_in_the_middle_of_a_plan(uncontrolled, flags):
    tree, mood, stuck = uncontrolled, uncontrolled.home / "mood", uncontrolled.home / "stuck"
    mood.write_text("bad")
    stuck.unlink(missing_ok=True)
    with (
        tree.load("book", ["left"], pause_s=0.1),
        by_hand(tree, "--planner", "moody.py:plan", *flags) as (process, log),
    ):
        tree.eventually(lambda: "ZeroDivisionError" in log())
        mood.write_text("exit")
        tree.eventually(lambda: "SystemExit" in log() or "died" in log())
        mood.write_text("good")
        tree.eventually(lambda: "replicas on 3 nodes" in log())
        mood.write_text("stuck")
        tree.eventually(stuck.exists)
        children = psutil.Process(process.pid).children()
        process.terminate()
        assert process.wait(30) == 0
        assert len(children) == bool(flags)
        assert not any(child.is_running() for child in children)


def test_a_deploy_leaves_a_tree_under_its_planner(trees):
    tree = trees(SCENARIO, policy="gv")
    tree.write(SCENARIO | {"functions": [{"name": "look", "reads": ["seats"]}]})
    tree.cli("deploy", tree.folder)
    assert tree.invoke("left", "look").status == 200
    assert "under the policy gv" in tree.cli("status", "--url", tree.admin.urls["cloud"]).stdout


def test_a_wrong_token_ends_it(uncontrolled):
    with by_hand(uncontrolled, token="wrong") as (process, log):
        assert process.wait(60) == 1
        assert "refuses this admin token" in log()


@pytest.mark.slow
def test_it_waits_for_a_root_that_is_away_and_checks_its_certificate(trees, tmp_path):
    authority, ca, pem = trustme.CA(), str(tmp_path / "ca.pem"), str(tmp_path / "pem")
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    tree = trees(SCENARIO, policy="gv", tls=Tls(certificate_file=pem, authority_file=ca))
    tree.eventually(lambda: version(tree))
    tree.fault("kill", "controller")
    with by_hand(tree) as (_, log):
        tree.eventually(lambda: "CERTIFICATE_VERIFY_FAILED" in log())
    tree.fault("kill", "cloud")
    with by_hand(tree, "--tls-ca", ca) as (_, log):
        tree.eventually(lambda: "does not answer" in log())
        tree.fault("restart", "cloud")
        tree.eventually(lambda: version(tree) == 2)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        (["--root", "cloud:8700"], "--root takes a URL"),
        (["--root", "http://cloud:port"], "--root takes a URL"),
        (["--replan-every", "nan"], "--replan-every"),
        (["--time-limit", "0"], "--time-limit"),
        (["--planner", "best"], "no planner 'best'"),
        (["--secrets", "absent.json"], "cannot read the secrets"),
        (["--tls-ca", "absent.pem"], "cannot load a PEM authority"),
    ],
)
def test_bad_flags_are_named(uncontrolled, flags, cause):
    arguments = ["--root", uncontrolled.admin.urls["cloud"], *flags]
    error = CliRunner().invoke(commands, arguments, env={"LEAFWARD_ADMIN_TOKEN": "x"}).exception
    assert isinstance(error, InputError)
    assert cause in str(error)
