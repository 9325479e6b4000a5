"""Sent calls, as stories on real cores."""

from collections import Counter
from itertools import pairwise

import pytest
from msgspec.structs import replace

from agent.core import events
from agent.core.effects import Run
from leafward.model import Collection, Function, Node
from leafward.values import unpack

COLLECTIONS = (Collection("orders", "strong"), Collection("carts", "strong", partitioned=True))
FUNCTIONS = (
    Function("edit-orders", "story.py:act", writes=("orders",), timeout_s=2),
    Function("edit-carts", "story.py:act", writes=("carts",)),
    Function("relay", "story.py:act", sends=True, timeout_s=2),
    Function("audit", "story.py:act", writes=("orders",), reads=("searches",)),
)
NODES = (
    Node("cloud"),
    Node("fog", "cloud", 30, 1000, 10),
    Node("edge", "fog", 15, 88, 3),
    Node("far", "cloud", 45, 88, 3),
)
TAKE = ("seats", "take")
ORDER = ("orders", "increment", "n")
SEARCH = ("searches", "increment", "n")


def send(function, *steps, **options):
    return function, "send", steps, options


@pytest.fixture
def make_tree(make_tree):
    def make(*functions, **options):
        tree = make_tree(nodes=NODES, extra=(COLLECTIONS, (*FUNCTIONS, *functions)), **options)
        tree.runs = []

        def watch(host, effect):
            if isinstance(effect, Run):
                tree.runs.append((effect.function.name, host.name, tree.cluster.now, effect.call))

        tree.cluster.on_effect = watch
        return tree

    return make


def runs(tree, function):
    """Each with its node, its time and its call."""
    return [run[1:] for run in tree.runs if run[0] == function]


def totals(tree):
    return tuple(tree.cluster.state("cloud")["sends"].values())


def undelivered(tree):
    return tree.cluster.cores()["cloud"].inspection.undelivered()


def causes(tree):
    return [each["cause"]["type"].rpartition(":")[2] for each in undelivered(tree)]


def leftovers(tree):
    """What any disk still has of sent calls, but for receipts and a number for each boot."""
    return [
        (host.name, space, key)
        for host in tree.cluster.hosts.values()
        for space, records in host.records.items()
        for key in records
        if space in ("sends", "posts-read", "outbox") or (str(key)[0] == "\0" and "post" in key)
    ]


@pytest.mark.parametrize("sender", ["edit-seats", "edit-searches", "relay"])
@pytest.mark.parametrize("leader", ["cloud", "far"])
def test_any_sender_has_its_effect_once_and_leaves_nothing_behind(tree, sender, leader):
    tree.lead("seats", "edge")
    tree.lead("orders", leader)
    tree.replicate("searches", "edge")
    for _ in range(3):
        tree.call(sender, send("edit-orders", ORDER), send("edit-searches", SEARCH), at="edge")
    tree.wait(6)
    assert (tree.agreed("orders"), tree.agreed("searches")) == ({"n": 3}, {"n": 3})
    assert len(runs(tree, "edit-orders")) <= 3 + tree.cluster.state(leader)["calls"]["reruns"]
    assert (totals(tree), leftovers(tree)) == ((0, 0), [])


def test_a_call_that_fails_sends_nothing(tree):
    assert tree.refusal("relay", send("edit-orders", ORDER), ("", "reject"), at="edge")[0] == 409
    tree.wait(5)
    assert runs(tree, "edit-orders") == []


@pytest.mark.parametrize(
    ("sender", "step", "status", "words"),
    [
        ("read-seats", send("relay"), 500, "sends: true"),
        ("edit-seats", send("nobody"), 500, "not a function"),
        ("edit-seats", send("restore/seats"), 500, "not a function"),
        ("edit-seats", send("edit-carts"), 500, "give `partition`"),
        ("edit-seats", send("relay", partition="a"), 500, "give no `partition`"),
        ("edit-seats", send("relay", "x" * 2000), 413, "limits.request_mb"),
        ("edit-seats", ("relay", "fork", 4), 413, "limits.sends_per_call"),
    ],
)
def test_a_send_that_cannot_be_made_fails_its_sender(make_tree, sender, step, status, words):
    tree = make_tree(limits={"request_mb": 0.001, "sends_per_call": 3})
    steps = [step] if sender == "read-seats" else [TAKE, step]
    problem = tree.attempt(sender, *steps, at="edge").problem
    assert (problem.status, words in problem.detail) == (status, True)
    assert (tree.agreed("seats"), totals(tree)) == ({"left": 100}, (0, 0))


