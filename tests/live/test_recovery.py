"""Disks that are lost or go back in time, and `backup` and `recover`, on real agents."""

import json
import os
import shutil
from pathlib import Path

import pytest

from deploy.operate.operations import dumpfile
from leafward.values import pack
from tests.live.scenarios import FILES, SOURCE, ledger, pull_leader, pull_replica, statuses

CHAIN = {"fog": "cloud", "edge": "fog"}
NODES = ("cloud", "fog", "edge")


@pytest.fixture
def tree(trees):
    tree = trees(ledger(CHAIN), FILES, policy="av")
    pull_replica(tree, "edge", "total", "tallies")
    pull_leader(tree, "edge")
    return tree


def status(tree):
    return json.loads(tree.cli("status", "--json").stdout)["nodes"]


def problem(tree, node):
    return tree.eventually(lambda: tree.admin.state(node)["problem"])


def write(tree, node="edge"):
    """To both collections. Returns what the tree then holds, once every replica does."""
    length = tree.call(node, "append")
    tree.call(node, "tally")
    held = length, tree.call(node, "total")
    holds(tree, *held)
    return held


def holds(tree, length, total):
    tree.agree("log", {"length": length})
    tree.agree("tallies", {"total": total})


def every_node_writes(tree, length, total):
    holds(tree, length, total)
    for more, node in enumerate(NODES, start=1):
        assert write(tree, node) == (length + more, total + more)


def snapshot(tree, node):
    """Returns what puts the node's disk back to now."""
    disk, copy = tree.state_dir / "nodes" / node / "data", tree.home / "snapshot"
    tree.fault("kill", node)
    shutil.copytree(disk, copy)
    tree.fault("restart", node)
    tree.whole()

    def go_back():
        tree.fault("wipe", node)
        shutil.copytree(copy, disk)
        tree.fault("restart", node)

    return go_back


def test_an_edge_on_an_older_disk_says_so_and_its_new_writes_count(tree):
    go_back = snapshot(tree, "edge")
    held = write(tree)
    go_back()
    assert "went back in time" in problem(tree, "edge")
    tree.whole()
    tree.eventually(lambda: tree.leader("log"))
    every_node_writes(tree, *held)
    nodes = status(tree)
    assert [name for name in nodes if nodes[name]["problem"] is not None] == ["edge"]


def test_a_root_that_lost_its_disk_is_recovered_from_a_backup(tree):
    file = tree.home / "tree.backup"
    saved = write(tree)
    tree.cli("backup", "--out", file)
    assert file.stat().st_mode & 0o777 == 0o600
    later = tree.invoke("edge", "append")
    holds(tree, later.json(), saved[1])

    tree.fault("wipe", "cloud")
    tree.fault("restart", "cloud")
    assert "`leafward recover`" in problem(tree, "fog")
    unsent = tree.call("edge", "append")
    shown = tree.cli("status").stdout
    assert "cloud: cloud has a new disk" in shown
    assert "have a problem" in shown.splitlines()[-1]
    assert "is not replaced" in tree.cli("backup", "--out", file, status=1).stderr
    assert "leafward recover" in tree.cli("restore", "log", file, status=2).stderr
    assert tree.cli("logs", "fog").stdout.count("it has refused this node") == 1

    done = tree.cli("recover", file)
    assert "3 of 3 nodes have joined" in done.stdout
    assert "set aside" in done.stderr
    every_node_writes(tree, *saved)
    assert [each["assign"] for each in tree.admin.set_aside("log")] == [{"length": unsent}]
    bookmark = {"Leafward-Bookmark": later.headers["Leafward-Bookmark"]}
    assert tree.invoke("edge", "length", headers=bookmark).status == 410
    nodes = status(tree)
    assert {node["problem"] for node in nodes.values()} == {None}
    (kept,) = nodes["edge"]["kept"]
    assert dumpfile.read(Path(kept, "log.jsonl")) == ("log", {"length": pack(unsent)})


@pytest.mark.slow
def test_a_root_on_an_older_disk_is_recovered_as_it_stands(tree):
    held = write(tree)
    go_back = snapshot(tree, "cloud")
    write(tree)
    go_back()
    assert "has gone back" in problem(tree, "cloud")
    assert tree.admin.survey().keys() == {"cloud"}
    assert "3 of 3" in tree.cli("recover").stdout
    every_node_writes(tree, *held)
    shown = tree.cli("status").stdout
    assert "Dumps of earlier replicas are kept" in shown
    assert "problem" not in shown.lower()


