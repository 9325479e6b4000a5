"""Operating a tree that has partitions, on real agents. The tests share one tree, in this order."""

import json
from pathlib import Path
from urllib.request import urlopen

import pytest

from agent import dumps
from agent.core import journal
from deploy.operate.operations import dumpfile, dumping, partitions
from leafward.values import pack, unpack
from tests.live.scenarios import CARTS, carts

SCENARIO = carts({"edge": "cloud", "twin": "cloud"})
ODD = "Zoë & co/+1 %41"
MANY = {f"user-{number}": {"note": "x" * 500} for number in range(1100)}
"""More than one page, in either direction."""


@pytest.fixture(scope="module")
def tree(module_trees):
    return module_trees(SCENARIO, CARTS)


def call(tree, node, function, partition, request):
    reply = tree.admin.invoke(node, function, json.dumps(request).encode(), partition=partition)
    assert reply.status == 200, reply.body
    return reply


def pull(tree, node, partition):
    """Write from a node until it leads the partition. Returns the cart."""
    tree.eventually(
        lambda: call(tree, node, "add", partition, "tea").headers["Leafward-Node"] == node
    )
    return call(tree, node, "add", partition, "tea").json()


def plain(packed):
    return {name: {key: unpack(value) for key, value in of.items()} for name, of in packed}


def stored(tree, collection="carts"):
    dumping.wait_for_writes(tree.admin, lambda _: None)
    return plain(partitions.stored(tree.admin, collection))


def write_dump(file, values, collection="carts"):
    packed = [(name, {k: pack(v) for k, v in of.items()}) for name, of in values.items()]
    file.write_text("".join(dumps.OfPartitions(collection, packed, "all")), encoding="utf-8")
    return file


def test_restore_undoes_all_that_came_after_the_dump(tree, tmp_path):
    tree.cli("restore", "carts", write_dump(tmp_path / "many", MANY))
    before = MANY | {ODD: pull(tree, "edge", ODD)}
    tree.cli("dump", "carts", "--out", file := tmp_path / "all")
    assert plain(dumpfile.read(file)) == before

    for partition in ODD, "user-7", "new":
        call(tree, "edge", "add", partition, "jam")
    assert "2 other keys and 1 other partition\n" in tree.cli("restore", "carts", file).stdout
    assert stored(tree) == before
    assert call(tree, "edge", "add", ODD, "jam").json() == before[ODD] | {"jam": 1}


def test_one_partition_is_dumped_and_restored_alone(tree, tmp_path):
    call(tree, "edge", "swap", "ann", {"jam": 2})
    call(tree, "edge", "swap", "bob", {})
    tree.cli("dump", "tastes", "--partition", "ann", "--out", ann := tmp_path / "ann")
    tree.cli("dump", "tastes", "--out", both := tmp_path / "both")
    for partition in "ann", "bob", "eve":
        call(tree, "twin", "swap", partition, {"oil": 3})

    tree.cli("restore", "tastes", ann)
    assert stored(tree, "tastes") == {"ann": {"jam": 2}, "bob": {"oil": 3}, "eve": {"oil": 3}}
    tree.cli("restore", "tastes", both, "--partition", "bob")
    assert stored(tree, "tastes") == {"ann": {"jam": 2}, "bob": {}, "eve": {"oil": 3}}
    tree.cli("restore", "tastes", both)
    assert json.loads(tree.cli("get", "tastes", "--partition", "eve").stdout) == {"tea": 1}


def test_a_dump_of_the_wrong_kind_is_refused(tree, tmp_path):
    tree.cli("dump", "prices", "--out", whole := tmp_path / "whole")
    assert "no partitions" in tree.cli("restore", "carts", whole, "--force", status=2).stderr
    parts = write_dump(tmp_path / "parts", {}, "prices")
    assert "not partitioned" in tree.cli("restore", "prices", parts, status=2).stderr
    assert tree.cli("get", "prices", "tea").stdout == "3\n"


def test_reports_sum_partitions_up_unless_one_is_named(tree):
    for partition in "twin's", *map(str, range(journal.LENGTH)):
        pull(tree, "twin", partition)
    count = len(stored(tree))
    sums = json.loads(tree.cli("status", "--json").stdout)["collections"]["carts"]["partitions"]
    assert sums["count"] == count
    assert sums["nodes"]["twin"]["led"] == 1 + journal.LENGTH
    assert f"{count:,} partitions" in tree.cli("explain", "carts").stdout
    one = json.loads(tree.cli("explain", "carts", "--partition", "twin's", "--json").stdout)
    assert one["replicas"]["twin"]["leader"]
    assert {decision["collection"] for decision in one["decisions"]} == {"carts/twin's"}
    with urlopen(f"{tree.admin.urls['cloud']}/metrics") as reply:
        metrics = reply.read().decode()
    assert f'leafward_partitions_stored{{collection="carts"}} {count}.0' in metrics
    assert "carts/" not in metrics


def test_recover_brings_all_partitions_back_and_keeps_those_that_it_replaces(tree, tmp_path):
    saved = stored(tree)
    tree.cli("backup", "--out", file := tmp_path / "backup")
    pull(tree, "edge", "after")
    later = stored(tree)
    tree.cli("fault", "restart", "cloud")  # So that most partitions are on its disk alone.
    tree.cli("recover", file)
    assert stored(tree) == saved
    assert call(tree, "twin", "add", ODD, "oil").json() == saved[ODD] | {"oil": 1}

    (at_root,), (at_edge,) = (tree.admin.state(node)["kept"] for node in ("cloud", "edge"))
    kept = plain(dumpfile.read(Path(at_root, "carts.jsonl")))
    assert {partition: cart for partition, cart in kept.items() if cart} == later
    tree.cli("restore", "carts", Path(at_edge, "carts.jsonl"))
    assert stored(tree).items() >= (MANY | {"after": later["after"]}).items()


def test_a_drain_hands_partitions_on_and_a_failover_takes_them(tree):
    drained = pull(tree, "twin", "drained")
    tree.cli("drain", "twin")
    assert call(tree, "cloud", "add", "drained", "jam").json() == drained | {"jam": 1}

    lost = {partition: pull(tree, "edge", partition) for partition in ("one", "two", "three")}
    stored(tree)
    tree.fault("cut", "edge")
    call(tree, "edge", "add", "two", "unsent")
    assert "leads carts/two" in tree.cli("failover", "carts", "--partition", "two").stdout
    (line,) = tree.cli("failover", "--node", "edge").stdout.splitlines()
    assert "partitions of carts" in line
    for partition, cart in lost.items():
        assert call(tree, "cloud", "add", partition, "jam").json() == cart | {"jam": 1}
    tree.fault("heal", "edge")
    tree.eventually(lambda: tree.admin.set_aside("carts"))
    assert json.loads(tree.cli("set-aside", "carts").stdout)["partition"] == "two"


def test_partitions_are_dropped_only_when_asked_and_do_not_come_back(tree):
    tree.write(SCENARIO | {part: SCENARIO[part][1:] for part in ("collections", "functions")})
    assert "--drop-data" in tree.cli("deploy", tree.folder, status=2).stderr
    tree.cli("deploy", tree.folder, "--drop-data")
    tree.write(SCENARIO)
    tree.cli("deploy", tree.folder)
    assert call(tree, "edge", "add", ODD, "tea").json() == {"tea": 1}
    assert stored(tree) == {ODD: {"tea": 1}}
