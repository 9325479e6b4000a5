"""Small trees on a real Docker engine. Where no image can be pulled, set LEAFWARD_BASE_IMAGE."""

import json
import signal
import subprocess
from contextlib import closing
from statistics import median

import docker
import pytest

from agent.config import Tls
from deploy.operate.backends.choose import backend
from deploy.operate.containers.spec import USER_ID
from leafward.errors import InputError, LeafwardError
from tests.live.scenarios import CARTS, carts

# The first test also builds the image.
pytestmark = [pytest.mark.docker, pytest.mark.timeout(900)]

FLIGHT = {"flight": "AZ204"}
ODD = "007 ${HOME} {{Zürich}}"
PAIR = {
    "nodes": [{"name": "cloud"}, {"name": ODD, "parent": "cloud", "latency_ms": 5}],
    "collections": [{"name": "frames", "consistency": "eventual"}],
    "functions": [{"name": "detect", "reads": ["frames"]}],
}


def on_compose(trees, scenario, files=None):
    tree = trees(scenario, files, up=False)
    tree.backend = backend("compose", tree.state_dir)
    return tree


def parts(client, tree):
    """How many containers, networks and volumes the tree has."""
    name = (tree.state_dir / "compose/project").read_text()
    mine = {"label": f"com.docker.compose.project={name}"}
    containers = client.api.containers(all=True, filters=mine)
    networks, volumes = client.networks.list(filters=mine), client.volumes.list(filters=mine)
    return len(containers), len(networks), len(volumes)


@pytest.fixture(scope="module")
def client():
    with closing(docker.from_env()) as opened:
        yield opened


@pytest.fixture(scope="module")
def travel(module_trees):
    tree = on_compose(module_trees, "examples/travel")
    tree.up()
    return tree


def test_each_node_has_a_container_on_loopback_and_its_agent_is_not_root(travel, client):
    assert parts(client, travel) == (7, 1, 7)
    status = json.loads(travel.cli("status", "--json").stdout)
    edge = client.containers.get(status["nodes"]["edge-1-1"]["container"])
    assert [port["HostIp"] for port in edge.ports["8700/tcp"]] == ["127.0.0.1"]
    first = edge.exec_run(["cat", "/proc/1/status"]).output.decode()
    assert f"Uid:\t{USER_ID}\t{USER_ID}" in first
    assert "CapEff:\t0000000000000000" in first
    assert "edge-1-1" in travel.cli("logs", "edge-1-1").stdout


def test_links_are_shaped_and_a_fall_back_is_reported(travel):
    said = any("netem" in warning for warning in travel.deployment.warnings)
    assert travel.deployment.shaping == ("userspace" if said else "netem")
    assert median(travel.admin.probe("fog-1", 3)["rtt_ms"]) >= 68


def test_a_booking_outlives_a_kill_a_wipe_and_down(travel, client):
    left = travel.call("edge-1-1", "book", FLIGHT)["left"]
    travel.eventually(lambda: travel.values("cloud", "seats")["AZ204"] == left)
    travel.fault("kill", "cloud")
    assert not travel.admin.answers("cloud", "/healthz")
    travel.fault("restart", "cloud")
    travel.fault("wipe", "edge-2-2")
    travel.fault("restart", "edge-2-2")
    travel.whole()
    assert travel.call("edge-2-2", "book", FLIGHT)["left"] == left - 1
    travel.down()
    assert parts(client, travel) == (0, 0, 7)
    travel.up()
    assert travel.call("edge-1-2", "book", FLIGHT)["left"] == left - 2


def test_a_root_that_lost_its_volume_is_recovered_from_a_backup(travel):
    left = travel.call("edge-1-1", "book", FLIGHT)["left"]
    travel.cli("backup", "--out", file := travel.home / "travel.backup")
    travel.cli("fault", "wipe", "cloud")
    travel.cli("fault", "restart", "cloud")
    assert "7 of 7" in travel.cli("recover", file).stdout
    assert travel.call("edge-2-1", "book", FLIGHT)["left"] == left - 1


