"""Deploying, joining and draining while a real tree serves calls."""

import json
import os
import subprocess
import sys
from contextlib import contextmanager

import pytest

from deploy.operate.machine import ports, processes
from deploy.operate.operations import change
from deploy.operate.operations.running import find
from deploy.operate.record import Options
from leafward.scenario import load
from tests.live.scenarios import FILES, PARENTS, SOURCE, ledger, pull_leader, statuses

NODES = ["cloud", *PARENTS]


@pytest.fixture
def tree(trees):
    return trees(ledger(), FILES, policy="av")


def write_version(tree, number):
    tree.write(files={"ledger.py": SOURCE.replace("VERSION = 0", f"VERSION = {number}")})


@pytest.mark.slow
def test_ten_deploys_under_load_fail_no_call_and_reach_every_node(tree):
    def answered(number):
        return {node for node, reply in list(replies) if reply and reply.json() == number}

    with tree.load("version", NODES, pause_s=0.03) as replies:
        for number in range(1, 11):
            write_version(tree, number)
            done = change.deploy(
                find(tree.state_dir), load(tree.folder), drop_data=False, timeout_s=30
            )
            assert done.reached == set(NODES)
            tree.eventually(lambda number=number: answered(number) == set(NODES))

    assert statuses(replies) == {200}
    tree.agree("tallies", {"total": len(replies)})


@pytest.mark.slow
def test_a_node_that_was_away_catches_up_and_broken_code_is_refused(tree):
    tree.fault("kill", "twin")
    write_version(tree, 1)
    assert "twin" in tree.cli("deploy", tree.folder).stderr
    tree.fault("restart", "twin")
    digest = tree.admin.state("cloud")["application"]
    tree.eventually(lambda: tree.admin.state("twin")["application"] == digest)

    tree.write(files={"ledger.py": "import no_such_module"})
    assert "no_such_module" in tree.cli("deploy", tree.folder, status=2).stderr
    tree.fault("restart", "cloud")
    tree.whole()
    assert tree.call("twin", "version") == 1

    # The root was first started with this very code, and `up` must still put it back in force.
    tree.down()
    write_version(tree, 0)
    tree.up(policy="av")
    assert tree.call("twin", "version") == 0


@pytest.mark.slow
def test_a_collection_is_dropped_only_on_request(trees):
    document = ledger({"edge": "cloud"})
    tree = trees(document, FILES)
    tree.call("edge", "append")
    kept = [f for f in document["functions"] if "log" not in f.get("writes", f.get("reads"))]
    tree.write(document | {"collections": document["collections"][1:], "functions": kept})

    assert "--drop-data" in tree.cli("deploy", tree.folder, status=2).stderr
    assert tree.call("edge", "length") == 1
    tree.cli("deploy", tree.folder, "--drop-data")
    assert list(json.loads(tree.cli("status", "--json").stdout)["collections"]) == ["tallies"]


@pytest.mark.slow
def test_draining_a_leader_under_load_loses_no_write(tree):
    before = pull_leader(tree, "edge")
    edge = tree.deployment.nodes["edge"]
    assert "first" in tree.cli("drain", "fog", status=2).stderr
    with tree.load("append", ["edge"] * 4) as at_edge, tree.load("append", ["twin"]) as at_twin:
        tree.eventually(lambda: len(at_twin) > 5 and tree.leader("log") == "edge")
        tree.cli("drain", "edge")
        drained = len(at_twin)
        tree.eventually(lambda: len(at_twin) > drained + 5)

    assert statuses(at_twin) == {200}
    places = [reply.json() for _, reply in at_edge + at_twin if reply and reply.status == 200]
    assert sorted(places) == list(range(before + 1, before + 1 + len(places)))
    tree.agree("log", {"length": max(places)})
    assert not processes.is_alive(edge)
    assert "edge" not in json.loads(tree.cli("status", "--json").stdout)["nodes"]

    tree.down()
    tree.write(ledger({name: parent for name, parent in PARENTS.items() if name != "edge"}))
    tree.up()
    assert tree.call("twin", "append") == max(places) + 1


def test_only_a_node_that_is_away_can_be_forgotten(tree):
    assert "drain" in tree.cli("forget", "edge", status=2).stderr
    tree.fault("wipe", "edge")
    tree.eventually(lambda: not tree.admin.state("fog")["links"]["edge"]["up"])
    tree.cli("forget", "edge")
    assert "edge" not in tree.admin.state("fog")["links"]


@contextmanager
def joined(tree, name, parent):
    """An agent started as on a real host. Yields its URL."""
    port = ports.assign([name], Options(), None)[name]
    environment = os.environ | {
        "LEAFWARD_TOKEN": tree.cli("token", name, "--parent", parent).stdout.strip(),
        "LEAFWARD_ADMIN_TOKEN": tree.admin.secrets.admin,
    }
    flags = ["--name", name, "--parent-url", tree.admin.urls[parent], "--port", str(port)]
    command = [sys.executable, "-m", "deploy", "agent", *flags, "--data-dir", tree.home / "joined"]
    with subprocess.Popen(command, env=environment) as process:
        try:
            tree.eventually(lambda: name in tree.admin.survey())
            yield ports.url_of(port, Options())
        finally:
            process.kill()


@pytest.mark.slow
def test_an_edge_joins_and_leaves_under_load(tree):
    with tree.load("tally", ["edge", "other"]) as replies, joined(tree, "new", "fog") as url:
        node = json.loads(tree.cli("status", "--json").stdout)["nodes"]["new"]
        assert (node["up"], node["parent"]) == (True, "fog")
        newcomer, calls = find(tree.state_dir, url).admin, []
        tree.eventually(lambda: newcomer.answers("new"))

        def writes_its_own_replica():
            calls.append(("new", newcomer.invoke("new", "tally")))
            return calls[-1][1].headers.get("Leafward-Node") == "new"

        tree.eventually(writes_its_own_replica)
        assert "--url" in tree.cli("drain", "new", status=2).stderr
        assert "--url" in tree.cli("invoke", "tally", "--node", "new", status=2).stderr
        tree.cli("drain", "new", "--url", url)

    assert statuses(replies + calls) == {200}
    tree.agree("tallies", {"total": len(replies + calls)})
    assert "new" not in json.loads(tree.cli("status", "--json").stdout)["nodes"]


@pytest.mark.slow
@pytest.mark.parametrize("from_afar", [False, True])
def test_a_tree_resumes_with_what_was_deployed_by_url(trees, from_afar):
    document = ledger({"edge": "cloud"})
    tree = trees(document, FILES)
    kept = [f for f in document["functions"] if "log" not in f.get("writes", f.get("reads"))]
    tree.write(document | {"collections": document["collections"][1:], "functions": kept})
    operator = trees(document, up=False) if from_afar else tree
    environment = os.environ | {"LEAFWARD_ADMIN_TOKEN": tree.admin.secrets.admin}
    url = tree.admin.urls["cloud"]
    operator.cli("deploy", tree.folder, "--drop-data", "--url", url, env=environment)
    assert list(json.loads(tree.cli("status", "--json").stdout)["collections"]) == ["tallies"]
    if not from_afar:
        assert len(find(tree.state_dir).scenario().functions) == len(kept)
    tree.down()
    tree.up()
    assert tree.invoke("edge", "tally").status == 200
