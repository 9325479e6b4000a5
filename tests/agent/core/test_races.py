"""Stories in which two rare things happen at once, or one thing is far larger than usual."""

import pytest
from msgspec.structs import replace

from agent.core.data.table import Table
from agent.core.events import Deploy, Drain, Failover
from leafward.model import Function, Node
from leafward.values import unpack

SLOW_EDIT = Function("slow-edit", "story.py:act", writes=("searches",), exec_ms=1500)
RESETS = [(("__setitem__", "n", 100), {"n": 100}), (("__delitem__", "n"), {})]


def test_a_call_that_is_woken_twice_follows_the_lead_once(make_tree):
    wide = Function("wide", "story.py:act", writes=("seats",), reads=("searches", "big"))
    tree = make_tree(extra=((), (wide,)))
    tree.lead("seats", "fog")
    tree.replicate("searches", "fog", wait=0)
    tree.replicate("big", "fog", wait=0)
    call = tree.start("wide", ("seats", "take"), at="fog")
    tree.wait(0.01)
    tree.cluster.hosts["fog"].disk_s = 0.5
    tree.site("fog").resign("seats", "the story says so")
    tree.poke("fog")
    assert tree.finish(call).problem is None
    tree.wait(3)
    assert tree.agreed("seats") == {"left": 99}


def test_an_increment_that_overflows_only_at_its_commit_fails_in_its_handler(tree):
    call = tree.start("slow-book", ("seats", "increment", "left", 0.5), at="cloud")
    tree.call("edit-seats", ("seats", "__setitem__", "left", 10**400), at="cloud")
    assert tree.finish(call).problem.kind == "handler-failed"


def start_superseded_increment(tree, reset):
    tree.call("edit-searches", ("searches", "__setitem__", "n", 1), at="cloud")
    tree.wait()
    tree.start("slow-edit", ("searches", "increment", "n"), at="edge")
    tree.call("edit-searches", ("searches", *reset), at="cloud")


@pytest.mark.parametrize(("reset", "left"), RESETS)
def test_a_superseded_increment_stays_so_behind_a_backlog(make_tree, reset, left):
    nodes = (Node("cloud"), Node("edge", "cloud", 15, 8))
    tree = make_tree(nodes=nodes, extra=((), (SLOW_EDIT,)), epoch_s=0.1)
    tree.replicate("searches", "edge")
    start_superseded_increment(tree, reset)
    tree.wait(1.4)
    for _ in range(8):
        tree.start("edit-searches", ("searches", "__setitem__", "k", bytes(500_000)), at="edge")
    tree.wait(6)
    tree.call("edit-searches", ("searches", "__delitem__", "k"), at="edge")
    tree.wait()
    assert tree.agreed("searches") == left


@pytest.mark.parametrize(("reset", "left"), RESETS)
def test_a_superseded_increment_stays_so_at_a_replica_that_missed_it(make_tree, reset, left):
    nodes = (Node("cloud"), Node("edge", "cloud", 15), Node("away", "cloud", 100))
    tree = make_tree(nodes=nodes, extra=((), (SLOW_EDIT,)), epoch_s=0.05)
    tree.replicate("searches", "edge", "away")
    start_superseded_increment(tree, reset)
    tree.wait(1.3)
    tree.fault("cut", "away")
    tree.wait(2)
    tree.fault("heal", "away")
    tree.wait(3)
    assert tree.agreed("searches") == left


def test_many_changes_to_one_set_make_one_new_cell(tree, monkeypatch):
    """A cell for each member would take time and memory quadratic in their number."""
    tree.call("edit-searches", ("searches", "__setitem__", "s", set(range(200))), at="cloud")
    puts, put = [], Table.put
    monkeypatch.setattr(Table, "put", lambda *args: (puts.append(args[1]), put(*args)))
    adds = [("searches", "add", "s", member) for member in range(200, 400)]
    discards = [("searches", "discard", "s", member) for member in range(100)]
    tree.call("edit-searches", *adds, *discards, at="cloud")
    assert tree.agreed("searches") == {"s": set(range(100, 400))}
    assert puts == ["s"]