def test_a_target_sees_its_senders_write(tree):
    tree.lead("orders", "far")
    tree.replicate("searches", "edge", "far")
    tree.call("edit-searches", SEARCH, send("audit", ("searches", "copy", "orders")), at="edge")
    tree.wait()
    assert tree.agreed("orders") == {"n": 1}


@pytest.mark.slow
def test_a_pipeline_with_no_strong_collection_goes_on_while_cut_off(tree):
    tree.replicate("searches", "edge")
    tree.fault("cut", "edge")
    tree.call("relay", send("relay", send("edit-searches", SEARCH, delay_s=5)), at="edge")
    tree.wait(60)
    assert tree.read("searches", at="edge") == {"n": 1}
    tree.fault("heal", "edge")
    tree.wait(60)
    assert (tree.agreed("searches"), totals(tree)) == ({"n": 1}, (0, 0))


@pytest.mark.parametrize(("fault", "late_s"), [("restart", 0.5), ("wipe", 36)])
@pytest.mark.slow
def test_the_root_takes_over_from_a_node_that_is_lost(tree, fault, late_s):
    tree.call("relay", send("edit-searches", SEARCH, delay_s=10), at="edge")
    due = tree.cluster.now + 10
    tree.wait()
    tree.fault(fault, "edge")
    tree.wait(60)
    ((node, at, _),) = runs(tree, "edit-searches")
    assert (node, 0 <= at - due < late_s) == ("cloud", True)


def test_a_drained_node_leaves_its_timers_to_the_root(tree):
    tree.call("relay", send("edit-searches", SEARCH, delay_s=10), at="edge")
    assert tree.command(events.Drain(), at="edge").problem is None
    tree.wait(12)
    assert [run[0] for run in runs(tree, "edit-searches")] == ["cloud"]


def test_a_send_of_a_write_that_is_set_aside_is_listed_and_not_made(tree):
    tree.lead("seats", "edge")
    tree.fault("cut", "edge")
    tree.call("edit-seats", TAKE, send("edit-orders", ORDER), send("relay"), at="edge")
    tree.command(events.Failover("seats"))
    tree.fault("heal", "edge")
    tree.wait(20)
    assert (causes(tree), runs(tree, "edit-orders"), runs(tree, "relay")) == (
        ["write-lost"] * 2, [], [],
    )  # fmt: skip
    assert tree.command(events.Undelivered("retry")).result == 0
    assert tree.command(events.Undelivered("retry", [undelivered(tree)[0]["id"]])).result == 1
    tree.wait()
    assert tree.agreed("orders") == {"n": 1}


def test_a_send_survives_with_a_write_that_reaches_the_root_in_a_snapshot(tree):
    tree.lead("seats", "fog")
    tree.replicate("seats", "edge")
    tree.fault("cut", "fog")
    tree.call("edit-seats", TAKE, send("edit-orders", ORDER), at="fog")
    tree.lead("seats", "edge")
    tree.fault("wipe", "fog")
    tree.fault("restart", "edge", "fog")  # The edge's log goes too.
    tree.fault("heal", "fog")
    tree.wait(20)
    assert (tree.agreed("seats"), tree.agreed("orders")) == ({"left": 99}, {"n": 1})


def test_a_call_whose_own_write_is_set_aside_is_made_again(tree):
    tree.lead("orders", "edge")
    tree.call("relay", send("edit-orders", ORDER), at="cloud")
    tree.cluster.run_for(5, lambda: tree.read("orders", at="edge"))
    tree.fault("cut", "edge")
    tree.wait(10)
    tree.command(events.Failover("orders"))
    tree.fault("heal", "edge")
    tree.wait(20)
    assert (tree.agreed("orders"), len(tree.set_aside("orders"))) == ({"n": 1}, 1)
    assert len({call for *_, call in runs(tree, "edit-orders")}) == 1


@pytest.mark.slow
def test_a_receipt_outlives_its_time_until_the_root_knows_of_it(make_tree):
    tree = make_tree(limits={"idempotency_s": 10})
    tree.lead("orders", "edge")
    tree.call("relay", send("edit-orders", ORDER), at="cloud")
    tree.cluster.run_for(5, lambda: tree.read("orders", at="edge"))
    tree.fault("cut", "edge")
    tree.wait(40)
    table = tree.cluster.cores()["edge"].replicas.held["orders"].table
    assert table.receipts_size
    tree.fault("heal", "edge")
    tree.wait(40)
    assert (tree.agreed("orders"), table.receipts_size, totals(tree)) == ({"n": 1}, 0, (0, 0))


