"""Nodes and links that fill up, on real cores in the simulator."""

from collections import Counter

import pytest
from msgspec.structs import replace

from leafward.model import Collection, Fault, Function, Node

NODES = (
    Node("cloud"),
    Node("fog", "cloud", 60, 1000, 50, cores=1),
    Node("edge", "fog", 5, 8, 30, cores=2),
    Node("sibling", "fog", 5, 8, 30, cores=2),
)
COLLECTIONS = (
    Collection("model", size_mb=0.01),
    Collection("frames"),
    Collection("leased", "strong", failover_after_s=2),
    Collection("one", size_mb=20),
    Collection("other", size_mb=20),
)
FUNCTIONS = (
    Function("work", exec_ms=100, timeout_s=1),
    Function("detect", reads=("model",), exec_ms=100),
    Function("sell", writes=("seats",), exec_ms=100),
    Function("touch", writes=("seats",), exec_ms=1),
    Function("lease", writes=("leased",)),
    Function("await", "story.py:pause", exec_ms=100),
    Function("isolated", "story.py:act", exec_ms=100, isolation="process"),
    Function("linger", "story.py:act", exec_ms=600, isolation="process"),
    Function("film", "story.py:act", writes=("frames",)),
    Function("watch", "story.py:act", reads=("frames",)),
    Function("read-one", reads=("one",)),
    Function("read-other", reads=("other",)),
)
FRAME = "frames", "__setitem__", "camera", bytes(50_000)


@pytest.fixture
def start(make_tree):
    def start(policy="story:Still", nodes=NODES, **tuning):
        tree = make_tree(policy, nodes, extra=(COLLECTIONS, FUNCTIONS), **tuning)
        tree.wait()
        return tree

    return start


def stream(tree, function, *steps, at, per_s, seconds):
    """The replies to evenly spaced calls."""
    calls = []
    for _ in range(round(per_s * seconds)):
        calls.append(tree.start(function, *steps, at=at))
        tree.wait(1 / per_s)
    return [tree.finish(call) for call in calls]


def at_once(tree, function, count, at="edge"):
    return [tree.finish(call) for call in [tree.start(function, at=at) for _ in range(count)]]


def test_calls_wait_in_turn_for_a_core_and_for_half_their_time_at_most(start):
    replies = at_once(start(), "work", 14)
    assert [round(reply.queue_ms) for reply in replies[:6]] == [0, 0, 100, 100, 200, 200]
    assert {reply.problem.status for reply in replies[12:]} == {429}
    assert "no free core at edge" in replies[-1].problem.detail


def test_an_async_handler_holds_no_core_and_the_root_bounds_only_workers(start):
    tree = start()
    assert {reply.queue_ms for reply in at_once(tree, "await", 10)} == {0}
    assert {reply.queue_ms for reply in at_once(tree, "work", 10, at="cloud")} == {0}
    waits = [round(reply.queue_ms) for reply in at_once(tree, "isolated", 5, at="cloud")]
    assert waits == [0, 0, 0, 0, 100]


def test_a_full_edge_sends_work_and_its_data_sideways_before_it_goes_far_up(start):
    replies = stream(start("adaptive"), "detect", at="edge", per_s=45, seconds=6)[-135:]
    ran = Counter(reply.node for reply in replies)
    assert ran["sibling"] > 30 > ran["cloud"]
    assert max(reply.queue_ms for reply in replies) < 100


def test_workers_that_fill_up_send_calls_on_with_nothing_declared(start):
    tree = start("adaptive", tuple(replace(node, cores=None) for node in NODES))
    replies = stream(tree, "isolated", at="edge", per_s=120, seconds=3)
    assert {reply.problem for reply in replies} == {None}
    assert max(reply.queue_ms for reply in replies) < 300


def test_a_root_whose_workers_are_full_gets_no_longer_a_queue_than_its_children(start):
    replies = stream(start("adaptive"), "linger", at="edge", per_s=16, seconds=20)
    assert [reply.problem for reply in replies if reply.problem] == []
    waits_ms = [max(r.queue_ms for r in replies if r.node == node) for node in ("edge", "cloud")]
    assert waits_ms[1] < 1.5 * waits_ms[0]


def test_a_lead_does_not_go_where_its_writes_would_not_fit(start):
    replies = stream(start("adaptive"), "sell", at="edge", per_s=40, seconds=5)
    assert {reply.node for reply in replies} == {"cloud"}


def test_a_lead_does_not_go_in_a_lull_where_its_bursts_would_not_fit(start):
    tree = start("adaptive")
    for _ in range(3):
        replies = stream(tree, "sell", at="edge", per_s=40, seconds=3)
        assert {reply.node for reply in replies} == {"cloud"}
        stream(tree, "sell", at="edge", per_s=0.5, seconds=12)


