"""The contract against cycles can fail: `lint-imports` runs it on small packages that have one."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

REPOSITORY = Path(__file__).parents[2]
SETTINGS = """
[tool.importlinter]
root_packages = ["shop"]
contract_types = ["acyclic_modules: tests.imports.contract.AcyclicModules"]
contracts = [{ name = "No cycle", type = "acyclic_modules" }]
"""
CYCLES = {
    "plain": {"a": "import shop.b", "b": "import shop.a"},
    "for types": {"a": "import shop.b", "b": "if TYPE_CHECKING:\n    import shop.a"},
    "in a function": {"a": "import shop.b", "b": "def f():\n    import shop.a"},
    "through its package": {"__init__": "import shop.a", "a": "from shop import NAME"},
    "through a package on the way": {
        "a": "import shop.inner.b",
        "inner/__init__": "import shop.a",
        "inner/b": "",
    },
}


def lint(folder, sources):
    (folder / "pyproject.toml").write_text(SETTINGS)
    for name, source in ({"__init__": ""} | sources).items():
        file = folder / "shop" / f"{name}.py"
        file.parent.mkdir(parents=True, exist_ok=True)
        file.write_text(source)
    command = [Path(sys.executable).with_name("lint-imports"), "--no-cache"]
    env = os.environ | {"PYTHONPATH": str(REPOSITORY)}
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True)


@pytest.mark.parametrize("kind", CYCLES)
def test_a_cycle_breaks_it_and_is_named(tmp_path, kind):
    result = lint(tmp_path, CYCLES[kind])
    assert result.returncode == 1
    assert "shop.a -> " in result.stdout


def test_a_package_may_gather_its_modules(tmp_path):
    result = lint(tmp_path, {"__init__": "import shop.a", "a": "from shop import b", "b": ""})
    assert result.returncode == 0, result.stdout
