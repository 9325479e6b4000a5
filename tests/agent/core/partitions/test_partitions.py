"""Partitions on real cores: each is a collection, and their number costs nothing."""

import gc

import pytest
from msgspec.structs import replace

from agent.core import events
from agent.core.data.shelf import SHELF
from agent.core.messages import Renew
from leafward.model import Fault, Function
from leafward.values import pack, unpack


def add(tree, user, at, collection="carts", **options):
    step = collection, "increment", "tea"
    return tree.call(f"edit-{collection}", step, at=at, partition=user, **options)


def look(tree, user, at, collection="carts", **options):
    options |= {"latest": True} if not options and collection != "trails" else {}
    reply = tree.call(f"read-{collection}", (collection, "all"), at=at, partition=user, **options)
    return unpack(reply.body)


def stored(tree):
    spaces = tree.cluster.hosts["cloud"].records.items()
    return {space.removeprefix(SHELF) for space, rows in spaces if space.startswith(SHELF) and rows}


def sums(tree, node="cloud", collection="carts"):
    return tree.cluster.state(node)["partitions"][collection]


def mentions(root, text):
    """Whether any string that can be reached from an object has some text in it."""
    seen, queue = set(), [root]
    while queue:
        each = queue.pop()
        if id(each) in seen or type(each).__name__ in ("type", "module", "function", "Journal"):
            continue
        seen.add(id(each))
        if isinstance(each, str) and text in each:
            return True
        if type(each).__name__ != "Programs":
            queue += [*gc.get_referents(each), *(each if isinstance(each, dict) else ())]
    return False


def test_each_partition_has_its_own_data_and_its_own_leader(tree):
    tree.lead("carts/alice", "edge")
    tree.lead("carts/a/b", "far-edge")
    assert [add(tree, user, "sibling").node for user in ("alice", "a/b", "alice", "eve")] == [
        *("edge", "far-edge", "edge", "cloud")
    ]
    assert [look(tree, user, "fog") for user in ("alice", "a/b", "nobody")] == [
        *({"tea": 2}, {"tea": 1}, {})
    ]


def test_a_call_names_a_partition_just_when_its_function_needs_one(tree):
    assert tree.refusal("read-carts", at="edge")[:2] == (400, "bad-request")
    assert tree.refusal("read-seats", at="edge", partition="alice")[:2] == (400, "bad-request")


def test_one_call_writes_its_partitions_beside_a_whole_collection(tree):
    steps = [(name, "increment", "tea") for name in ("carts", "trails", "searches")]
    tree.lead("carts/alice", "edge")
    for user in "alice", "bob":
        tree.call("shop", *steps, at="edge", partition=user)
    tree.wait()
    assert look(tree, "alice", "cloud") == look(tree, "alice", "cloud", "trails") == {"tea": 1}
    assert tree.agreed("searches") == {"tea": 2}


@pytest.mark.parametrize("collection", ["carts", "trails"])
def test_the_root_keeps_few_in_memory_and_loses_none(make_tree, collection):
    tree = make_tree(limits={"partitions_mb": 0.02})
    for user in [*range(30)] * 2:
        add(tree, str(user), "edge", collection)
    assert sums(tree, collection=collection)["held"] <= 7
    tree.fault("restart", "cloud")
    tree.wait()
    assert sums(tree, collection=collection).items() >= {"held": 0, "count": 30}.items()
    assert all(look(tree, str(user), "edge", collection) == {"tea": 2} for user in range(30))


def test_one_that_was_never_written_reads_as_initial_and_takes_no_room(tree):
    assert look(tree, "alice", "edge", "wallets") == {"left": 100}
    tree.replicate("wallets/bob", "edge")
    assert (stored(tree), sums(tree, collection="wallets")["count"]) == (set(), 0)


def test_a_new_initial_reaches_the_copy_of_one_that_was_never_written(tree):
    tree.replicate("wallets/bob", "edge")
    richer = [
        replace(each, initial={"left": pack(500)}) if each.name == "wallets" else each
        for each in tree.scenario.collections
    ]
    tree.deploy(collections=tuple(richer))
    add(tree, "bob", "cloud", "wallets")
    tree.wait()
    assert tree.read("wallets/bob", "edge") == {"left": 500, "tea": 1}


def test_an_emptied_one_is_freed_and_its_old_bookmark_and_copy_go_on_working(make_tree):
    tree = make_tree(epoch_s=2)
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    emptied = tree.call("edit-carts", ("carts", "clear"), at="edge", partition="alice")
    tree.site("edge").resign("carts/alice", "the story says so")
    tree.wait(40)
    assert stored(tree) == set()
    assert look(tree, "alice", "far-edge", bookmark=emptied.bookmark) == {}
    again = add(tree, "alice", "far-edge")
    assert look(tree, "alice", "edge", bookmark=again.bookmark) == {"tea": 1}
    assert tree.set_aside("carts") == []


