"""`dump` and `restore`, on real agents."""

import pytest

from deploy.operate.operations import dumping
from deploy.operate.operations.running import find
from leafward.values import pack, unpack
from tests.live.scenarios import FILES, ledger, pull_leader, pull_replica

AWKWARD = {
    "set": {1, "a", b"b"},
    "bytes": bytes(range(256)),
    "map": {1: "one", (2, 3): None, "$set": []},
    "big": -(2**80),
    "Zürich\n": [1.0, float("inf")],
}


@pytest.fixture(scope="module")
def tree(module_trees):
    return module_trees(ledger(), FILES, policy="av")


def put(tree, collection, values):
    body = pack({"into": collection, "values": values})
    reply = tree.admin.invoke("edge", "put", body, {"Content-Type": "application/msgpack"})
    assert reply.status == 200, reply.body


@pytest.mark.parametrize("collection", ["log", "tallies"])
def test_restore_undoes_all_that_came_after_the_dump(tree, collection, tmp_path):
    many = {f"key-{number}": "x" * 100 for number in range(6000)}
    put(tree, collection, AWKWARD | many)
    file = tmp_path / "backup.jsonl"
    tree.cli("dump", collection, "--out", file)
    before = tree.values("cloud", collection)
    assert before.items() >= many.items()
    assert {key: before[key] for key in AWKWARD} == AWKWARD

    put(tree, collection, {"set": "overwritten", "later": 1})
    assert "deleted 1 " in tree.cli("restore", collection, file).stdout
    tree.agree(collection, before)


def test_the_dump_of_another_collection_takes_a_flag(tree, tmp_path):
    put(tree, "log", {"from": "the log"})
    tree.cli("dump", "log", "--out", file := tmp_path / "log.jsonl")
    assert "--force" in tree.cli("restore", "tallies", file, status=2).stderr
    assert "from" not in tree.values("cloud", "tallies")
    tree.cli("restore", "tallies", file, "--force")
    assert tree.values("cloud", "tallies") == tree.values("cloud", "log")


@pytest.mark.slow
def test_a_dump_waits_for_writes_that_are_still_on_their_way(trees):
    tree = trees(ledger({"edge": "cloud"}), FILES, policy="av")
    pull_replica(tree, "edge", "total", "tallies")
    pull_leader(tree, "edge")
    # The writes need six seconds to cross this link, and a survey's answer comes late too.
    tree.fault("link", "edge", bandwidth_mbps=2)
    values = {f"key-{number}": bytes(100_000) for number in range(15)}
    for key, value in values.items():
        put(tree, "tallies", {key: value})
    assert tree.values("cloud", "tallies") != values

    contents = dumping.snapshot(find(tree.state_dir), "tallies", warn=pytest.fail)
    assert {key: unpack(value) for key, value in contents.items()} == values

    tree.fault("kill", "edge")
    assert "recent writes from edge" in tree.cli("dump", "tallies").stderr
