"""The guarantees under crashes and cuts, on real agents."""

import json
import signal
import subprocess

import pytest

from deploy.operate.machine import processes
from tests.live.scenarios import FILES, ledger, pull_leader, pull_replica, statuses

LATEST = {"Leafward-Consistency": "latest"}


@pytest.fixture
def tree(trees):
    return trees(ledger(), FILES, policy="av")


def successes(replies):
    return [reply for _, reply in replies if reply and reply.status == 200]


def may_have_applied(replies):
    return sum(
        reply is None or reply.status == 200 or reply.json()["outcome"] == "unknown"
        for _, reply in replies
    )


def cut(tree, node):
    tree.fault("cut", node)
    tree.eventually(lambda: node not in tree.admin.survey())


@pytest.mark.slow
def test_killing_every_agent_and_starting_children_first_loses_nothing(tree):
    before = pull_leader(tree, "edge")
    pull_replica(tree, "twin", "total", "tallies")
    with (
        tree.load("append", ["edge", "twin"]) as appends,
        tree.load("tally", ["twin", "other"]) as tallies,
    ):
        tree.eventually(lambda: len(appends) > 20 and len(tallies) > 20)
        for member in tree.deployment.nodes.values():
            processes.send(member, signal.SIGKILL)
    for node in ("edge", "twin", "other", "fog", "cloud"):
        tree.fault("restart", node)
    tree.whole()

    length = tree.call("other", "length", headers=LATEST)
    assert max(reply.json() for reply in successes(appends)) <= length
    assert length <= before + may_have_applied(appends)
    tree.eventually(lambda: not any(r["outbox"]["entries"] for r in tree.admin.survey().values()))
    total = tree.call("cloud", "total")
    assert len(successes(tallies)) <= total <= may_have_applied(tallies)
    tree.agree("tallies", {"total": total})
    tree.agree("log", {"length": length})


def test_a_cut_off_fog_serves_what_it_holds_and_refuses_the_rest(tree):
    pull_replica(tree, "edge", "total", "tallies")
    cut(tree, "fog")

    tree.call("edge", "tally")
    tree.call("twin", "tally")
    tree.call("other", "tally")
    refused = tree.invoke("edge", "append")
    assert (refused.status, refused.json()["outcome"]) == (503, "not-applied")
    nodes = json.loads(tree.cli("status", "--json").stdout)["nodes"]
    assert all(node["up"] for node in nodes.values())
    assert {name for name, node in nodes.items() if node["connected"]} == {"cloud", "other"}

    tree.fault("heal", "fog")
    tree.whole()
    tree.agree("tallies", {"total": 3})
    assert tree.call("edge", "append") == 1


def test_failover_sets_aside_what_the_old_leader_had_not_passed_on(tree):
    shared = pull_leader(tree, "edge")
    tree.agree("log", {"length": shared})
    cut(tree, "edge")
    stranded = [tree.invoke("edge", "append") for _ in range(2)]
    assert [reply.json() for reply in stranded] == [shared + 1, shared + 2]
    assert tree.invoke("other", "append").status == 503

    assert "set aside" in tree.cli("failover", "log").stderr
    assert tree.call("other", "append") == shared + 1
    tree.fault("heal", "edge")
    tree.whole()
    tree.eventually(lambda: len(tree.admin.set_aside("log")) == 2)
    assert len(tree.cli("set-aside", "log").stdout.splitlines()) == 2
    tree.agree("log", {"length": shared + 1})
    bookmark = {"Leafward-Bookmark": stranded[-1].headers["Leafward-Bookmark"]}
    assert tree.invoke("edge", "length", headers=bookmark).status == 410

    clearing = tree.command("set-aside", "log", "--clear")
    with subprocess.Popen(clearing, stdout=subprocess.PIPE) as unread:
        unread.stdout.close()
    assert unread.returncode
    assert len(tree.cli("set-aside", "log", "--clear").stdout.splitlines()) == 2
    assert tree.admin.set_aside("log") == []


@pytest.mark.slow
def test_failover_of_a_node_takes_only_leads_that_are_out_of_reach_there(tree):
    length = pull_leader(tree, "edge")
    tree.agree("log", {"length": length})
    assert "either" in tree.cli("failover", "log", "--node", "fog", status=2).stderr
    assert "'edge'?" in tree.cli("failover", "--node", "egde", status=2).stderr
    assert "is in reach" in tree.cli("failover", "--node", "fog").stderr
    cut(tree, "edge")
    assert tree.admin.failover_node("other")["taken"] == {}
    assert "cloud leads log" in tree.cli("failover", "--node", "fog").stdout
    assert tree.call("other", "append") == length + 1


@pytest.mark.slow
def test_with_failover_after_s_writes_resume_by_themselves(trees):
    scenario = ledger()
    scenario["collections"][0]["failover_after_s"] = 5
    tree = trees(scenario, FILES, policy="av")
    length = pull_leader(tree, "edge")
    tree.agree("log", {"length": length})
    tree.fault("wipe", "edge")
    tree.eventually(lambda: tree.invoke("other", "append").status == 200, timeout_s=12)
    assert tree.call("twin", "append") == length + 2


def test_a_node_rejoins_with_an_empty_disk(tree):
    pull_replica(tree, "edge", "total", "tallies")
    for _ in range(3):
        tree.call("edge", "tally")
    tree.agree("tallies", {"total": 3})

    for node, total in (("edge", 4), ("fog", 5)):
        tree.fault("wipe", node)
        tree.fault("restart", node)
        tree.whole()
        tree.eventually(lambda node=node: tree.admin.answers(node))
        assert node not in tree.replicas("tallies")
        pull_replica(tree, node, "total", "tallies")
        tree.call("edge", "tally")
        tree.agree("tallies", {"total": total})


def test_under_ack_cloud_destroying_the_writers_node_loses_nothing(trees):
    tree = trees(ledger(ack="cloud"), FILES, policy="av")
    with tree.load("append", ["edge"] * 3) as replies:
        tree.eventually(lambda: len(replies) > 100)
        assert statuses(list(replies)) == {200}
        tree.fault("wipe", "edge")

    length = tree.call("twin", "append")
    assert max(reply.json() for reply in successes(replies)) < length
    assert length <= may_have_applied(replies) + 1


@pytest.mark.slow
def test_a_paused_fog_is_given_up_on_and_comes_back(tree):
    tree.call("edge", "append")
    tree.fault("pause", "fog")
    nodes = json.loads(tree.cli("status", "--json").stdout)["nodes"]
    assert {name for name, node in nodes.items() if not node["up"]} == {"fog"}
    assert nodes["fog"]["pid"]
    tree.eventually(lambda: not tree.admin.state("cloud")["links"]["fog"]["up"])

    tree.fault("resume", "fog")
    tree.whole()
    assert tree.call("edge", "append") == 2