def test_one_is_not_freed_while_a_node_that_is_away_may_send_its_writes_again(make_tree):
    tree = make_tree(epoch_s=2)
    tree.fault("cut", "far-edge")
    add(tree, "alice", "edge")
    tree.call("edit-carts", ("carts", "clear"), at="edge", partition="alice")
    tree.wait(40)
    assert stored(tree) == {"carts/alice"}
    tree.fault("heal", "far-edge")
    tree.wait(90)
    assert stored(tree) == set()


def test_an_idle_one_keeps_its_receipts_for_their_time_and_no_longer(make_tree):
    tree = make_tree(limits={"idempotency_s": 100})
    add(tree, "alice", "edge", idempotency_key="once")
    tree.wait(90)
    add(tree, "alice", "edge", idempotency_key="once")
    assert look(tree, "alice", "edge") == {"tea": 1}
    tree.wait(60)
    add(tree, "alice", "edge", idempotency_key="once")
    assert look(tree, "alice", "edge") == {"tea": 2}


def test_a_lead_is_given_with_its_data_in_one_crossing(tree):
    add(tree, "alice", "cloud")
    assert tree.site("cloud").give("carts/alice", ("fog", "edge"), "the story says so")
    tree.poke("cloud")
    tree.wait(0.05)
    assert (add(tree, "alice", "edge").hops, tree.read("carts/alice", "edge")) == (0, {"tea": 2})


@pytest.mark.parametrize("policy", ["story:Still", "av", "adaptive"])
def test_idle_leads_return_and_no_node_remembers_them(make_tree, policy):
    tree = make_tree(policy, partition_idle_s=20, epoch_s=2, decay=0.1)
    for collection in "carts", "trails":
        tree.replicate(f"{collection}/alice", "edge", "fog")
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    look(tree, "alice", "far-edge", "trails")
    tree.wait(100)
    for node, core in tree.cluster.cores().items():
        assert not mentions(core, "/alice"), node
    assert add(tree, "alice", "sibling").node == "cloud"
    assert look(tree, "alice", "sibling") == {"tea": 2}


def test_a_token_that_waits_at_a_node_with_no_replica_goes_on_after_a_restart(tree):
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    tree.wait(1)
    tree.cluster.wires["fog"].cut()
    tree.cluster.cores()["edge"].leadership.hand_up("carts/alice", "it is idle")
    tree.wait(5)
    assert tree.cluster.cores()["fog"].leads.led() == ["carts/alice"]
    tree.cluster.hosts["fog"].kill()
    tree.cluster.hosts["fog"].start()
    tree.cluster.wires["fog"].heal()
    tree.wait(10)
    assert add(tree, "alice", "sibling").node == "cloud"
    assert look(tree, "alice", "cloud") == {"tea": 2}


def test_a_token_that_comes_again_to_a_node_that_forgot_it_is_not_used(tree):
    tree.lead("carts/alice", "edge")
    tree.replicate("carts/alice", "fog")
    tree.cluster.wires["edge"].muted.add("fog")
    tree.site("edge").give("carts/alice", ("fog", "cloud"), "the story says so")
    tree.poke("edge")
    tree.wait()
    tree.fault("cut", "edge")
    tree.cluster.wires["edge"].muted.clear()
    tree.fault("heal", "edge")
    for _ in range(200):
        tree.wait(0.005)
        assert tree.leaders("carts/alice") == ["cloud"]


def test_one_failover_takes_every_partition_of_a_lost_edge(tree):
    for user in range(5):
        tree.lead(f"carts/{user}", "edge", wait=0.3)
        add(tree, str(user), "edge")
    tree.lead("carts/safe", "sibling")
    tree.fault("wipe", "edge")
    answer = tree.command(events.FailoverNode("edge"))
    assert answer.result["taken"] == {"carts": {"partitions": 5}}
    tree.wait()
    assert all(look(tree, str(user), "sibling") == {"tea": 1} for user in range(5))
    assert tree.leaders("carts/safe") == ["sibling"]


def test_a_leader_that_returns_after_a_failover_is_fenced(tree):
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    tree.wait()
    tree.fault("cut", "fog")
    lost = add(tree, "alice", "edge")
    assert tree.command(events.Failover("carts")).result == {"partitions": 1}
    tree.wait(60)
    tree.fault("heal", "fog")
    tree.wait(2)
    assert [write["partition"] for write in tree.set_aside("carts")] == ["alice"]
    assert (
        tree.refusal("read-carts", at="edge", partition="alice", bookmark=lost.bookmark)[0] == 410
    )
    tree.lead("carts/alice", "far-edge")
    assert (add(tree, "alice", "edge").node, tree.problem("edge")) == ("far-edge", None)
    assert look(tree, "alice", "edge") == {"tea": 2}


def test_leads_that_went_with_a_newer_disk_return_by_themselves(tree):
    old = tree.snapshot("edge")
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    tree.wait()
    tree.boot_from("edge", old)
    tree.wait(8)
    assert look(tree, "alice", "edge") == {"tea": 1}


