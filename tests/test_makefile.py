"""What each target would install in a fresh clone, as `make --dry-run` tells it."""

import shutil
import subprocess
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[1]


@pytest.fixture
def clone(tmp_path):
    for name in ("Makefile", "pyproject.toml", "requirements.lock"):
        shutil.copy(REPOSITORY / name, tmp_path)
    return tmp_path


def installs(clone, target):
    plan = subprocess.check_output(["make", "--dry-run", target], cwd=clone, text=True)
    return [line.split()[-1] for line in plan.splitlines() if "pip install" in line]


def test_the_demo_installs_no_tools(clone):
    assert installs(clone, "demo") == ["."]


@pytest.mark.parametrize("target", ["install", "test", "lint", "test-browser", "test-verify"])
def test_the_tools_are_installed_with_or_without_a_demo_before(clone, target):
    assert installs(clone, target) == ["'.[dev]'"]
    (clone / ".venv").mkdir()
    (clone / ".venv/runnable").touch()
    assert installs(clone, "demo") == []
    assert installs(clone, target) == ["'.[dev]'"]
