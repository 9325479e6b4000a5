"""Starting and stopping real processes, and what can go wrong on the way."""

import signal
import socket
import subprocess

import psutil
import pytest
import trustme

from agent.config import Tls
from deploy.operate.machine import ports, processes
from deploy.operate.record import Member, Options
from leafward.errors import InputError, LeafwardError
from tests.live.scenarios import FILES, ledger

PAIR = {"edge": "cloud"}


def running(tree):
    """Every process that was started for a tree, found without the back end's help."""
    found = []
    for process in psutil.process_iter():
        try:
            if process.environ().get("LEAFWARD_TEST_TREE") == str(tree.home):
                found.append(process)
        except psutil.Error:
            continue
    return found


@pytest.fixture
def tree(trees, monkeypatch):
    tree = trees(ledger(PAIR), FILES, up=False)
    monkeypatch.setenv("LEAFWARD_TEST_TREE", str(tree.home))
    return tree


@pytest.mark.slow
def test_two_trees_run_side_by_side(tree, trees):
    tree.up()
    other = trees(ledger(PAIR), FILES)
    assert [each.call("edge", "append") for each in (tree, other, tree)] == [1, 1, 2]
    with pytest.raises(InputError, match="already up"):
        tree.up()
    other.down(wipe=True)
    assert tree.call("edge", "append") == 3


def test_down_ends_even_a_paused_node_and_wipe_spares_the_users_files(tree):
    tree.up()
    assert len(running(tree)) == 2
    (tree.state_dir / "notes.txt").write_text("mine")
    tree.fault("pause", "edge")
    tree.cli("down", "--wipe")
    assert running(tree) == []
    assert [path.name for path in tree.state_dir.iterdir()] == ["notes.txt"]


@pytest.mark.slow
def test_a_resumed_node_whose_port_is_taken_gets_another(tree):
    tree.up()
    tree.call("edge", "append")
    before = tree.admin.urls
    tree.down()
    tree.write(ledger(PAIR | {"new": "edge"}))
    with socket.create_server(("127.0.0.1", ports.port_of(before["cloud"]))):
        tree.up()
    assert tree.admin.urls["cloud"] != before["cloud"]
    assert tree.admin.urls["edge"] == before["edge"]
    assert tree.call("new", "append") == 2


def test_a_taken_base_port_is_named_before_anything_starts(tree):
    port = ports.assign(["cloud"], Options(), None)["cloud"]
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(LeafwardError, match=f"port {port}, which cloud needs, is taken"),
    ):
        tree.up(base_port=port)
    assert running(tree) == []


def test_a_handler_that_does_not_import_leaves_no_trace(tree):
    tree.write(files={"ledger.py": "def broken(:"})
    assert "ledger.py" in tree.cli("up", tree.folder, status=2).stderr
    assert not tree.state_dir.exists()


@pytest.mark.slow
def test_a_node_that_dies_at_start_up_is_named_and_the_data_is_kept(tree):
    tree.up()
    tree.call("cloud", "append")
    tree.down()
    data = tree.state_dir / "nodes" / "edge" / "data"
    data.rename(data.with_name("away"))
    data.write_text("not a folder")
    with pytest.raises(LeafwardError, match=r"edge ended while starting: .*data"):
        tree.up()
    assert running(tree) == []

    data.unlink()
    data.with_name("away").rename(data)
    tree.up()
    assert tree.call("edge", "append") == 2


@pytest.mark.parametrize(
    "number", [signal.SIGTERM, pytest.param(signal.SIGKILL, marks=pytest.mark.slow)]
)
def test_an_interrupted_up_leaves_nothing_that_down_cannot_find(tree, number):
    slow_link = ledger(PAIR)
    slow_link["nodes"][1]["latency_ms"] = 1000
    tree.write(slow_link)
    with subprocess.Popen(tree.command("up", tree.folder), stderr=subprocess.PIPE) as up:
        tree.eventually(lambda: tree.deployment and tree.admin.answers("edge", "/healthz"))
        up.send_signal(number)
        assert b"Traceback" not in up.communicate()[1]
    assert up.returncode != 0
    if number is signal.SIGKILL:
        tree.down()
    assert running(tree) == []


