import pytest

from agent.core.messages import Updates
from leafward.model import Function
from leafward.values import unpack

SEARCH = ("searches", "increment", "AZ204")


def put(key, value):
    return "searches", "__setitem__", key, value


def test_a_write_reaches_every_replica_through_nodes_that_hold_none(tree):
    tree.replicate("searches", "edge", "sibling", "far-edge")
    assert tree.call("edit-searches", SEARCH, at="edge").node == "edge"
    tree.wait()
    assert tree.replicas("searches") == {"cloud", "edge", "sibling", "far-edge"}
    assert tree.agreed("searches") == {"AZ204": 1}
    assert not any(tree.cluster.state(node)["outbox"]["entries"] for node in tree.cluster.hosts)


def test_a_write_survives_eviction_and_a_crash_during_a_cut(tree):
    tree.replicate("searches", "edge")
    tree.fault("cut", "fog")
    tree.fault("cut", "edge")
    tree.call("edit-searches", SEARCH, at="edge")
    tree.site("edge").release("searches", "to make room")
    tree.poke("edge")
    tree.wait()
    tree.fault("restart", "edge")
    tree.fault("heal", "edge", "fog")
    tree.wait()
    assert tree.replicas("searches") == {"cloud"}
    assert tree.read("searches", at="cloud") == {"AZ204": 1}


def test_siblings_under_a_cut_off_fog_see_each_other(tree):
    tree.replicate("searches", "edge", "sibling")
    tree.fault("cut", "fog")
    tree.call("edit-searches", SEARCH, at="edge")
    tree.wait()
    assert tree.read("searches", at="sibling") == {"AZ204": 1}
    assert tree.read("searches", at="cloud") == {}


def test_a_fogs_lost_disk_does_not_take_its_childrens_writes(tree):
    tree.replicate("searches", "edge", "fog")
    tree.fault("cut", "fog")
    tree.call("edit-searches", SEARCH, at="edge")
    lost = tree.call("edit-searches", put("fog's", 1), at="fog")
    tree.wait()
    assert tree.read("searches", at="edge") == {"AZ204": 1, "fog's": 1}
    tree.fault("wipe", "fog")
    tree.fault("restart", "fog")
    tree.fault("heal", "fog")
    tree.wait(3)
    assert tree.agreed("searches") == {"AZ204": 1}
    refusal = tree.refusal("read-searches", at="edge", bookmark=lost.bookmark)
    assert refusal == (410, "write-lost", "not-applied")


def test_an_edges_write_outlives_its_disk_once_the_fog_has_it(tree):
    tree.replicate("searches", "edge")
    tree.fault("cut", "fog")
    tree.call("edit-searches", SEARCH, at="edge")
    tree.wait()
    tree.fault("wipe", "edge")
    tree.fault("restart", "fog")
    tree.fault("heal", "fog")
    tree.wait()
    assert tree.read("searches", at="cloud") == {"AZ204": 1}


def test_a_replica_that_missed_a_little_gets_entries_and_one_that_missed_much_a_snapshot(tree):
    def copied_while_away(writes):
        tree.fault("cut", "edge")
        for _ in range(writes):
            tree.call("edit-searches", put("key", bytes(100_000)), at="cloud")
        before = tree.cluster.state("cloud")["moved_mb"]["copied"]
        tree.fault("heal", "edge")
        tree.wait()
        assert tree.agreed("searches") == {"key": bytes(100_000)}
        return round(tree.cluster.state("cloud")["moved_mb"]["copied"] - before, 1)

    tree.replicate("searches", "edge")
    assert copied_while_away(3) == 0.3
    assert copied_while_away(30) == 0.1


def test_wrong_clocks_converge_and_a_write_beats_the_one_that_it_saw(make_tree):
    tree = make_tree(skews={"edge": 3600, "far-edge": -3600})
    tree.replicate("searches", "edge", "far-edge")
    tree.call("edit-searches", put("key", "from the future"), at="edge")
    tree.wait()
    tree.call("edit-searches", put("key", "later"), at="far-edge")
    tree.wait()
    assert tree.agreed("searches") == {"key": "later"}


def test_tombstones_go_but_not_while_a_node_is_away(make_tree):
    tree = make_tree(epoch_s=1)
    tree.replicate("searches", "edge", "far-edge")
    tree.fault("cut", "edge")
    tree.call("edit-searches", put("key", "old"), at="edge")
    tree.wait(0.1)
    tree.call("edit-searches", put("key", "new"), at="far-edge")
    tree.call("edit-searches", ("searches", "pop", "key"), at="far-edge")
    tree.wait(20)
    assert tree.cluster.state("cloud")["replicas"]["searches"]["tombstones"] == 1
    tree.fault("heal", "edge")
    tree.wait(6)
    assert tree.agreed("searches") == {}
    for node in "cloud", "edge", "far-edge":
        assert tree.cluster.state(node)["replicas"]["searches"]["tombstones"] == 0
    for node in "edge", "far-edge", "cloud":
        tree.call("edit-searches", ("searches", "increment", "key"), at=node)
    tree.wait()
    assert tree.agreed("searches") == {"key": 3}


