"""Where `adaptive` puts partitions."""

from random import Random

import pytest

EDGES = "edge", "sibling", "far-edge"


@pytest.fixture
def tree(make_tree):
    tree = make_tree("adaptive")
    tree.wait()
    return tree


def add(tree, user, at, collection="carts"):
    return tree.call(f"edit-{collection}", (collection, "increment", "tea"), at=at, partition=user)


def view(tree, user, at):
    return tree.call("read-carts", ("carts", "all"), at=at, partition=user)


def copied(tree):
    return sum(core.meters.moved["copied"] for core in tree.cluster.cores().values())


@pytest.mark.parametrize("first", [add, view])
def test_the_first_reply_brings_the_lead_for_the_very_next_call(tree, first):
    assert first(tree, "alice", "edge").node == "cloud"
    assert add(tree, "alice", "edge").hops == 0


@pytest.mark.parametrize("first", [add, view])
def test_it_follows_a_user_who_moves_after_one_call(tree, first):
    for _ in range(4):
        add(tree, "alice", "edge")
    first(tree, "alice", "far-edge")
    tree.wait(0.2)
    assert add(tree, "alice", "far-edge").hops == 0


def test_an_eventual_one_follows_too_with_what_its_function_uses(tree):
    steps = [(name, "increment", "tea") for name in ("carts", "trails", "searches")]
    add(tree, "bob", "edge", "trails")
    tree.call("shop", *steps, at="edge", partition="alice")
    tree.wait()
    assert set(tree.site("edge").replicas()) == {
        *("trails/bob", "carts/alice", "trails/alice", "searches")
    }


def test_it_learns_not_to_move_those_that_are_called_once(tree):
    for user in range(60):
        add(tree, str(user), EDGES[user % 3])
    before = copied(tree)
    for user in range(60, 90):
        add(tree, str(user), EDGES[user % 3])
    assert copied(tree) == before > 0


def test_one_that_two_edges_write_by_turns_settles_at_their_fog(tree):
    nodes = [add(tree, "room", EDGES[turn % 2]).node for turn in range(40)]
    assert set(nodes[15:]) == {"fog"}


def test_one_that_is_written_from_everywhere_settles_at_the_root(tree):
    random = Random(0)
    places = "edge", "far-edge", "cloud"
    nodes = [add(tree, "room", random.choice(places)).node for _ in range(300)]
    assert nodes[150:].count("cloud") > 140


def test_readers_get_followers_and_leave_the_lead_with_the_writer(tree):
    for _ in range(12):
        add(tree, "bus", "edge")
        hops = [view(tree, "bus", at).hops for at in ("sibling", "far-edge")]
    assert (tree.leaders("carts/bus"), hops) == (["edge"], [0, 0])


def test_a_follower_goes_once_updates_have_cost_more_than_a_copy(tree):
    for _ in range(4):
        add(tree, "bus", "edge")
    tree.replicate("carts/bus", "far-edge")
    for _ in range(20):
        add(tree, "bus", "edge")
    tree.wait()
    assert not tree.site("far-edge").holds("carts/bus")


def test_a_full_edge_leaves_further_partitions_at_its_fog(make_tree):
    tree = make_tree("adaptive", limits={"partitions_at_node": 2})
    tree.wait()
    nodes = [[add(tree, user, "edge").node for _ in range(3)][-1] for user in "abc"]
    assert nodes == ["edge", "edge", "fog"]
