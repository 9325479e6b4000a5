"""A root on an empty or an older disk, and the operator's way back."""

import pytest

from agent.core.events import ClearSetAside, Recover
from leafward.values import unpack

TAKE = ("seats", "take")
COUNT = ("searches", "increment", "n")
NODES = ("cloud", "fog", "edge", "sibling", "far-fog", "far-edge")


@pytest.fixture
def busy(tree):
    """The edge leads, and has made three bookings."""
    tree.lead("seats", "edge")
    tree.replicate("searches", "edge")
    book(tree, 3)
    return tree


def book(tree, times, at="edge"):
    replies = [tree.call("book", TAKE, COUNT, at=at) for _ in range(times)]
    tree.wait()
    return replies


def replace_root(tree):
    tree.fault("wipe", "cloud")
    tree.fault("restart", "cloud")
    assert tree.deploy().problem is None
    tree.wait(2)


def recover(tree, backup=None):
    assert tree.command(Recover(backup and backup.records)).problem is None
    tree.wait(3)


def restore(tree, name, contents):
    replies = []
    tree.cluster.invoke("cloud", f"restore/{name}", {"assign": contents}, replies.append)
    assert tree.finish(replies).problem is None


def is_whole(tree):
    states = [tree.cluster.state(node) for node in NODES]
    return all(not s["problem"] and all(link["up"] for link in s["links"].values()) for s in states)


@pytest.mark.parametrize("disk", ["empty", "older"])
def test_children_do_not_join_a_root_that_has_lost_history(busy, disk):
    old = busy.snapshot("cloud")
    book(busy, 2)
    latest = busy.snapshot("cloud")
    replace_root(busy) if disk == "empty" else busy.boot_from("cloud", old)
    busy.wait(2)
    assert all("leafward recover" in busy.problem(node) for node in ("cloud", "fog"))
    assert not busy.cluster.state("fog")["links"]["cloud"]["up"]
    assert busy.refusal("edit-vault", at="cloud") == (503, "no-leader", "not-applied")
    book(busy, 1)
    assert busy.read("seats", "edge") == {"left": 94}
    busy.fault("cut", "fog", "far-fog")
    busy.fault("restart", "cloud")
    assert busy.refusal("edit-searches", at="cloud") == (503, "no-leader", "not-applied")
    busy.fault("heal", "far-fog")
    assert busy.refusal("edit-searches", at="far-edge")[0] == 503
    busy.boot_from("cloud", latest)
    busy.fault("heal", "fog")
    busy.wait(2)
    assert (busy.agreed("seats"), is_whole(busy)) == ({"left": 94}, True)


def test_a_root_on_an_empty_disk_says_so_before_it_has_an_application(busy):
    busy.fault("wipe", "cloud")
    busy.fault("restart", "cloud")
    busy.wait()
    assert all("has a new disk" in busy.problem(node) for node in ("cloud", "fog"))


def test_a_new_root_knows_itself_though_an_empty_child_joins_first(busy):
    busy.fault("cut", "fog")
    busy.fault("wipe", "far-fog", "far-edge")
    busy.fault("restart", "far-fog", "far-edge")
    replace_root(busy)
    busy.fault("heal", "fog")
    busy.wait()
    assert busy.refusal("edit-seats", TAKE, at="cloud")[0] == 503
    busy.fault("wipe", "fog", "edge", "sibling")
    busy.fault("restart", "fog", "edge", "sibling")
    busy.wait(10)
    assert is_whole(busy)


def test_an_edge_tells_of_an_old_root_though_the_fog_went_back_with_it(busy):
    old = {node: busy.snapshot(node) for node in NODES if node != "edge"}
    book(busy, 2)
    for node, snapshot in old.items():
        busy.boot_from(node, snapshot)
    busy.wait(3)
    assert "the disk of cloud has gone back" in busy.problem("cloud")


