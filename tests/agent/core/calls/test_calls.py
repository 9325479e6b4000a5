import pytest

from agent.core import bookmark
from leafward.model import Collection, Function
from leafward.values import unpack

TAKE = ("seats", "take")


def test_a_call_costs_its_round_trip(tree):
    began = tree.cluster.now
    reply = tree.call("read-seats", at="edge")
    assert (reply.node, reply.hops) == ("cloud", 2)
    assert 0.090 < tree.cluster.now - began < 0.091


def test_a_function_with_no_collection_runs_at_its_source(tree):
    assert tree.call("pure", at="edge").node == "edge"


def test_a_call_descends_to_a_replica_below_before_it_climbs(tree):
    tree.replicate("searches", "sibling")
    assert tree.call("read-searches", at="edge").node == "sibling"


def test_a_stale_entry_redirects_a_call(tree):
    tree.replicate("searches", "sibling")
    replies = tree.start("read-searches", at="fog")
    tree.site("sibling").release("searches", "just as the call sets out")
    tree.poke("sibling")
    reply = tree.finish(replies)
    assert (reply.problem, reply.node, reply.hops) == (None, "cloud", 3)


def test_a_read_is_tried_elsewhere_when_its_link_breaks_and_a_write_is_unknown(tree):
    tree.replicate("searches", "sibling")
    read = tree.start("read-searches", at="fog")
    write = tree.start("edit-searches", ("searches", "increment", "n"), at="fog")
    tree.fault("kill", "sibling")
    assert tree.finish(read).node == "cloud"
    assert tree.finish(write).problem.outcome == "unknown"


def test_a_failed_handler_changes_nothing(tree):
    steps = TAKE, ("searches", "increment", "n"), ("", "reject")
    assert tree.refusal("book", *steps, at="edge") == (409, "rejected", "not-applied")
    assert (tree.agreed("seats"), tree.agreed("searches")) == ({"left": 100}, {})


def test_a_hot_key_costs_each_writer_two_runs(tree):
    calls = [tree.start("book", TAKE, at="cloud") for _ in range(100)]
    tree.wait()
    assert sorted(unpack(reply.body) for (reply,) in calls) == list(range(100))
    assert tree.cluster.state("cloud")["calls"]["reruns"] == 99


def test_slow_writers_on_different_keys_overlap(tree):
    steps = [(("seats", "get", key), ("seats", "__setitem__", key, 1)) for key in "abcdefgh"]
    calls = [tree.start("slow-book", *each, at="cloud") for each in steps]
    tree.wait(0.51)
    assert [reply.problem for (reply,) in calls] == [None] * 8


def test_a_scan_conflicts_with_a_new_key(tree):
    scan = tree.start("slow-book", TAKE, ("seats", "all"), at="cloud")
    tree.call("edit-seats", ("seats", "__setitem__", "new", 1), at="cloud")
    assert unpack(tree.finish(scan).body) == {"left": 99, "new": 1}


def test_a_slow_read_sees_one_moment(tree):
    read = tree.start("slow-read", ("seats", "all"), at="cloud")
    tree.call("edit-seats", TAKE, ("seats", "__setitem__", "new", 1), at="cloud")
    assert unpack(tree.finish(read).body) == {"left": 100}


def test_no_commit_starts_after_the_deadline_whatever_the_clocks_say(make_tree):
    tree = make_tree(skews={"edge": 500, "cloud": -500})
    tree.fault("pause", "fog")
    began = tree.cluster.now
    assert tree.refusal("slow-book", TAKE, at="edge") == (504, "deadline-passed", "unknown")
    assert tree.cluster.now - began == pytest.approx(2, abs=0.05)
    tree.fault("resume", "fog")
    tree.wait(2)
    assert tree.agreed("seats") == {"left": 100}


def test_an_idempotent_write_applies_once_wherever_the_leader_goes(tree):
    twins = [tree.start("book", TAKE, at="cloud", idempotency_key="k") for _ in range(2)]
    tree.lead("seats", "edge")
    tree.lead("seats", "far-edge")
    again = tree.call("book", TAKE, at="sibling", idempotency_key="k")
    assert [unpack(reply.body) for reply in (*twins[0], *twins[1], again)] == [99] * 3
    assert tree.refusal("book", TAKE, TAKE, at="edge", idempotency_key="k")[0] == 422
    assert unpack(tree.call("edit-seats", TAKE, at="edge", idempotency_key="k").body) == 98


def test_an_idempotency_key_needs_a_strong_collection_but_a_read_ignores_it(tree):
    assert tree.refusal("edit-searches", at="edge", idempotency_key="k")[0] == 400
    tree.call("read-searches", at="edge", idempotency_key="k")


