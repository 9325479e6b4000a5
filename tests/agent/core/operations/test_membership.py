from msgspec.structs import replace

from agent.core.events import Drain, Forget, Survey
from leafward.model import Collection, Function, Node
from leafward.values import pack, unpack

TAKE = ("seats", "take")


def test_a_node_joins_with_nothing_but_its_name_and_parent(tree):
    tree.cluster.add(Node("newcomer", "edge", 1)).start()
    tree.wait()
    assert tree.call("edit-seats", TAKE, at="newcomer").hops == 3


def test_a_silent_link_is_closed_and_comes_back(tree):
    tree.cluster.wires["edge"].muted.add("edge")
    tree.wait(9)
    assert not tree.cluster.state("fog")["links"]["edge"]["up"]
    tree.fault("heal", "edge")
    tree.wait()
    assert tree.cluster.state("fog")["links"]["edge"]["up"]


def test_a_survey_does_not_wait_for_ever_for_a_paused_node(tree):
    tree.fault("pause", "edge")
    assert set(tree.command(Survey("state")).result) == set(tree.cluster.hosts) - {"edge"}


def test_a_drained_node_leaves_nothing_behind(tree):
    tree.lead("seats", "edge")
    calls = [tree.start("book", TAKE, ("searches", "increment", "n"), at="edge") for _ in range(20)]
    assert tree.command(Drain(), at="edge").problem is None
    tree.wait()
    assert [reply.problem for (reply,) in calls] == [None] * 20
    tree.fault("wipe", "edge")
    assert unpack(tree.call("edit-seats", TAKE, at="sibling").body) == 79
    assert tree.agreed("searches") == {"n": 20}
    assert "edge" not in tree.cluster.state("fog")["links"]


def test_a_node_with_children_or_no_way_up_is_not_drained(tree):
    assert "edge, sibling" in tree.command(Drain(), at="fog").problem.detail
    tree.lead("seats", "edge")
    tree.fault("cut", "edge")
    assert tree.command(Drain(), at="edge").problem.status == 503
    assert tree.call("edit-seats", TAKE, at="edge").node == "edge"


def test_a_node_that_was_away_catches_up_with_a_deployment(tree):
    tree.fault("kill", "edge")
    added = Collection("new", initial={"k": pack(1)})
    reader = Function("read-new", "story.py:act", reads=("new",))
    scenario = tree.scenario
    tree.deploy(collections=(*scenario.collections, added), functions=(*scenario.functions, reader))
    tree.fault("restart", "edge")
    tree.wait()
    assert unpack(tree.call("read-new", ("new", "all"), at="edge").body) == {"k": 1}


def test_dropped_data_needs_a_flag_and_does_not_return_with_its_name(tree):
    tree.lead("seats", "edge")
    tree.replicate("searches", "edge")
    tree.call("book", TAKE, ("searches", "increment", "n"), at="edge")
    tree.wait()
    tree.fault("kill", "edge")
    assert "--drop-data" in tree.deploy(collections=(), functions=()).problem.detail
    assert tree.deploy(collections=(), functions=(), drop_data=True).problem is None
    tree.deploy()
    tree.fault("restart", "edge")
    tree.wait(2)
    assert (tree.agreed("seats"), tree.agreed("searches")) == ({"left": 100}, {})
    tree.call("book", TAKE, ("searches", "increment", "n"), at="edge")
    tree.call("edit-searches", ("searches", "increment", "n"), at="edge")
    tree.wait()
    assert (tree.agreed("seats"), tree.agreed("searches")) == ({"left": 99}, {"n": 2})


def test_consistency_cannot_change_but_ack_can(tree):
    seats, *others = tree.scenario.collections
    eventual = replace(seats, consistency="eventual")
    assert "cannot become" in tree.deploy(collections=(eventual, *others)).problem.detail
    tree.lead("seats", "edge")
    tree.deploy(collections=(replace(seats, ack="cloud"), *others))
    tree.wait(0.1)
    assert tree.call("edit-seats", TAKE, at="edge").node == "cloud"


def test_a_policy_that_raises_fails_no_call(make_tree):
    tree = make_tree("story:Broken")
    assert tree.call("read-seats", at="edge").node == "cloud"
    tree.wait()
    assert {warning.partition(" at line")[0] for warning in tree.cluster.warnings} == {
        "Broken.route raised KeyError('oops')",
        "Broken.timer raised ZeroDivisionError('division by zero')",
    }


def test_policies_do_not_hear_each_other_while_a_deploy_changes_them(make_tree):
    tree = make_tree("av", epoch_s=0.1)
    tree.cluster.hosts["fog"].disk_s = 0.5
    for policy in "adaptive", "av", "planned", "av":
        calls = [tree.start("book", TAKE, at="edge"), tree.start("read-seats", at="far-edge")]
        tree.deploy(policy=policy)
        tree.wait(3)
        assert [reply.problem for (reply,) in calls] == [None, None]
        assert tree.cluster.state("edge")["policy"] == policy


def test_a_write_that_fills_a_slow_link_for_many_beats_gets_through(make_tree):
    tree = make_tree(nodes=(Node("cloud"), Node("edge", "cloud", 50, 1)))
    tree.replicate("searches", "edge")
    tree.call("edit-searches", ("searches", "__setitem__", "k", bytes(3_000_000)), at="edge")
    tree.wait(25)
    assert tree.read("searches", at="cloud") == {"k": bytes(3_000_000)}


def test_tombstones_stop_waiting_for_a_node_that_is_forgotten(make_tree):
    tree = make_tree(epoch_s=1)
    assert "drain" in tree.command(Forget("edge"), at="fog").problem.detail
    tree.fault("wipe", "edge")
    steps = ("searches", "__setitem__", "key", 1), ("searches", "pop", "key")
    tree.call("edit-searches", *steps, at="cloud")
    tree.wait(10)
    assert tree.cluster.state("cloud")["replicas"]["searches"]["tombstones"] == 1
    assert tree.command(Forget("edge"), at="fog").problem is None
    tree.wait(5)
    assert tree.cluster.state("cloud")["replicas"]["searches"]["tombstones"] == 0
