import pytest

from deploy.operate.backends.compose.preflight import Host, check
from leafward.errors import LeafwardError

STOCK = {"memory_mb": 64_000, "arp_entries": 1024, "inotify_instances": 128}


def test_a_stock_linux_host_takes_the_built_in_tree_with_a_warning():
    assert check(Host(**STOCK), 13) == []
    [warning] = check(Host(**STOCK), 111)
    assert "sudo sysctl -w fs.inotify.max_user_instances=" in warning


@pytest.mark.parametrize(
    ("host", "containers", "cause"),
    [
        (Host(**STOCK), 300, "gc_thresh3 is 1024"),
        (Host(**STOCK, containers=111), 111, "max_user_instances is 128"),
        (Host(memory_mb=2000), 111, "Docker has 2000 MB"),
        (Host(memory_mb=1e6), 1057, "at most 1023"),
    ],
)
def test_a_tree_that_cannot_work_is_refused_with_the_limit(host, containers, cause):
    with pytest.raises(LeafwardError, match=cause):
        check(host, containers)


def test_with_no_docker_the_command_says_so_and_writes_nothing(trees, tmp_path, monkeypatch):
    monkeypatch.setenv("DOCKER_HOST", f"unix://{tmp_path}/none")
    tree = trees("examples/travel", up=False)
    said = tree.cli("up", tree.folder, "--on", "compose", status=1).stderr
    assert "cannot reach the Docker engine" in said
    assert not tree.state_dir.exists()
