"""Disks that go back in time, below the root."""

import pytest

from agent.core import bookmark
from agent.core.events import Forget
from leafward.model import Node
from leafward.values import unpack

TAKE = ("seats", "take")
LEFT = ("seats", "get", "left")


def count(key="n"):
    return "searches", "increment", key


def sell(tree, at):
    return unpack(tree.call("edit-seats", TAKE, at=at).body)


@pytest.mark.parametrize("node", ["edge", "fog"])
@pytest.mark.parametrize("cut_off", [False, True])
def test_each_increment_counts_once_whatever_disk_its_node_boots_from(tree, node, cut_off):
    tree.replicate("searches", node)
    tree.fault("cut", node)
    tree.call("edit-searches", count("in the snapshot's outbox"), at=node)
    old = tree.snapshot(node)
    tree.fault("heal", node)
    for _ in range(5):
        tree.call("edit-searches", count(), at=node)
    tree.wait()
    if cut_off:
        tree.fault("cut", node)
    tree.boot_from(node, old)
    tree.wait(2)
    replies = [tree.call("edit-searches", count("after"), at=node) for _ in range(3)]
    tree.fault("heal", node)
    tree.wait(3)
    assert tree.agreed("searches") == {"in the snapshot's outbox": 1, "n": 5, "after": 3}
    mark = replies[-1].bookmark
    own = tree.call("read-searches", ("searches", "get", "after"), at=node, bookmark=mark)
    assert unpack(own.body) == 3
    assert "went back in time" in tree.problem(node)
    tree.fault("restart", node)
    tree.wait()
    assert tree.problem(node) is None


def test_an_ordinary_restart_is_not_taken_for_an_old_disk(tree):
    tree.lead("seats", "edge")
    for victim in ("edge", "fog", "cloud") * 3:
        tree.start("book", TAKE, count(), at="edge")
        tree.wait(0.0035)
        tree.fault("restart", victim)
        tree.wait(2)
    assert not tree.cluster.warnings
    assert tree.leaders("seats") == ["edge"]


def test_a_restored_leader_sells_nothing_before_it_has_asked(tree):
    tree.lead("seats", "edge")
    old = tree.snapshot("edge")
    tree.lead("seats", "far-edge", wait=3)
    sold = [sell(tree, "far-edge") for _ in range(3)]
    tree.boot_from("edge", old)
    assert tree.refusal("edit-seats", TAKE, at="edge") == (503, "not-ready", "not-applied")
    tree.wait()
    sold += [sell(tree, at) for at in ("edge", "far-edge")]
    assert sold == [99, 98, 97, 96, 95]
    assert tree.leaders("seats") == ["far-edge"]


@pytest.mark.parametrize("node", ["edge", "fog"])
def test_a_lead_that_went_with_a_newer_disk_returns_to_the_root(tree, node):
    tree.lead("seats", node)
    old = tree.snapshot(node)
    assert [sell(tree, node), sell(tree, node)] == [99, 98]
    tree.wait()
    tree.boot_from(node, old)
    tree.wait(6)
    assert sell(tree, node) == 97
    assert tree.set_aside("seats") == []


@pytest.mark.parametrize("true_leader", ["edge", "sibling", "far-edge"])
def test_what_a_stale_leader_sold_while_cut_off_is_set_aside(tree, true_leader):
    tree.lead("seats", "edge")
    old = tree.snapshot("edge")
    tree.lead("seats", true_leader, wait=2)
    kept = tree.call("edit-seats", ("seats", "__setitem__", "kept", 1), at=true_leader)
    tree.wait()
    tree.fault("cut", "edge")
    tree.boot_from("edge", old)
    stale = [tree.call("edit-seats", TAKE, at="edge") for _ in range(4)]
    tree.fault("heal", "edge")
    tree.wait(4)
    assert [write["assign"]["left"] for write in tree.set_aside("seats")] == [99, 98, 97, 96]
    assert tree.agreed("seats") == {"left": 100, "kept": 1}
    tree.call("read-seats", at="edge", bookmark=kept.bookmark)
    for reply in stale:
        assert tree.refusal("read-seats", at="far-edge", bookmark=reply.bookmark)[0] == 410
    assert sell(tree, "edge") == 99


