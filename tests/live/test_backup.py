"""`dump` and `restore`, on real agents."""

import pytest

from deploy.operate import dumpfile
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
    file.write_text(tree.cli("dump", collection).stdout, encoding="utf-8")
    before = tree.values("cloud", collection)
    assert before.items() >= many.items()
    assert {key: before[key] for key in AWKWARD} == AWKWARD

    put(tree, collection, {"set": "overwritten", "later": 1})
    assert "deleted 1 " in tree.cli("restore", collection, file).stdout
    tree.agree(collection, before)


def test_a_dump_waits_for_writes_that_are_still_on_their_way(trees, tmp_path):
    tree = trees(ledger({"edge": "cloud"}), FILES, policy="av")
    pull_replica(tree, "edge", "total", "tallies")
    pull_leader(tree, "edge")
    # Surveys overtake updates, which this link needs two seconds to carry.
    tree.fault("link", "edge", bandwidth_mbps=2)
    values = {f"key-{number}": bytes(10_000) for number in range(50)}
    for key, value in values.items():
        put(tree, "tallies", {key: value})

    assert "warning" not in tree.cli("dump", "tallies", "--out", tmp_path / "dump").stderr
    contents = dumpfile.read(tmp_path / "dump").contents
    assert {key: unpack(value) for key, value in contents.items()} == values

    tree.fault("kill", "edge")
    assert "recent writes from edge" in tree.cli("dump", "tallies").stderr