@pytest.mark.slow
def test_a_node_on_an_old_disk_does_not_send_again(tree):
    tree.fault("cut", "edge")
    tree.call("relay", send("edit-orders", ORDER), send("edit-searches", SEARCH), at="edge")
    snapshot = tree.snapshot("edge")
    tree.fault("heal", "edge")
    tree.wait(20)
    tree.boot_from("edge", snapshot)
    tree.wait(20)
    assert (len(runs(tree, "edit-orders")), tree.agreed("searches")) == (1, {"n": 1})


@pytest.mark.slow
def test_a_backup_has_the_calls_that_were_waiting(tree):
    tree.call("edit-seats", TAKE, send("edit-orders", ORDER, delay_s=5), at="cloud")
    backup = tree.snapshot("cloud").records
    tree.call("edit-seats", TAKE, send("edit-orders", ORDER, delay_s=60), at="cloud")
    tree.wait(10)
    tree.command(events.Recover(backup))
    tree.wait(70)
    assert (tree.agreed("seats"), tree.agreed("orders")) == ({"left": 99}, {"n": 1})


@pytest.mark.parametrize("target", ["edit-orders", "relay"])
@pytest.mark.slow
def test_a_rejected_call_is_kept_and_not_repeated(tree, target):
    tree.call("relay", send(target, ("", "reject")), at="edge")
    tree.wait(60)
    tree.fault("restart", "cloud")
    tree.wait(60)
    (call,) = undelivered(tree)
    assert (call["function"], call["request"], call["sender"]) == (
        target,
        [["", "reject"]],
        "relay",
    )
    assert (call["cause"]["status"], call["attempts"]) == (409, 1)
    assert [run[-1] for run in tree.runs].count(call["id"]) == 1
    assert tree.command(events.Undelivered("clear", [call["id"], "other"])).result == 1
    assert leftovers(tree) == []


@pytest.mark.slow
def test_a_failing_handler_is_tried_ever_more_slowly_and_then_given_up(make_tree):
    tree = make_tree(limits={"send_attempts": 6})
    tree.call("relay", send("edit-orders", ("", "crash")), at="cloud")
    tree.wait(1)
    assert tree.cluster.state("cloud")["sends_failing"] == {"edit-orders": 1}
    tree.wait(59)
    assert tree.cluster.state("cloud")["sends_failing"] == {}
    times = [at for _, at, _ in runs(tree, "edit-orders")]
    waits = [later - earlier for earlier, later in pairwise(times)]
    assert (len(times), causes(tree)) == (6, ["handler-failed"])
    assert all(0.1 * 2**n <= wait < 0.13 * 2**n for n, wait in enumerate(waits))


@pytest.mark.slow
def test_a_long_cut_uses_up_no_attempt(make_tree):
    tree = make_tree(limits={"send_attempts": 2})
    tree.lead("orders", "edge")
    tree.fault("cut", "edge")
    tree.wait(10)
    tree.call("relay", send("edit-orders", ORDER), at="cloud")
    tree.wait(120)
    tree.fault("heal", "edge")
    tree.wait(45)
    assert tree.agreed("orders") == {"n": 1}


def test_a_call_to_a_function_that_was_removed_can_be_retried_once_it_is_back(tree):
    tree.call("relay", send("edit-orders", ORDER, delay_s=5), at="edge")
    tree.deploy(functions=tuple(f for f in tree.scenario.functions if f.name != "edit-orders"))
    tree.wait(10)
    assert causes(tree) == ["not-found"]
    tree.deploy()
    assert tree.command(events.Undelivered("retry")).result == 1
    tree.wait()
    assert (tree.agreed("orders"), totals(tree)) == ({"n": 1}, (0, 0))


@pytest.mark.slow
def test_a_timer_fires_for_a_partition_that_lies_on_the_roots_disk(make_tree):
    tree = make_tree(partition_idle_s=5)
    tree.call("edit-carts", ("carts", "increment", "n"), at="edge", partition="al")
    tree.lead("carts/al", "edge")
    timer = send("edit-carts", ("carts", "increment", "n"), partition="al", delay_s=90)
    tree.call("edit-carts", timer, at="edge", partition="al")
    tree.wait(80)
    assert not any(core.replicas.partitions for core in tree.cluster.cores().values())
    tree.wait(15)
    assert (tree.read("carts/al", at="cloud"), leftovers(tree)) == ({"n": 2}, [])


