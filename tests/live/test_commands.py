"""The everyday commands, as a user types them."""

import json
import os
from statistics import median

import pytest

from deploy.operate.admin.readiness import check_links
from leafward.model import Node
from tests.live.scenarios import FILES, ledger

FOG, EDGE = "../Zürich Nord", "東京/1"


@pytest.fixture(scope="module")
def tree(module_trees):
    tree = module_trees(ledger({FOG: "cloud", EDGE: FOG}), FILES, up=False)
    tree.started = tree.cli("up", tree.folder, "--require-client-token")
    return tree


def status(tree):
    return json.loads(tree.cli("status", "--json").stdout)


@pytest.mark.slow
def test_up_announces_the_live_page_and_no_token(tree):
    assert f"{tree.admin.urls['cloud']}/live" in tree.started.stdout
    shown = tree.started.stdout + tree.started.stderr + tree.cli("logs", EDGE).stdout
    assert tree.admin.urls[EDGE] in shown
    for kind in ("admin", "client"):
        token = tree.cli("token", f"--{kind}").stdout.strip()
        assert token == getattr(tree.admin.secrets, kind)
        assert token not in shown


def test_invoke_prints_the_reply_and_tells_mistakes_from_failures(tree):
    once = ("invoke", "append", "--node", EDGE, "--idempotency-key", "one")
    assert tree.cli(*once).stdout == tree.cli(*once).stdout == "1\n"
    assert "500" in tree.cli("invoke", "put", "{}", status=1).stderr
    assert "nothing" in tree.cli("invoke", "nothing", status=2).stderr
    assert "not JSON" in tree.cli("invoke", "put", "{into: log}", status=2).stderr
    assert "'cloud'?" in tree.cli("invoke", "total", "--node", "clod", status=2).stderr


def test_invoke_does_not_put_the_right_token_in_place_of_a_wrong_one(tree):
    assert "401" in tree.cli("invoke", "total", "-H", "Authorization: Bearer old", status=1).stderr


@pytest.mark.slow
def test_a_url_and_a_token_stand_in_for_the_state_folder(tree, trees):
    elsewhere = trees(ledger(), up=False)
    arguments = ("status", "--json", "--url", tree.admin.urls["cloud"])
    assert "LEAFWARD_ADMIN_TOKEN" in elsewhere.cli(*arguments, status=2).stderr
    environment = os.environ | {"LEAFWARD_ADMIN_TOKEN": tree.admin.secrets.admin}
    found = json.loads(elsewhere.cli(*arguments, env=environment).stdout)
    assert list(found["nodes"]) == ["cloud", FOG, EDGE]


def test_status_stays_useful_without_the_root(tree):
    found = status(tree)
    assert {n: (node["url"], node["pid"], node["up"]) for n, node in found["nodes"].items()} == {
        name: (member.url, member.pid, True) for name, member in tree.deployment.nodes.items()
    }
    assert found["collections"]["log"]["leader"] in found["collections"]["log"]["replicas"]
    assert found["collections"]["tallies"]["leader"] is None

    tree.cli("fault", "kill", "cloud")
    rows = tree.cli("status").stdout.splitlines()
    assert rows[1].split()[:2] == ["cloud", "down"]
    assert all("cut off" in row for row in rows[2:4])
    tree.cli("fault", "restart", "cloud")
    tree.whole()


@pytest.mark.slow
def test_a_changed_link_and_a_cut_outlive_a_restart(tree):
    tree.cli("fault", "link", EDGE, "--latency-ms", 40)
    tree.fault("cut", EDGE)
    tree.fault("restart", EDGE)
    assert check_links(tree.admin, [Node(EDGE, FOG, 40)]) == [
        f"the link above {EDGE} could not be measured"
    ]
    tree.fault("heal", EDGE)
    tree.whole()
    assert median(tree.admin.probe(EDGE, 3)["rtt_ms"]) >= 78
    (warning,) = check_links(tree.admin, [Node(EDGE, FOG, 3)])
    assert "where 6.0 ms is set" in warning


@pytest.mark.slow
def test_either_token_is_enough_to_call_by_url(trees):
    tree, elsewhere = trees(ledger(), FILES, require_client_token=True), trees(ledger(), up=False)
    arguments = ("invoke", "tally", "--url", tree.admin.urls["edge"])
    assert "LEAFWARD_CLIENT_TOKEN" in elsewhere.cli(*arguments, status=1).stderr
    for role in "admin", "client":
        token = {f"LEAFWARD_{role.upper()}_TOKEN": getattr(tree.admin.secrets, role)}
        elsewhere.cli(*arguments, env=os.environ | token)


def test_a_change_to_a_link_that_nothing_shapes_says_so(tree, trees):
    unshaped = trees(ledger({"edge": "cloud"}), FILES, shaped=False)
    assert "--no-shaping" in unshaped.cli("fault", "link", "edge", "--latency-ms", 50).stderr
    assert "--no-shaping" not in tree.cli("fault", "link", FOG, "--bandwidth-mbps", 500).stderr