def test_receipts_expire(make_tree):
    tree = make_tree(limits={"idempotency_s": 10})
    tree.call("book", TAKE, at="cloud", idempotency_key="k")
    tree.wait(9)
    assert unpack(tree.call("book", TAKE, at="cloud", idempotency_key="k").body) == 99
    tree.wait(5)
    assert not tree.cluster.cores()["cloud"].replicas.held["seats"].table.hidden


def test_a_bookmark_is_told_when_its_write_cannot_be_seen_yet(tree):
    tree.replicate("searches", "edge", "far-edge")
    tree.fault("cut", "edge")
    mark = tree.call("edit-searches", ("searches", "increment", "n"), at="edge").bookmark
    refusal = tree.refusal("read-searches", at="far-edge", bookmark=mark)
    assert refusal == (503, "not-caught-up", "not-applied")
    tree.fault("heal", "edge")
    reply = tree.call("read-searches", ("searches", "all"), at="far-edge", bookmark=mark)
    assert unpack(reply.body) == {"n": 1}


def test_a_bookmark_stays_within_its_size_and_still_covers_what_it_dropped(make_tree):
    names = [f"collection-with-a-long-name-{index:03}" for index in range(120)]
    functions = [Function(name, "story.py:act", writes=(name,)) for name in names]
    tree = make_tree(extra=(map(Collection, names), functions))
    tree.replicate(names[0], "far-edge")
    tree.fault("cut", "far-edge")
    mark = None
    for name in names:
        mark = tree.call(name, (name, "increment", "n"), at="cloud", bookmark=mark).bookmark
        assert len(bookmark.encode(mark)) <= bookmark.MAX_LENGTH
    assert names[0] not in mark.marks
    assert tree.refusal(names[0], at="far-edge", bookmark=mark)[1] == "not-caught-up"
    tree.fault("heal", "far-edge")
    tree.wait(0.3)
    reply = tree.call(names[0], (names[0], "all"), at="far-edge", bookmark=mark)
    assert unpack(reply.body) == {"n": 1}


def test_a_full_disk_gives_no_success_and_reads_go_on(tree):
    tree.cluster.hosts["cloud"].disk_full = True
    assert tree.refusal("edit-seats", TAKE, at="edge") == (503, "disk-failed", "unknown")
    assert tree.refusal("edit-vault", ("vault", "increment", "n"), at="edge")[2] == "not-applied"
    tree.call("read-searches", at="edge")
    tree.cluster.hosts["cloud"].disk_full = False
    tree.wait()
    assert unpack(tree.call("edit-seats", TAKE, at="edge").body) == 98


def test_each_limit_is_named(make_tree):
    tree = make_tree(limits={"calls_in_flight": 2, "value_mb": 2, "collection_mb": 3, "nesting": 8})

    def storing(key, value):
        step = ("searches", "__setitem__", key, value)
        return tree.attempt("edit-searches", step, at="cloud").problem

    assert "limits.value_mb" in storing("a", bytes(2_100_000)).detail
    assert "limits.nesting" in storing("a", [[[[[[[[[[1]]]]]]]]]]).detail
    assert storing("a", bytes(1_900_000)) is storing("a", bytes(1_950_000)) is None
    assert "limits.collection_mb" in storing("b", bytes(1_900_000)).detail
    for _ in range(2):
        tree.start("slow-read", at="cloud")
    overloaded = storing("c", 1)
    assert (overloaded.status, "limits.calls_in_flight" in overloaded.detail) == (429, True)
    assert tree.refusal("nothing", at="edge")[0] == 404


def test_calls_keep_their_latency_beside_a_transfer(tree):
    tree.replicate("big", "edge", wait=0.15)
    began = tree.cluster.now
    tree.call("read-seats", at="edge")
    assert tree.cluster.now - began < 0.090 + 0.007
    assert "edge" not in tree.replicas("big")
    tree.wait(0.1)
    assert "edge" in tree.replicas("big")


def test_a_fetch_that_waits_for_one_calls_bookmark_does_not_hold_up_another(make_tree):
    tree = make_tree()
    tree.replicate("searches", "far-edge")
    tree.replicate("big", "edge")
    tree.fault("cut", "far-edge")
    mark = tree.call("edit-searches", ("searches", "increment", "n"), at="far-edge").bookmark
    waiting = tree.start("both", at="edge", bookmark=mark)
    assert tree.call("both", at="edge").node == "edge"
    assert tree.finish(waiting).problem.kind == "not-caught-up"
