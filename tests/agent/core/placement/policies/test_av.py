import pytest

from agent.core.placement.policies.counters import DecayedCounters
from leafward.model import Node


@pytest.fixture
def tree(make_tree):
    return make_tree("av", epoch_s=4)


def keep_calling(tree, seconds, *calls):
    for _ in range(seconds * 2):
        for function, node in calls:
            tree.start(function, at=node)
        tree.wait(0.5)


def test_a_replica_walks_to_an_edge_one_hop_a_call(tree):
    ran_at = []
    for _ in range(3):
        ran_at.append(tree.call("read-searches", at="edge").node)
        tree.wait()
    assert ran_at == ["cloud", "fog", "edge"]


def test_a_miss_is_fetched_and_copied_one_hop_closer(tree):
    tree.replicate("searches", "edge")
    assert tree.call("both", at="edge").node == "edge"
    tree.wait()
    assert tree.replicas("big") == {"cloud", "fog"}


def test_an_eviction_takes_the_largest_and_stalest_and_demotes_it(tree):
    tree.replicate("searches", "edge")
    tree.replicate("vault", "edge")
    tree.replicate("seats", "edge")
    tree.call("read-searches", at="edge")
    tree.cluster.cores()["edge"].holdings.make_room(1)
    tree.poke("edge")
    tree.wait()
    assert tree.replicas("vault") == {"cloud", "fog"}
    assert "edge" in tree.replicas("searches") & tree.replicas("seats")


def test_followers_appear_down_to_the_readers_in_one_epoch(tree):
    keep_calling(tree, 5, ("read-seats", "edge"))
    assert tree.replicas("seats") == {"cloud", "fog", "edge"}
    assert tree.leader("seats") == "cloud"


def test_the_leader_goes_to_its_writers_and_comes_back_up(tree):
    keep_calling(tree, 5, ("edit-seats", "edge"))
    assert tree.leader("seats") == "edge"
    keep_calling(tree, 20, ("edit-seats", "cloud"))
    assert tree.leader("seats") == "cloud"


def test_the_leader_rests_between_rival_writers(tree):
    keep_calling(tree, 20, ("edit-seats", "edge"), ("edit-seats", "sibling"))
    assert tree.leader("seats") == "fog"


def test_a_nodes_own_writers_keep_the_leader(tree):
    keep_calling(tree, 20, ("edit-seats", "fog"), ("edit-seats", "fog"), ("edit-seats", "edge"))
    assert tree.leader("seats") == "fog"


def test_one_paused_edge_does_not_stop_the_epochs(make_tree):
    tree = make_tree("av", epoch_s=4, heartbeat_s=100)
    tree.fault("pause", "sibling")
    keep_calling(tree, 7, ("read-seats", "edge"))
    assert "edge" in tree.replicas("seats")


def test_replicas_and_leads_pass_through_a_node_that_is_too_small(make_tree):
    nodes = Node("cloud"), Node("fog", "cloud", 30, 1000, 0.5), Node("edge", "fog", 15, 88, 3)
    tree = make_tree("av", nodes, epoch_s=4)
    keep_calling(tree, 5, ("read-searches", "edge"), ("edit-seats", "edge"))
    assert tree.replicas("searches") == tree.replicas("seats") == {"cloud", "edge"}
    assert tree.leader("seats") == "edge"
    keep_calling(tree, 20, ("edit-seats", "cloud"))
    assert tree.leader("seats") == "cloud"


def test_a_full_node_takes_a_hot_follower_in_place_of_an_idle_replica(tree):
    tree.replicate("big", "edge")
    keep_calling(tree, 9, ("read-seats", "edge"))
    assert "edge" in tree.replicas("seats") - tree.replicas("big")


def test_a_decayed_counter_reads_a_steady_rate_true_and_then_fades():
    counters = DecayedCounters(now=0)
    for epoch in 1, 2, 3:
        for _ in range(20):
            counters.count("seats")
        assert counters.rates(10 * epoch) == {"seats": pytest.approx(2)}
        counters.decay(10 * epoch, 0.5)
    assert counters.rates(40) == {"seats": pytest.approx(17.5 / 18.75)}
