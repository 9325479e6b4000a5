import json
import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLE = Path(__file__).parents[2] / "examples" / "policy"


@pytest.mark.slow
def test_a_users_policy_runs_from_the_command_line(tmp_path):
    command = [sys.executable, "-m", "deploy", "run", EXAMPLE, "--on", "sim", "--duration", "30"]
    command += ["--policy", "my_module:MyPolicy", "--out", tmp_path]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["policy"] == "my_module:MyPolicy"
    assert summary["requests"]["failed"] == 0
    assert summary["calls_by_tier"]["fog"] == 0  # The built-in policies copy to the fog first.
    assert summary["calls_by_tier"]["edge"] > 0.7 * summary["requests"]["ok"]
