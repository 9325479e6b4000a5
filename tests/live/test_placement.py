"""Each move of the Aggregated-View protocol, on real agents."""

import json

import pytest

from tests.live.scenarios import FILES, ledger, nodes, pull_leader, pull_replica, statuses


@pytest.fixture
def tree(trees):
    return trees(ledger(), FILES, policy="av")


def test_a_replica_walks_to_the_edge_that_calls(tree):
    ran_at = []

    def arrives():
        ran_at.append(tree.invoke("edge", "tally").headers["Leafward-Node"])
        return ran_at[-1] == "edge"

    tree.eventually(arrives)
    assert list(dict.fromkeys(ran_at)) == ["cloud", "fog", "edge"]
    assert tree.replicas("tallies").keys() == {"cloud", "fog", "edge"}
    tree.agree("tallies", {"total": len(ran_at)})


def test_a_follower_appears_near_readers_and_follows(tree):
    pull_replica(tree, "edge", "length", "log")
    assert tree.leader("log") == "cloud"
    assert tree.call("cloud", "append") == 1
    tree.eventually(lambda: tree.values("edge", "log") == {"length": 1})

    # With an epoch this short, counters fade as soon as the calls stop.
    with tree.load("length", ["edge"], pause_s=0.1):
        explained = json.loads(tree.cli("explain", "log", "--json").stdout)
        assert explained["replicas"]["edge"]["reason"] in tree.cli("explain", "log").stdout
    assert explained["demand"]
    assert explained["decisions"]


def test_a_leader_moves_down_to_its_writers_and_back_up(tree):
    length = pull_leader(tree, "edge")
    with tree.load("append", ["cloud"]) as replies:
        tree.eventually(lambda: tree.leader("log") == "cloud")

    assert statuses(replies) == {200}
    assert [reply.json() for _, reply in replies] == [*range(length + 1, length + 1 + len(replies))]
    tree.agree("log", {"length": length + len(replies)})


def test_an_evicted_replica_is_demoted_to_the_parent(trees):
    """Fog and edge have room for one collection each, so the two end up one above the other."""
    names = ("first", "second")
    tree = trees(
        {
            "nodes": nodes({"fog": "cloud", "edge": "fog"}, storage_mb=0.15),
            "collections": [{"name": n, "consistency": "eventual", "size_mb": 0.1} for n in names],
            "functions": [{"name": f"write-{name}", "writes": [name]} for name in names],
        },
        policy="av",
    )
    pull_replica(tree, "edge", "write-first", "first")
    written = tree.values("edge", "first")["client-edge"]

    def held(node):
        return set(tree.admin.state(node)["replicas"])

    pull_replica(tree, "fog", "write-second", "second")
    assert (held("fog"), held("edge")) == ({"second"}, {"first"})
    pull_replica(tree, "edge", "write-second", "second")
    tree.eventually(lambda: (held("fog"), held("edge")) == ({"first"}, {"second"}))
    assert tree.admin.state("edge")["evictions"] == 1
    assert tree.values("fog", "first")["client-edge"] == written