def test_a_call_without_a_replica_fetches_and_its_write_is_passed_on(make_tree):
    mixed = Function("mixed", "story.py:act", reads=("big",), writes=("searches",))
    tree = make_tree(extra=((), (mixed,)))
    tree.replicate("big", "edge")
    tree.call("edit-searches", SEARCH, at="cloud")
    reply = tree.call("mixed", SEARCH, ("searches", "all"), at="edge")
    assert (reply.node, unpack(reply.body)) == ("edge", {"AZ204": 2})
    tree.wait()
    assert tree.replicas("searches") == {"cloud"}
    assert tree.read("searches", at="cloud") == {"AZ204": 2}


def test_a_full_outbox_refuses_writes_until_it_drains(make_tree):
    tree = make_tree(limits={"outbox_mb": 0.15})
    tree.replicate("searches", "edge")
    tree.fault("cut", "edge")
    for _ in range(2):
        tree.call("edit-searches", put("key", bytes(100_000)), at="edge")
    assert tree.refusal("edit-searches", SEARCH, at="edge") == (503, "outbox-full", "not-applied")
    tree.call("read-searches", at="edge")
    tree.fault("heal", "edge")
    tree.wait()
    tree.call("edit-searches", SEARCH, at="edge")


def test_no_update_leaves_a_node_before_it_is_on_disk(tree):
    tree.replicate("searches", "edge")
    host, sent = tree.cluster.hosts["edge"], []
    host.disk_s = 0.5
    tree.cluster.on_effect = lambda _, effect: sent.append(getattr(effect, "message", None))
    replies = tree.start("edit-searches", SEARCH, at="edge")
    tree.wait(0.4)
    assert not replies
    assert not any(isinstance(message, Updates) for message in sent)
    tree.wait(0.2)
    assert replies
    assert any(isinstance(message, Updates) for message in sent)


def test_writes_to_one_key_add_no_records(tree):
    tree.replicate("searches", "edge")
    for round_ in range(2):
        for _ in range(300):
            tree.call("edit-searches", SEARCH, at="edge")
        tree.wait()
        sizes = [sum(map(len, host.records.values())) for host in tree.cluster.hosts.values()]
        if round_ == 0:
            first = sizes
    assert sizes == first


def test_a_write_is_known_to_be_lost_even_if_the_parent_lost_its_disk_too(tree):
    tree.replicate("searches", "edge")
    tree.fault("wipe", "fog")
    lost = tree.call("edit-searches", SEARCH, at="edge")
    tree.fault("wipe", "edge")
    tree.fault("restart", "fog", "edge")
    tree.wait(2)
    assert tree.refusal("read-searches", at="edge", bookmark=lost.bookmark)[0] == 410


@pytest.mark.parametrize(("added", "discarded"), [(True, 1), (1, True), (0.0, False), (False, 0)])
def test_discard_takes_out_a_member_that_python_counts_as_equal(tree, added, discarded):
    tree.call("edit-searches", ("searches", "add", "flags", added), at="cloud")
    tree.call("edit-searches", ("searches", "discard", "flags", discarded), at="cloud")
    assert tree.read("searches", at="cloud") == {"flags": set()}


@pytest.mark.parametrize(
    ("durable", "lost", "change", "expected"),
    [
        (("increment", "k", 1000), 1005, ("increment", "k"), 1006),
        (("add", "k", "old"), {"old", "lost"}, ("add", "k", "new"), {"old", "lost", "new"}),
    ],
)
def test_a_change_keeps_the_lost_assignment_that_it_was_made_on(
    tree, durable, lost, change, expected
):
    tree.call("edit-searches", ("searches", *durable), at="cloud")
    tree.replicate("searches", "fog", "edge", "far-edge")
    tree.fault("cut", "fog")
    tree.call("edit-searches", put("k", lost), at="fog")
    tree.wait()
    tree.call("edit-searches", ("searches", *change), at="edge")
    tree.fault("wipe", "fog")
    tree.fault("restart", "fog")
    tree.fault("heal", "fog")
    tree.wait(5)
    assert tree.agreed("searches") == {"k": expected}


@pytest.mark.parametrize("first", ["edge", "sibling"])
def test_a_bookmark_covers_what_an_eventual_read_saw(make_tree, first):
    look = Function("look", "story.py:act", reads=("big", "searches"))
    tree = make_tree(extra=((), (look,)))
    tree.replicate("searches", "edge", "far-edge")
    tree.replicate("big", "sibling")  # Where `searches` is then fetched.
    tree.cluster.hosts["cloud"].disk_s = 1
    tree.call("edit-searches", SEARCH, at="edge")
    read = ("searches", "get", "AZ204")
    seen = tree.call("look" if first == "sibling" else "read-searches", read, at=first)
    later = tree.call("read-searches", read, at="far-edge", bookmark=seen.bookmark)
    assert [(each.node, unpack(each.body)) for each in (seen, later)] == [
        (first, 1),
        ("far-edge", 1),
    ]


def test_a_write_from_before_a_drop_does_not_return_with_the_name(tree):
    tree.replicate("searches", "edge", "sibling")
    tree.fault("cut", "edge")
    tree.call("edit-searches", put("secret", 1), at="edge")
    assert tree.deploy(collections=(), functions=(), drop_data=True).problem is None
    tree.deploy()
    tree.wait()
    tree.replicate("searches", "sibling")
    tree.fault("heal", "edge")
    tree.wait(3)
    tree.replicate("searches", "edge")
    tree.call("edit-searches", SEARCH, at="edge")
    tree.wait()
    assert tree.agreed("searches") == {"AZ204": 1}