@pytest.mark.parametrize("source", ["backup", "older disk"])
def test_a_recovery_rebuilds_the_tree_and_keeps_what_it_leaves_out(busy, source):
    backup = busy.snapshot("cloud")
    (*_, before) = book(busy, 2)
    replace_root(busy) if source == "backup" else busy.boot_from("cloud", backup)
    book(busy, 1)
    recover(busy, backup if source == "backup" else None)
    assert is_whole(busy)
    assert (busy.agreed("seats"), busy.agreed("searches")) == ({"left": 97}, {"n": 3})
    (sale,), (search,) = busy.set_aside("seats"), busy.set_aside("searches")
    assert (sale["assign"], search["increment"]) == ({"left": 94}, {"n": 1})
    (kept,) = busy.cluster.hosts["edge"].kept
    assert (unpack(kept["seats"]["left"]), unpack(kept["searches"]["n"])) == (94, 6)
    busy.lead("seats", "edge")
    busy.replicate("searches", "edge", "far-edge")
    for node in NODES:
        (after,) = book(busy, 1, at=node)
    assert (busy.agreed("seats"), busy.agreed("searches")) == ({"left": 91}, {"n": 9})
    assert busy.refusal("read-seats", at="edge", bookmark=before.bookmark)[0] == 410
    busy.call("read-seats", at="edge", bookmark=after.bookmark)
    assert busy.command(ClearSetAside("seats", [sale["id"], search["id"]])).result == 1
    busy.fault("restart", "cloud")
    assert busy.cluster.state("cloud")["set_aside"] == {"searches": 1}


def test_a_node_that_is_away_for_two_recoveries_rebuilds_when_it_returns(busy):
    backup = busy.snapshot("cloud")
    busy.fault("cut", "edge")
    book(busy, 1)
    for _ in range(2):
        recover(busy, backup)
    busy.fault("heal", "edge")
    busy.wait(3)
    assert is_whole(busy)
    assert (len(busy.set_aside("seats")), busy.leaders("seats")) == (1, ["cloud"])


def test_a_root_that_goes_back_to_before_a_recovery_does_not_rebuild_its_children(busy):
    recover(busy)
    old = busy.snapshot("cloud")
    recover(busy)
    busy.boot_from("cloud", old)
    busy.wait(3)
    assert "has gone back" in busy.problem("fog")
    recover(busy)
    assert is_whole(busy)


def test_a_write_that_the_backup_has_is_not_set_aside_as_well(busy):
    busy.start("book", TAKE, COUNT, at="edge")
    busy.cluster.run_for(1, lambda: busy.read("seats", "cloud") == {"left": 96})
    busy.fault("cut", "edge")
    busy.wait()
    assert busy.cluster.state("edge")["outbox"]["entries"]
    recover(busy, busy.snapshot("cloud"))
    busy.fault("heal", "edge")
    busy.wait(3)
    assert busy.cluster.state("cloud")["set_aside"] == {}


def test_restoring_dumps_at_a_new_root_is_a_recovery(busy):
    dumps = {name: busy.read(name, "cloud") for name in ("seats", "searches")}
    replace_root(busy)
    for name, contents in dumps.items():
        restore(busy, name, contents)
    busy.wait(3)
    book(busy, 2)
    assert is_whole(busy)
    assert (busy.agreed("seats"), busy.agreed("searches")) == ({"left": 95}, {"n": 5})


def test_a_retry_does_not_report_a_success_that_a_restore_undid(tree):
    tree.call("edit-seats", TAKE, at="edge", idempotency_key="before")
    restore(tree, "seats", {"left": 100})
    refusal = tree.refusal("edit-seats", TAKE, at="edge", idempotency_key="before")
    assert refusal == (410, "write-lost", "unknown")
    replies = [tree.call("edit-seats", TAKE, at="edge", idempotency_key="after") for _ in range(2)]
    assert [unpack(reply.body) for reply in replies] == [99, 99]


def test_a_root_recovered_on_a_machine_with_a_slow_clock_keeps_the_backups_time(make_tree):
    tree = make_tree(epoch_s=1)
    tree.wait(5)
    backup = tree.snapshot("cloud")
    tree.cluster.hosts["cloud"].skew_s = -3600
    tree.fault("kill", "fog", "far-fog")
    replace_root(tree)
    recover(tree, backup)
    assert tree.cluster.cores()["cloud"].clock.logical > backup.records["node"]["horizon"]