def test_a_stale_leader_does_not_get_ahead_of_a_true_one_that_is_cut_off(tree):
    tree.lead("seats", "edge")
    old = tree.snapshot("edge")
    tree.lead("seats", "far-edge", wait=0)
    assert tree.cluster.run_for(5, lambda: tree.leaders("seats") == ["far-edge"])
    tree.fault("cut", "far-edge", "edge")
    tree.call("edit-seats", ("seats", "__setitem__", "true", 1), at="far-edge")
    tree.boot_from("edge", old)
    tree.call("edit-seats", ("seats", "__setitem__", "stale", 1), at="edge")
    tree.fault("heal", "edge")
    tree.wait(3)
    tree.fault("heal", "far-edge")
    tree.wait(3)
    assert tree.agreed("seats") == {"left": 100, "true": 1}
    assert tree.leaders("seats") == ["far-edge"]


@pytest.mark.parametrize("fog", ["restored", "wiped"])
@pytest.mark.parametrize("true_leader", ["edge", "far-edge"])
def test_an_old_disk_is_found_out_though_its_parent_has_forgotten_too(tree, fog, true_leader):
    tree.lead("seats", "edge")
    old = {node: tree.snapshot(node) for node in ("fog", "edge")}
    tree.lead("seats", true_leader, wait=2)
    assert [sell(tree, true_leader) for _ in range(2)] == [99, 98]
    tree.wait()
    if fog == "wiped":
        tree.fault("wipe", "fog")
        old["fog"] = tree.snapshot("fog")
    for node, snapshot in old.items():
        tree.boot_from(node, snapshot)
    tree.wait(10)
    assert "went back in time" in tree.problem("edge")
    assert sell(tree, "edge") == 97
    assert len(tree.leaders("seats")) == 1


def test_a_restored_fog_leaves_the_lead_with_a_child_that_is_away(tree):
    old = tree.snapshot("fog")
    tree.lead("seats", "edge")
    tree.fault("cut", "edge")
    tree.boot_from("fog", old)
    assert sell(tree, "edge") == 99
    tree.wait(20)
    assert "leafward failover --node fog" in tree.problem("cloud")
    tree.fault("heal", "edge")
    tree.wait(6)
    assert (sell(tree, "far-edge"), tree.leaders("seats")) == (98, ["edge"])
    assert tree.problem("cloud") is None


@pytest.mark.parametrize("cut_off", [False, True])
@pytest.mark.parametrize("before", ["restored", "wiped"])
def test_a_fog_that_goes_back_past_another_disk_does_not_depose_its_child(tree, before, cut_off):
    tree.lead("seats", "fog", wait=3)
    old = tree.snapshot("fog")
    tree.lead("seats", "edge", wait=3)
    if before == "wiped":
        tree.fault("wipe", "fog")
    tree.boot_from("fog", old if before == "restored" else tree.snapshot("fog"))
    tree.wait(10)
    tree.fault("kill", "fog")
    assert sell(tree, "edge") == 99
    tree.fault("cut" if cut_off else "heal", "fog")
    tree.boot_from("fog", old)
    tree.wait(5)
    assert (sell(tree, "fog"), tree.leaders("seats")) == (98, ["edge"])
    tree.fault("heal", "fog")
    tree.wait(10)
    assert (tree.read("seats", "cloud"), tree.problem("edge")) == ({"left": 98}, None)


def test_a_takeover_waits_for_the_writes_that_a_fog_has_of_the_lost_disk(tree):
    tree.lead("seats", "edge")
    old = tree.snapshot("edge")
    tree.fault("cut", "fog")
    for _ in range(60):
        tree.call("edit-seats", TAKE, ("seats", "__setitem__", "k", bytes(100_000)), at="edge")
    tree.wait()
    tree.boot_from("edge", old)
    tree.wait(3)
    tree.cluster.hosts["cloud"].disk_s = 0.3
    tree.fault("heal", "fog")
    tree.wait(15)
    assert (sell(tree, "edge"), tree.set_aside("seats")) == (39, [])


