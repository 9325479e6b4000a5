import pytest

HANDLER = "def version(ctx, request):\n    return {}\n"
# A node's code lies in its own folder, and the checks' in a temporary one.
PICKY = "assert '/edge/' not in __file__, 'not at the edge'\n"


@pytest.mark.slow
@pytest.mark.parametrize("isolation", ["none", "process"])
def test_deploy_fails_unless_every_node_serves_the_code(trees, isolation):
    scenario = {
        "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud"}],
        "functions": [{"name": "version", "handler": "app.py:version", "isolation": isolation}],
    }
    tree = trees(scenario, {"app.py": HANDLER.format(1), "model.bin": "x" * 1_000_001}, up=False)
    assert "model.bin stays behind" in tree.cli("up", tree.folder).stderr
    tree.write(files={"app.py": PICKY + HANDLER.format(2)})
    failed = tree.cli("deploy", tree.folder, status=1).stderr
    assert all(words in failed for words in ("serve at edge", "not at the edge", "model.bin"))
    assert [tree.call(node, "version") for node in ("cloud", "edge")] == [2, 1]
    tree.write(files={"app.py": HANDLER.format(3)})
    tree.cli("deploy", tree.folder)
    assert [tree.call(node, "version") for node in ("cloud", "edge")] == [3, 3]
    tree.eventually(lambda: len([*tree.state_dir.glob("nodes/*/data/code/*")]) == 2)
