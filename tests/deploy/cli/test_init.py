import json
import shlex
import subprocess
import sys

import pytest

from deploy.cli.init import init
from leafward.errors import InputError


def run(folder, module, *arguments):
    command = [sys.executable, "-m", module, *arguments]
    done = subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_a_first_stateful_call_is_three_commands(tmp_path):
    printed = run(tmp_path, "deploy", "init", "my shop").splitlines()
    up, invoke = (shlex.split(line)[1:] for line in printed if line.startswith("  leafward"))
    try:
        run(tmp_path, "deploy", *up)
        assert [json.loads(run(tmp_path, "deploy", *invoke))["left"] for _ in "12"] == [999, 998]
    finally:
        run(tmp_path, "deploy", "down", "--wipe")


def test_the_application_passes_its_own_tests(tmp_path):
    init(tmp_path)
    assert "2 passed" in run(tmp_path, "pytest", "-q")


@pytest.mark.parametrize("name", ["scenario.yaml", "scenario.json", "test_shop.py"])
def test_nothing_is_written_beside_a_file_in_the_way(tmp_path, name):
    (tmp_path / name).write_text("mine")
    with pytest.raises(InputError, match=f"already has {name}"):
        init(tmp_path)
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {name: "mine"}


def test_an_ignore_file_is_left_as_it_is(tmp_path):
    (tmp_path / ".gitignore").write_text("mine")
    init(tmp_path)
    assert (tmp_path / ".gitignore").read_text() == "mine"
    with pytest.raises(InputError, match="not a folder"):
        init(tmp_path / "shop.py")