def test_additions_that_pass_the_size_of_a_value_only_together_are_refused(make_tree):
    tree = make_tree(limits={"value_mb": 0.001})
    adds = [("searches", "add", "s", member) for member in range(200)]
    assert tree.refusal("edit-searches", *adds, at="cloud")[0] == 413


def test_a_node_joins_over_a_link_that_its_application_fills_for_many_beats(make_tree):
    tree = make_tree(nodes=(Node("cloud"),))
    small = tree.cluster.application
    files = small.files | {"model.bin": bytes(1_500_000)}
    assert tree.command(Deploy(replace(small, digest="large", files=files))).problem is None
    tree.cluster.add(Node("edge", "cloud", 50, 0.3)).start()
    tree.wait(45)
    assert unpack(tree.call("edit-seats", ("seats", "take"), at="edge").body) == 99


def test_a_deploy_that_quickens_the_heartbeat_closes_no_link(make_tree):
    tree = make_tree(nodes=(Node("cloud"),))
    tree.wait(0.9)
    tree.cluster.add(Node("edge", "cloud", 15)).start()
    tree.wait(1.5)
    tree.deploy(tuning=replace(tree.scenario.tuning, heartbeat_s=0.1))
    for _ in range(6):
        tree.call("slow-book", ("seats", "take"), at="edge")


def test_a_drained_node_that_reconnects_does_not_hold_tombstones_back(make_tree):
    tree = make_tree(nodes=(Node("cloud"), Node("edge", "cloud", 15)), epoch_s=0.1)
    assert tree.command(Drain(), at="edge").problem is None
    for action in "cut", "heal", "kill":
        tree.fault(action, "edge")
        tree.wait()
    tree.call("edit-searches", ("searches", "__setitem__", "n", 1), at="cloud")
    tree.call("edit-searches", ("searches", "__delitem__", "n"), at="cloud")
    tree.wait()
    assert not tree.cluster.cores()["cloud"].replicas.held["searches"].table.tombstones


def test_a_write_whose_function_a_deploy_has_just_made_a_writer_is_not_called_unapplied(tree):
    others = [each for each in tree.scenario.functions if each.name != "read-seats"]
    writer = Function("read-seats", "story.py:act", writes=("seats",))
    tree.cluster.hosts["fog"].disk_s = 1
    tree.deploy(functions=(*others, writer))
    call = tree.start("read-seats", ("seats", "take"), at="edge")
    tree.wait(0.07)
    tree.fault("cut", "edge")
    problem = tree.finish(call).problem
    assert problem.outcome == "unknown" or tree.agreed("seats") == {"left": 100}


def test_a_node_is_not_drained_while_a_child_that_is_away_has_a_lead(tree):
    tree.lead("seats", "far-edge")
    tree.fault("cut", "far-edge")
    tree.wait()
    assert "'seats'" in tree.command(Drain(), at="far-fog").problem.detail
    tree.command(Failover("seats"))
    tree.wait()
    assert tree.command(Drain(), at="far-fog").problem is None


def test_replicas_agree_after_a_fog_with_a_new_disk_has_forgotten_a_child_that_is_away(make_tree):
    tree = make_tree(epoch_s=0.2)
    tree.replicate("searches", "edge")
    tree.fault("cut", "edge")
    tree.call("edit-searches", ("searches", "__setitem__", "k", 1), at="edge")
    tree.wait(0.1)
    tree.call("edit-searches", ("searches", "__setitem__", "k", 2), at="cloud")
    tree.call("edit-searches", ("searches", "__delitem__", "k"), at="cloud")
    tree.fault("wipe", "fog")
    tree.fault("restart", "fog")
    tree.wait(3)
    tree.fault("heal", "edge")
    tree.wait(3)
    assert tree.read("searches", at="edge") == tree.read("searches", at="cloud")