def test_a_rare_short_write_does_not_make_the_long_ones_look_short(start):
    tree = start("adaptive")
    for _ in range(3):
        replies = stream(tree, "sell", at="edge", per_s=40, seconds=3)
        assert {reply.node for reply in replies} == {"cloud"}
        tree.wait(1)
        tree.call("touch", at="cloud")


def test_a_call_passes_a_backlog_of_updates_and_they_all_arrive(start):
    tree = start()
    tree.replicate("frames", "edge")
    for _ in range(40):
        tree.start("film", FRAME, at="cloud")
    tree.wait(0.2)
    began = tree.cluster.now
    last = tree.call("film", ("frames", "__setitem__", "last", 1), at="cloud")
    tree.call("read-seats", at="edge")
    assert tree.cluster.now - began < 0.25
    assert "last" not in tree.read("frames", "edge")
    tree.call("watch", at="edge", bookmark=last.bookmark)
    assert tree.agreed("frames")["last"] == 1


def test_a_lease_is_renewed_past_a_backlog_of_updates(start):
    tree = start()
    tree.replicate("frames", "edge")
    tree.lead("leased", "edge")
    for _ in range(100):
        tree.start("film", FRAME, at="cloud")
    tree.wait(4)
    assert tree.call("lease", at="edge").node == "edge"


def test_large_messages_that_came_early_do_not_excuse_a_later_silence(start):
    tree = start()
    tree.cluster.inject(Fault(0, "link", "edge", bandwidth_mbps=1000))
    for _ in range(60):
        tree.call("edit-vault", ("vault", "__setitem__", "k", bytes(500_000)), at="edge")
    tree.cluster.wires["edge"].muted.add("edge")
    tree.wait(12)
    assert not tree.cluster.state("fog")["links"]["edge"]["up"]


def test_a_replica_whose_updates_fill_its_link_is_shed_and_stays_away(start):
    tree = start("adaptive")
    stream(tree, "watch", at="edge", per_s=20, seconds=1)
    assert "edge" in tree.replicas("frames")
    held = []
    for _ in range(400):
        tree.start("film", FRAME, at="cloud")
        tree.start("watch", at="edge")
        tree.wait(0.04)
        held.append("edge" in tree.replicas("frames"))
    assert not any(held[250:])


@pytest.mark.parametrize("latency_ms", [1, 200])
def test_a_node_finds_out_that_its_link_has_changed(start, latency_ms):
    tree = start()
    tree.cluster.inject(Fault(0, "link", "edge", latency_ms=latency_ms))
    tree.wait(10)
    for node, peer in ("edge", "fog"), ("fog", "edge"):
        found_ms = tree.cluster.state(node)["links"][peer]["latency_ms"]
        assert found_ms == pytest.approx(latency_ms, abs=0.2)


def test_a_link_that_narrows_is_found_out_once_it_is_full(start):
    tree = start()
    tree.replicate("frames", "edge")
    tree.cluster.inject(Fault(0, "link", "edge", bandwidth_mbps=2))
    stream(tree, "film", FRAME, at="cloud", per_s=8, seconds=10)
    assert tree.cluster.state("edge")["node"]["bandwidth_mbps"] == pytest.approx(2, rel=0.2)


def test_a_collection_that_has_just_grown_is_not_fetched_as_if_empty(start):
    tree = start("adaptive")
    for key in "abcde":
        tree.call("film", ("frames", "__setitem__", key, bytes(2_000_000)), at="cloud")
    tree.wait(0.2)
    assert tree.call("watch", at="edge").node == "cloud"
    assert tree.cluster.state("cloud")["moved_mb"]["fetched"] == 0


ROOMY = Node("cloud"), Node("edge", "cloud", 50, 1000, 30)


def test_a_replica_that_nobody_calls_makes_way_within_seconds(start):
    tree = start("adaptive", ROOMY)
    assert stream(tree, "read-one", at="edge", per_s=5, seconds=30)[-1].node == "edge"
    assert stream(tree, "read-other", at="edge", per_s=5, seconds=4)[-1].node == "edge"


def test_two_equals_do_not_swap_back_and_forth(start):
    tree = start("adaptive", ROOMY)
    for turn in range(600):
        tree.start("read-one" if turn // 3 % 2 else "read-other", at="edge")
        tree.wait(0.1)
    assert tree.cluster.state("edge")["evictions"] == 0


def test_data_crosses_a_chain_once_and_stops_only_where_it_is_called(start):
    chain = [Node(f"n{n}", f"n{n - 1}" if n > 1 else "cloud", 5, 1000, 30) for n in range(1, 7)]
    tree = start("adaptive", (Node("cloud"), *chain))
    for _ in range(40):
        for node in "n6", "n6", "n3":
            tree.start("read-one", at=node)
            tree.wait(0.2)
    assert tree.replicas("one") == {"cloud", "n3", "n6"}
    copied = sum(tree.cluster.state(node)["moved_mb"]["copied"] for node in tree.cluster.hosts)
    assert copied == pytest.approx(6 * 20, rel=0.01)