def test_a_child_tells_a_cut_off_fog_that_its_disk_went_back(tree):
    tree.lead("seats", "fog")
    tree.replicate("seats", "edge")
    tree.fault("cut", "fog")
    old = tree.snapshot("fog")
    assert sell(tree, "fog") == 99
    tree.wait()
    tree.boot_from("fog", old)
    tree.wait(2)
    assert "edge has had more from it" in tree.problem("fog")
    assert tree.refusal("edit-seats", TAKE, at="fog")[0] == 503
    tree.fault("heal", "fog")
    tree.wait(6)
    assert sell(tree, "edge") == 99
    tree.wait()
    assert tree.agreed("seats") == {"left": 99}


def test_a_fog_that_once_started_without_its_volume_misleads_no_call(tree):
    tree.lead("seats", "edge")
    own = tree.snapshot("fog")
    tree.fault("wipe", "fog")
    tree.fault("restart", "fog")
    tree.wait(5)
    tree.site("edge").resign("seats", "no writers")
    tree.poke("edge")
    tree.wait(5)
    tree.boot_from("fog", own)
    tree.wait(5)
    assert (sell(tree, "edge"), tree.leaders("seats")) == (99, ["cloud"])


def test_a_leader_that_once_started_without_its_volume_loses_nothing(tree):
    tree.lead("seats", "edge")
    tree.replicate("searches", "edge")
    tree.fault("cut", "edge")
    tree.call("book", TAKE, count(), at="edge")
    own = tree.snapshot("edge")
    tree.fault("wipe", "edge")
    tree.fault("restart", "edge")
    tree.fault("heal", "edge")
    tree.wait(3)
    assert "leafward failover --node edge" in tree.problem("fog")
    tree.boot_from("edge", own)
    tree.wait(4)
    assert (sell(tree, "sibling"), tree.agreed("searches")) == (98, {"n": 1})
    assert tree.problem("fog") is None


def test_the_writes_of_a_disk_and_of_its_clone_all_count(tree):
    tree.replicate("searches", "edge")
    disks = [tree.snapshot("edge")] * 2
    tree.fault("cut", "edge")
    for index, disk in enumerate(disks):
        tree.boot_from("edge", disk)
        tree.call("edit-searches", count(), at="edge")
        disks[index] = tree.snapshot("edge")
    tree.fault("heal", "edge")
    for disk in disks * 2:
        tree.boot_from("edge", disk)
        tree.wait(2)
    assert tree.agreed("searches") == {"n": 2}


def test_a_disk_of_another_tree_is_refused_and_both_ends_say_why(make_tree):
    tree, other = make_tree(), make_tree(seed=1)
    other.replicate("searches", "edge")
    other.fault("cut", "edge")
    other.call("edit-searches", count(), at="edge")
    own = tree.snapshot("edge")
    tree.boot_from("edge", other.snapshot("edge"))
    tree.wait(3)
    assert all("belongs to another tree" in tree.problem(node) for node in ("edge", "fog"))
    assert (tree.read("searches", "edge"), tree.read("searches", "cloud")) == ({"n": 1}, {})
    tree.call("edit-searches", count(), at="edge")
    tree.boot_from("edge", own)
    tree.wait()
    assert [tree.problem(node) for node in ("edge", "fog")] == [None, None]


def test_vectors_and_bookmarks_stay_short_however_often_nodes_boot(tree):
    tree.replicate("searches", "edge", "far-edge")
    first = mark = tree.call("edit-searches", count(), at="edge").bookmark
    old = tree.snapshot("edge")
    for _ in range(300):
        tree.fault("restart", "edge")
        mark = tree.call("edit-searches", count(), at="edge", bookmark=mark).bookmark
        tree.wait(0.4)
    tree.wait(3)
    for node in "cloud", "edge", "far-edge":
        assert len(tree.cluster.state(node)["replicas"]["searches"]["vector"]) < 20
    assert len(bookmark.encode(mark)) < 400
    read = tree.call("read-searches", ("searches", "all"), at="far-edge", bookmark=first)
    assert unpack(read.body) == {"n": 301}
    tree.replicate("searches", "fog")
    tree.boot_from("edge", old)  # Its outbox has a write whose origin only the root remembers.
    tree.wait(8)
    assert tree.agreed("searches") == {"n": 301}