def test_nothing_of_a_dropped_collection_returns_with_a_node_that_was_away(tree):
    tree.lead("carts/alice", "edge")
    tree.fault("cut", "edge")
    add(tree, "alice", "edge")
    add(tree, "bob", "cloud")
    rest = {
        "collections": tuple(each for each in tree.scenario.collections if each.name != "carts"),
        "functions": tuple(f for f in tree.scenario.functions if "carts" not in f.collections),
    }
    assert tree.deploy(**rest).problem.status == 400
    assert tree.deploy(drop_data=True, **rest).problem is tree.deploy().problem is None
    tree.fault("heal", "edge")
    tree.wait(2)
    assert look(tree, "alice", "edge") == look(tree, "bob", "edge") == {}
    assert (stored(tree), sums(tree, "edge")["held"]) == (set(), 0)


@pytest.mark.parametrize("name", ["carts", "seats"])
def test_a_collection_stays_whole_or_partitioned(tree, name):
    flipped = tuple(
        replace(each, partitioned=not each.partitioned) if each.name == name else each
        for each in tree.scenario.collections
    )
    assert "keeps its kind" in tree.deploy(collections=flipped).problem.detail


def test_invented_names_are_refused_at_the_limits(make_tree):
    tree = make_tree(limits={"partitions": 2, "partitions_in_flight": 3, "partitions_at_node": 2})
    calls = [tree.start("read-carts", at="cloud", partition=str(n)) for n in range(5)]
    problems = [tree.finish(call).problem for call in calls]
    assert ["partitions_in_flight" in p.detail for p in problems if p] == [True, True]
    for user in "a", "b", "a":
        add(tree, user, "edge")
    refused = tree.attempt("edit-carts", ("carts", "increment", "tea"), at="edge", partition="c")
    assert "limits.partitions (2)" in refused.problem.detail
    for user in "a", "b", "c":
        tree.replicate(f"carts/{user}", "edge")
    assert tree.site("edge").replicas() == ["carts/b", "carts/c"]


def test_the_reads_for_a_child_that_rejoins_refuse_no_call(make_tree):
    tree = make_tree(limits={"partitions_in_flight": 3})
    for user in "abcd":
        tree.lead(f"carts/{user}", "edge")
    tree.fault("restart", "cloud")
    assert tree.cluster.run_for(10, lambda: len(tree.cluster.cores()["cloud"].shelf.reading) > 3)
    assert tree.attempt("read-carts", at="cloud", partition="e").problem is None


def test_a_node_that_boots_asks_first_about_the_lead_that_a_call_waits_for(tree):
    for user in "abc":
        tree.lead(f"carts/{user}", "edge")
    asked = []

    def watch(*seen):
        if isinstance(message := getattr(seen[-1], "message", None), Renew):
            asked.extend(tenure.collection for tenure in message.tenures)

    tree.cluster.on_effect = watch
    tree.cluster.inject(Fault(0, "restart", "edge"))
    add(tree, "c", "edge")
    assert asked[0] == "carts/c"


def test_a_drained_node_hands_on_its_partitions(tree):
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    assert tree.command(events.Drain(), at="edge").problem is None
    tree.fault("wipe", "edge")
    assert look(tree, "alice", "sibling") == {"tea": 1}


@pytest.mark.parametrize("from_backup", [False, True])
def test_a_recovery_takes_back_every_lead(tree, from_backup):
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    tree.wait()
    backup = tree.snapshot("cloud").records
    add(tree, "bob", "edge")
    assert tree.command(events.Recover(backup if from_backup else None)).problem is None
    tree.wait(3)
    assert add(tree, "alice", "edge").node == "cloud"
    assert look(tree, "alice", "edge") == {"tea": 2}
    assert look(tree, "bob", "edge") == ({} if from_backup else {"tea": 1})


def test_a_copy_from_before_a_node_joined_gives_up_the_leads_that_it_never_saw(make_tree):
    tree = make_tree()
    unjoined = tree.snapshot("edge")._replace(records={})
    tree.lead("carts/alice", "edge")
    add(tree, "alice", "edge")
    tree.wait()
    tree.boot_from("edge", unjoined)
    tree.wait(8)
    assert look(tree, "alice", "edge") == {"tea": 1}


def test_a_call_ends_though_its_collection_is_dropped_while_it_runs(make_tree):
    slow = Function("browse", "story.py:act", reads=("carts",), exec_ms=500)
    tree = make_tree("adaptive", extra=((), (slow,)))
    call = tree.start("browse", at="edge", partition="alice")
    tree.wait(0.2)
    tree.deploy(
        drop_data=True,
        collections=tuple(each for each in tree.scenario.collections if each.name != "carts"),
        functions=tuple(f for f in tree.scenario.functions if "carts" not in f.collections),
    )
    assert tree.finish(call).problem is None