@pytest.mark.parametrize("skew_s", [-3600, 3600])
@pytest.mark.slow
def test_a_delay_does_not_depend_on_the_senders_clock(make_tree, skew_s):
    tree = make_tree(skews={"edge": skew_s})
    began = tree.cluster.now
    steps = send("edit-orders", ORDER, delay_s=20), send("edit-searches", SEARCH, delay_s=20)
    tree.call("relay", *steps, at="edge")
    tree.wait(60)
    times = [at - began for _, at, _ in runs(tree, "edit-orders") + runs(tree, "edit-searches")]
    assert [20 <= each < 20.2 for each in times] == [True, True]


@pytest.mark.parametrize("skew_s", [0, -3600, 3600])
def test_a_timer_outlasts_a_restart_of_the_root(tree, skew_s):
    due = tree.cluster.now + 20
    tree.call("relay", send("edit-orders", ORDER, delay_s=20), at="cloud")
    tree.fault("kill", "cloud")
    tree.wait(10)
    tree.cluster.hosts["cloud"].skew_s = skew_s
    tree.fault("restart", "cloud")
    tree.wait(30)
    ((_, at, _),) = runs(tree, "edit-orders")
    assert -1e-6 < at - due < 0.1


@pytest.mark.parametrize("at", ["cloud", "edge"])
@pytest.mark.slow
def test_a_function_that_floods_itself_is_stopped_and_holds_up_no_other(make_tree, at):
    tree = make_tree(limits={"sends_waiting": 20, "send_attempts": 2, "calls_in_flight": 16})
    tree.call("relay", ("relay", "fork", 2), at=at)
    tree.wait(0.5)
    tree.call("edit-seats", send("edit-orders", ORDER), at="far")
    tree.wait(0.5)
    assert tree.agreed("orders") == {"n": 1}
    tree.wait(120)
    assert (totals(tree)[0], set(causes(tree))) == (0, {"sends-full"})
    assert 20 <= totals(tree)[1] < 1000  # An edge goes on for a round trip.
    assert tree.refusal("edit-seats", send("relay"), at="far")[:2] == (429, "sends-full")
    tree.command(events.Undelivered("clear", [each["id"] for each in undelivered(tree)]))
    tree.wait(3)
    tree.call("edit-seats", send("relay"), at="far")


def test_a_call_may_renew_itself_at_the_limit(make_tree):
    tree = make_tree(limits={"sends_waiting": 1})
    tree.call("relay", send("edit-orders", ORDER, send("edit-orders", ORDER)), at="cloud")
    tree.wait()
    assert tree.agreed("orders") == {"n": 2}


def test_a_call_keeps_its_id_when_it_runs_again_and_no_other_has_it(tree):
    replies = [tree.start("slow-book", TAKE, ("seats", "sign"), at=at) for at in ("edge", "fog")]
    ids = [unpack(tree.finish(each).body) for each in replies]
    assert sorted(Counter(call for *_, call in runs(tree, "slow-book")).values()) == [1, 2]
    assert tree.agreed("seats") == {"left": 98} | dict.fromkeys(ids, 1)
    for at, key in ("edge", "a"), ("far", "a"), ("edge", "b"):
        tree.attempt("edit-orders", ("", "reject"), at=at, idempotency_key=key)
    first, repeat, other = (call for *_, call in runs(tree, "edit-orders"))
    assert first == repeat != other


def test_every_s_calls_once_for_the_whole_tree_and_follows_deploys(make_tree):
    tick = Function("tick", writes=("orders",), every_s=5)
    tree = make_tree(tick)
    tree.wait(21)
    assert tree.agreed("orders") == {"client-cloud": 4}
    tree.fault("kill", "cloud")
    tree.wait(20)
    tree.fault("restart", "cloud")
    tree.wait(1)
    assert tree.agreed("orders") == {"client-cloud": 5}
    others = tree.scenario.functions[:-1]
    tree.deploy(functions=(*others, replace(tick, every_s=1)))
    tree.wait(3.5)
    tree.deploy(functions=(*others, replace(tick, every_s=None)))
    tree.wait(20)
    assert tree.agreed("orders") == {"client-cloud": 8}


def test_the_calls_of_every_s_neither_overlap_nor_pile_up(make_tree):
    slow = Function("slow", exec_ms=2500, every_s=1)
    broken = Function("broken", "story.py:act", every_s=1)  # Its request is None.
    tree = make_tree(slow, broken, limits={"send_attempts": 1})
    tree.wait(30.5)
    assert (len(runs(tree, "slow")), len(runs(tree, "broken"))) == (10, 30)
    assert len(undelivered(tree)) == 2
