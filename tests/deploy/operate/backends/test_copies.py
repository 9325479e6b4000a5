"""A state folder that is copied, moved or restored, while real processes run from it."""

import shutil
from contextlib import closing

import docker
import pytest

from deploy.operate.backends.choose import backend
from leafward.errors import InputError, LeafwardError
from tests.live.scenarios import FILES, ledger

PAIR = {"edge": "cloud"}


def beside(trees, tree, how, on="local"):
    """Another tree, whose state folder is made by `how(source, destination)`."""
    other = trees(ledger(PAIR), FILES, up=False)
    how(tree.state_dir, other.state_dir)
    other.backend = backend(on, other.state_dir)
    return other


def copy_and_delete(source, destination):
    """What a move to another disk does."""
    shutil.copytree(source, destination)
    shutil.rmtree(source)


def symlink(source, destination):
    destination.symlink_to(source)


def assert_is_refused_as_a_copy(copy, original):
    for command in (
        ["status"],
        ["invoke", "append"],
        ["fault", "kill", "edge"],
        ["deploy", copy.folder],
        ["drain", "edge"],
    ):
        assert f"a copy of {original.state_dir}" in copy.cli(*command, status=1).stderr


@pytest.fixture
def tree(trees):
    tree = trees(ledger(PAIR), FILES, shaped=False)
    assert tree.call("edge", "append") == 1
    return tree


def test_no_command_on_a_copy_reaches_the_original(tree, trees):
    copy = beside(trees, tree, shutil.copytree)
    assert_is_refused_as_a_copy(copy, tree)
    copy.cli("down")
    copy.cli("down", "--wipe")
    assert not copy.state_dir.exists()
    assert tree.call("edge", "append") == 2


def test_a_copy_stays_one_when_the_original_is_moved_and_when_it_runs_again(tree, trees):
    copy = beside(trees, tree, shutil.copytree)
    moved = beside(trees, tree, shutil.move)
    copy.down()
    assert moved.call("edge", "append") == 2
    moved.down()
    moved.up(shaped=False)
    with pytest.raises(LeafwardError, match="no tree is up"):
        copy.call("edge", "append")
    assert moved.call("edge", "append") == 3


@pytest.mark.slow
def test_a_copy_runs_as_a_tree_of_its_own_and_not_on_the_port_of_a_node_that_is_down(tree, trees):
    tree.fault("kill", "cloud")
    copy = beside(trees, tree, shutil.copytree)
    copy.up(shaped=False)
    assert not set(copy.admin.urls.values()) & set(tree.admin.urls.values())
    tree.fault("restart", "cloud")
    tree.whole()
    assert [each.call("edge", "append") for each in (copy, copy, tree)] == [2, 3, 2]
    copy.down(wipe=True)
    assert tree.call("edge", "append") == 3


@pytest.mark.parametrize("how", [shutil.move, copy_and_delete, symlink])
@pytest.mark.slow
def test_a_folder_under_another_name_controls_its_tree_and_keeps_its_data(tree, trees, how):
    moved = beside(trees, tree, how)
    admin = moved.admin
    moved.fault("kill", "edge")
    moved.fault("kill", "cloud")
    moved.fault("restart", "cloud")
    moved.fault("restart", "edge")
    moved.whole()
    assert moved.call("edge", "append") == 2
    assert tree.state_dir.exists() == (how is symlink)
    moved.down()
    assert not admin.answers("cloud", "/healthz")


@pytest.mark.slow
def test_the_controller_of_a_moved_tree_restarts(trees):
    tree = trees(ledger(PAIR), FILES, shaped=False, policy="cloud-only", replan_every_s=0.2)
    moved = beside(trees, tree, shutil.move)

    def version():
        return moved.admin.state("cloud")["counters"]["plan"]["version"]

    moved.fault("kill", "controller")
    before = version()
    moved.fault("restart", "controller")
    moved.eventually(lambda: moved.call("edge", "tally") or version() > before)


def test_a_folder_restored_in_place_controls_its_tree(tree, trees):
    backup, admin = beside(trees, tree, shutil.copytree), tree.admin
    shutil.rmtree(tree.state_dir)
    shutil.copytree(backup.state_dir, tree.state_dir)
    tree.down()
    assert not admin.answers("cloud", "/healthz")
    tree.up(shaped=False)
    assert tree.admin.urls == admin.urls
    assert tree.call("edge", "append") == 2


@pytest.fixture
def containers(trees):
    tree = trees(ledger(PAIR, ack="cloud"), FILES, up=False)
    tree.backend = backend("compose", tree.state_dir)
    tree.up(shaped=False)
    assert tree.call("edge", "append") == 1
    return tree


@pytest.mark.docker
@pytest.mark.timeout(900)
def test_a_copy_touches_neither_the_containers_nor_the_volumes_of_the_original(containers, trees):
    tree = containers
    first, second, third, fourth = (beside(trees, tree, shutil.copytree, "compose") for _ in "1234")
    assert_is_refused_as_a_copy(first, tree)
    first.cli("down", "--wipe")
    assert tree.call("edge", "append") == 2

    tree.down()
    with pytest.raises(InputError, match="is a copy of"):
        second.up()
    second.down(wipe=True)

    renamed = tree.state_dir.rename(tree.state_dir.with_name("renamed"))
    third.down(wipe=True)
    renamed.rename(tree.state_dir)

    moved = beside(trees, tree, copy_and_delete, "compose")
    moved.down()
    fourth.down(wipe=True)
    moved.up(shaped=False)
    assert moved.call("edge", "append") == 3


@pytest.mark.docker
@pytest.mark.timeout(900)
def test_containers_of_a_folder_that_notes_no_home_are_safe_from_its_copy(containers, trees):
    """As release 0.1.0 leaves them."""
    tree = containers
    (tree.state_dir / "compose/home.json").unlink()
    with closing(docker.from_env()) as client:
        client.api.remove_volume((tree.state_dir / "compose/project").read_text() + "-home")
    copy = beside(trees, tree, shutil.copytree, "compose")
    assert "a copy of" in copy.cli("status", status=1).stderr
    copy.down(wipe=True)
    tree.fault("restart", "edge")
    tree.whole()
    assert tree.call("edge", "append") == 2


@pytest.mark.docker
@pytest.mark.timeout(900)
def test_a_moved_or_restored_folder_controls_its_containers(containers, trees):
    moved = beside(trees, containers, shutil.move, "compose")
    moved.fault("cut", "edge")
    moved.fault("restart", "edge")
    assert moved.invoke("edge", "append").status == 503
    moved.fault("heal", "edge")
    moved.fault("wipe", "edge")
    moved.fault("restart", "edge")
    moved.fault("restart", "cloud")
    moved.whole()
    assert moved.call("edge", "append") == 2
    assert not containers.state_dir.exists()

    backup = beside(trees, moved, copy_and_delete, "compose")
    shutil.copytree(backup.state_dir, moved.state_dir)
    moved.down()
    backup.down(wipe=True)
    moved.up(shaped=False)
    assert moved.call("edge", "append") == 3
