import subprocess
import sys

import pytest

SCENARIO = """
version: 1
nodes: [{name: cloud}]
functions: [{name: guess, handler: "app.py:guess"}]
clients: [{function: guess, node: cloud, rate: 2}]
limits: {file_mb: 0.001}
"""
HANDLER = "async def guess(ctx, request):\n    return 1\n"
READS_THE_MODEL = "import pathlib\npathlib.Path(__file__).with_name('model.bin').read_bytes()\n"
WARNING = "warning: model.bin stays behind: at 0.002 MB it is over limits.file_mb (0.001)"


def leafward(folder, code, command):
    """The exit status, and the lines about files that stay behind."""
    (folder / "scenario.yaml").write_text(SCENARIO)
    (folder / "app.py").write_text(code)
    (folder / "model.bin").write_bytes(bytes(2000))
    (folder / "words.txt").write_bytes(bytes(1000))
    arguments = [sys.executable, "-m", "deploy", *command.split()]
    done = subprocess.run(arguments, cwd=folder, capture_output=True, text=True, check=False)
    return done.returncode, [line for line in done.stderr.splitlines() if "stays behind" in line]


@pytest.mark.parametrize("command", ["export compose .", "run . --on sim --duration 2"])
def test_a_file_that_is_too_large_to_travel_is_named_once(tmp_path, command):
    assert leafward(tmp_path, HANDLER, command) == (0, [WARNING])


@pytest.mark.parametrize(
    "command", ["agent --port 0 --scenario .", "export compose .", "run .", "compare .", "up ."]
)
def test_it_is_named_even_if_the_code_does_not_import_without_it(tmp_path, command):
    assert leafward(tmp_path, READS_THE_MODEL + HANDLER, command) == (2, [WARNING])