def test_a_bookmark_stays_short_however_many_nodes_write(make_tree):
    edges = [Node(f"edge-{index}", "cloud", 5) for index in range(150)]
    tree = make_tree(nodes=(Node("cloud"), *edges))
    tree.replicate("searches", *(edge.name for edge in edges))
    for edge in edges:
        tree.call("edit-searches", count(), at=edge.name)
    tree.wait()
    tree.fault("restart", "edge-0")
    mark = tree.call("read-searches", at="edge-0").bookmark
    assert len(mark.marks["searches"]) <= 33
    read = tree.call("read-searches", ("searches", "all"), at="edge-1", bookmark=mark)
    assert (read.node, unpack(read.body)) == ("edge-1", {"n": 150})


def test_a_bookmark_of_a_forgotten_node_gets_410(tree):
    tree.replicate("searches", "edge")
    tree.fault("cut", "edge")
    mark = tree.call("edit-searches", count(), at="edge").bookmark
    tree.fault("wipe", "edge", "fog")
    tree.wait(10)
    assert tree.refusal("read-searches", at="far-edge", bookmark=mark)[0] == 503
    assert tree.command(Forget("fog")).problem is None
    assert tree.refusal("read-searches", at="far-edge", bookmark=mark)[0] == 410


def test_a_bookmark_of_a_boot_that_the_root_never_heard_of_gets_410(tree):
    tree.replicate("searches", "edge")
    tree.fault("cut", "edge")
    tree.fault("restart", "edge")
    mark = tree.call("edit-searches", count(), at="edge").bookmark
    assert tree.refusal("read-searches", at="far-edge", bookmark=mark)[0] == 503
    tree.fault("wipe", "edge")
    tree.fault("restart", "edge")
    tree.fault("heal", "edge")
    tree.wait()
    assert tree.refusal("read-searches", at="far-edge", bookmark=mark)[0] == 410


def test_replicas_agree_after_an_old_disk_writes_to_a_key_whose_tombstone_has_gone(make_tree):
    tree = make_tree(epoch_s=1)
    tree.replicate("searches", "edge", "far-edge")
    tree.call("edit-searches", ("searches", "__setitem__", "k", 7), at="edge")
    tree.wait(5)
    old = tree.snapshot("edge")
    tree.call("edit-searches", ("searches", "pop", "k"), at="edge")
    tombstones = lambda node: tree.cluster.state(node)["replicas"]["searches"]["tombstones"]  # noqa: E731
    tree.wait(0.5)
    assert tree.cluster.run_for(10, lambda: not tombstones("cloud"))
    tree.fault("cut", "far-edge", "edge")
    assert tombstones("far-edge")
    tree.boot_from("edge", old)
    tree.call("edit-searches", count("k"), at="edge")
    tree.fault("heal", "edge")
    tree.wait(3)
    tree.fault("heal", "far-edge")
    tree.wait(8)
    assert tree.agreed("searches") == {"k": 1}


def test_an_outbox_that_is_not_draining_is_a_problem(tree):
    tree.replicate("searches", "edge")
    tree.fault("cut", "fog")
    tree.call("edit-searches", count(), at="edge")
    tree.wait(5)
    assert tree.problem("edge") is None
    tree.wait(10)
    assert "writes have waited 15 s" in tree.problem("edge")
    assert "link to cloud is down" in tree.problem("fog")
    tree.fault("heal", "fog")
    tree.wait()
    assert tree.problem("edge") is None


def test_an_old_disk_hands_no_dropped_data_to_a_child(tree):
    tree.replicate("searches", "fog")
    tree.call("edit-searches", count("dropped"), at="fog")
    tree.wait()
    old = tree.snapshot("fog")
    tree.deploy(collections=(), functions=(), drop_data=True)
    tree.deploy()
    tree.wait()
    tree.fault("cut", "fog")
    tree.boot_from("fog", old)
    tree.wait(2)
    tree.replicate("searches", "edge")
    tree.fault("heal", "fog")
    tree.wait(5)
    assert tree.agreed("searches") == {}