def test_a_paused_node_is_silent_until_it_resumes(travel):
    travel.fault("pause", "edge-2-1")
    assert not travel.admin.answers("edge-2-1", "/healthz", timeout_s=0.5)
    travel.fault("resume", "edge-2-1")
    travel.eventually(lambda: travel.admin.answers("edge-2-1"))


def test_link_faults_outlast_a_restart(travel):
    travel.fault("link", "edge-1-2", latency_ms=100)
    travel.fault("cut", "edge-1-2")
    travel.fault("restart", "edge-1-2")
    travel.eventually(lambda: "edge-1-2" not in travel.admin.survey())
    assert not travel.admin.answers("edge-1-2")
    travel.fault("heal", "edge-1-2")
    travel.whole()
    travel.eventually(lambda: min(travel.admin.probe("edge-1-2", 3)["rtt_ms"]) >= 200)


def test_a_second_tree_with_an_odd_name_runs_beside_it_under_a_controller(travel, trees, client):
    second = on_compose(trees, PAIR)
    second.up(policy="cloud-only")
    assert parts(client, second) == (3, 1, 2)
    second.fault("kill", "controller")
    assert second.invoke(ODD, "detect").headers["Leafward-Node"] == "cloud"
    second.fault("restart", "controller")
    assert client.containers.get(second.deployment.controller.container).status == "running"
    assert travel.call("edge-1-1", "availability")["LH231"] == 550


def test_partitions_are_written_dumped_and_recovered(trees):
    tree = on_compose(trees, carts({"edge": "cloud"}), CARTS)
    tree.up()
    tree.cli("invoke", "add", '"tea"', "--node", "edge", "--partition", ODD)
    tree.cli("backup", "--out", backup := tree.home / "backup")
    tree.cli("invoke", "add", '"jam"', "--node", "edge", "--partition", ODD)
    tree.cli("dump", "carts", "--out", dump := tree.home / "dump")
    tree.cli("recover", backup)
    assert json.loads(tree.cli("get", "carts", "--partition", ODD).stdout) == {"tea": 1}
    tree.cli("restore", "carts", dump)
    reply = tree.admin.invoke("edge", "add", b'"jam"', partition=ODD)
    assert reply.json() == {"tea": 1, "jam": 2}


def test_a_package_that_the_image_lacks_is_named_and_nothing_is_left(trees, client):
    code = "import pytest\ndef f(ctx, request): ...\n"
    functions = [{"name": "f", "handler": "app.py:f"}]
    tree = on_compose(trees, PAIR | {"functions": functions}, {"app.py": code})
    with pytest.raises(InputError, match=r"(?s)pytest.*requirements\.txt"):
        tree.up()
    assert parts(client, tree) == (0, 0, 0)


def test_a_node_that_dies_at_start_is_named_and_nothing_is_left(trees, client, tmp_path):
    (tmp_path / "no.pem").write_text("no certificate")
    tree = on_compose(trees, {"nodes": [{"name": "cloud"}]})
    with pytest.raises(LeafwardError, match=r"cloud ended while starting: .*certificate"):
        tree.up(tls=Tls(certificate_file=str(tmp_path / "no.pem")))
    assert parts(client, tree) == (0, 0, 0)


@pytest.mark.parametrize("made", [(0, 1, 0), (2, 1, 2)], ids=["creating", "starting"])
def test_ctrl_c_leaves_nothing(trees, client, made):
    tree = on_compose(trees, PAIR)
    command = tree.command("up", tree.folder, "--on", "compose")
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as up:
        tree.eventually((tree.state_dir / "compose/project").exists, timeout_s=120)
        tree.eventually(lambda: parts(client, tree) >= made, timeout_s=120)
        up.send_signal(signal.SIGINT)
        assert "Traceback" not in up.communicate()[1]
    assert up.returncode != 0
    assert parts(client, tree) == (0, 0, 0)