@pytest.mark.slow
def test_a_backup_under_load_is_of_one_instant_and_fails_no_call(trees):
    both = """
async def both(ctx, request):
    ctx["tallies"].increment("total")
    return await append(ctx, request)
"""
    scenario = ledger(CHAIN)
    writes = ["log", "tallies"]
    scenario["functions"].append({"name": "both", "handler": "ledger.py:both", "writes": writes})
    tree = trees(scenario, {"ledger.py": SOURCE + both}, policy="av")
    for number in range(10):
        tree.call("cloud", "put", {"into": "log", "values": {str(number): "x" * 1_000_000}})
    with tree.load("both", ["cloud"] * 2, pause_s=0.001) as replies:
        before = tree.eventually(lambda: len(replies))
        tree.cli("backup", "--out", file := tree.home / "tree.backup")
    assert statuses(replies) == {200}
    assert file.stat().st_size > 10_000_000

    tree.cli("recover", file)
    assert before <= tree.call("edge", "length") == tree.call("edge", "total") <= len(replies)


@pytest.mark.slow
def test_recover_by_url_names_a_node_that_is_away_which_rebuilds_on_its_return(tree, trees):
    elsewhere, file = trees(ledger(), up=False), tree.home / "tree.backup"
    by_url = ("--url", tree.admin.urls["cloud"])
    environment = os.environ | {"LEAFWARD_ADMIN_TOKEN": tree.admin.secrets.admin}
    saved = write(tree)
    elsewhere.cli("backup", "--out", file, *by_url, env=environment)
    write(tree)
    tree.fault("kill", "edge")
    done = elsewhere.cli("recover", file, *by_url, env=environment)
    assert "2 of 3" in done.stdout
    assert "on their return: edge" in done.stderr
    tree.fault("restart", "edge")
    tree.whole()
    every_node_writes(tree, *saved)


@pytest.mark.slow
def test_a_failed_backup_or_a_bad_file_changes_nothing(tree):
    (folder := tree.home / "backups").mkdir()
    tree.cli("backup", "--out", file := folder / "tree.backup")
    good, held = file.read_bytes(), write(tree)
    (short := tree.home / "short").write_bytes(good[:-40])
    assert f"{short} is cut short" in tree.cli("recover", short, status=2).stderr
    assert "cannot read" in tree.cli("recover", folder / "missing", status=2).stderr
    assert "not the root" in tree.cli("recover", "--url", tree.admin.urls["fog"], status=2).stderr
    assert tree.admin.state("cloud")["generation"] == 0
    holds(tree, *held)

    (tree.state_dir / "nodes/cloud/data/backup-in-progress").write_text("in the way")
    assert "cannot take a backup" in tree.cli("backup", "--out", file, status=1).stderr
    assert [each.read_bytes() for each in folder.iterdir()] == [good]


@pytest.mark.slow
@pytest.mark.parametrize("policy", ["av", "gv"])
def test_the_backups_application_stands_until_a_scenario_that_keeps_its_data(trees, policy):
    first, second = ledger(CHAIN), ledger(CHAIN)
    first["collections"].append({"name": "extra", "initial": {"a": 1}})
    tree = trees(first, FILES, policy=policy)
    held = write(tree)
    tree.cli("backup", "--out", file := tree.home / "tree.backup")
    tree.down(wipe=True)
    tree.write(second, {"ledger.py": SOURCE.replace("VERSION = 0", "VERSION = 1")})
    tree.up(policy=policy)

    assert "collections: log, tallies" in tree.cli("recover", file).stderr
    tree.fault("restart", "cloud")
    assert tree.values("cloud", "extra") == {"a": 1}
    tree.down()
    assert "'extra'" in tree.cli("up", tree.folder, "--policy", policy, status=2).stderr
    tree.write(first)
    tree.up(policy=policy)
    every_node_writes(tree, *held)
    assert (tree.call("edge", "version"), tree.values("cloud", "extra")) == (1, {"a": 1})