def test_a_process_that_was_never_recorded_never_runs(tree):
    proof, member = tree.home / "ran", Member()
    job = processes.Job(str(tree.home / "log"), arguments=("-c", f"open({str(proof)!r}, 'w')"))

    def disk_full():
        raise OSError("no space")

    with pytest.raises(OSError, match="no space"):
        processes.start([(member, job)], disk_full)
    tree.eventually(lambda: not processes.is_alive(member))
    assert not proof.exists()
    processes.start([(member, job)], lambda: None)
    tree.eventually(proof.exists)


def test_a_reused_process_id_is_left_alone():
    with subprocess.Popen(["sleep", "60"]) as stranger:
        processes.stop([Member(pid=stranger.pid, started=1.0)])
        assert stranger.poll() is None
        stranger.kill()


STUCK = """
import pathlib, time

def stuck(ctx, request):
    pathlib.Path(request).touch()
    time.sleep(600)
"""


@pytest.mark.slow
@pytest.mark.parametrize("isolation", ["none", "process"])
def test_a_stuck_handler_outlives_neither_kill_nor_down(tree, isolation):
    function = {"name": "stuck", "handler": "stuck.py:stuck", "isolation": isolation}
    tree.write({"nodes": [{"name": "cloud"}], "functions": [function]}, {"stuck.py": STUCK})
    tree.up()
    for index, end in enumerate([lambda: tree.fault("kill", "cloud"), tree.down]):
        tree.fault("restart", "cloud")
        began = tree.home / f"began-{index}"
        with tree.load("stuck", ["cloud"], str(began)):
            tree.eventually(began.exists)
            end()
        tree.eventually(lambda: running(tree) == [])


OWN_PLANNER = """
from controller.planners.baselines import cloud_only as mine
"""


@pytest.mark.slow
def test_a_users_planner_runs_in_a_controller_that_can_be_killed_and_restarted(tree):
    def plan():
        return tree.admin.state("edge")["counters"]["plan"]

    tree.write(files={"own.py": OWN_PLANNER})
    assert "own" in tree.cli("up", tree.folder, "--policy", "planner:own:typo", status=2).stderr
    tree.cli("up", tree.folder, "--policy", "planner:own:mine", "--replan-every", 0.2)
    assert plan()["planner"] == "own:mine"

    tree.cli("fault", "kill", "controller")
    assert "Controller: down" in tree.cli("status").stdout
    assert tree.call("edge", "append") == 1
    version = plan()["version"]
    tree.cli("fault", "restart", "controller")
    tree.eventually(lambda: tree.call("edge", "tally") or plan()["version"] > version)
    assert tree.cli("logs", "controller").stdout
    tree.cli("deploy", tree.folder)
    tree.down()
    assert running(tree) == []


@pytest.mark.slow
def test_a_tree_runs_over_tls_and_an_unknown_authority_is_named(tree):
    authority, both, trusted = trustme.CA(), tree.home / "node.pem", tree.home / "ca.pem"
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(both)
    authority.cert_pem.write_to_path(trusted)
    with pytest.raises(LeafwardError, match="--tls-ca"):
        tree.up(tls=Tls(certificate_file=str(both)))
    assert running(tree) == []

    tree.cli("up", tree.folder, "--tls-cert", both, "--tls-ca", trusted)
    assert tree.admin.urls["edge"].startswith("https://")
    assert tree.call("edge", "append") == 1


@pytest.mark.slow
def test_a_resume_that_would_lose_data_is_refused_and_the_last_scenario_still_starts(tree):
    document = ledger(PAIR)
    tree.up()
    tree.call("cloud", "append")
    tree.down()
    log, *others = document["collections"]
    eventual = [{"name": log["name"]}, *others]
    tree.write(ledger(PAIR | {"new": "edge"}) | {"collections": eventual})
    with pytest.raises(InputError, match="'log' cannot become eventual"):
        tree.up()
    tree.write(document | {"collections": others, "functions": []})
    with pytest.raises(InputError, match="would drop the data of 'log'"):
        tree.up()
    tree.write(document)
    tree.up()
    assert tree.call("edge", "append") == 2


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ("def Mine(task): ...", "write planner:own:Mine"),
        ("from agent.policy import Policy\nclass Mine(Policy):\n  def __init__(s): ...", "site"),
    ],
)
def test_what_cannot_be_a_policy_is_refused_before_anything_starts(tree, source, cause):
    tree.write(files={"own.py": source})
    with pytest.raises(InputError, match=cause):
        tree.up(policy="own:Mine")
    assert not tree.state_dir.exists()
