import pytest
from typer.testing import CliRunner

from deploy.cli.inputs import commands
from leafward.errors import InputError
from leafward.scenario import load


@pytest.fixture
def made(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pings.txt").write_text("0 70000\n70000 0\n")
    (tmp_path / "calls.csv").write_text("time,op,duration\n08:00,resize,250\n")

    def made(line):
        CliRunner().invoke(commands, [*line.split(), "-o", "out.yaml"], catch_exceptions=False)
        return load(tmp_path / "out.yaml")

    return made


def test_a_matrix_of_round_trips_in_microseconds(made):
    scenario = made("import topology pings.txt --round-trip --unit latency_ms=us")
    assert scenario.nodes[1].latency_ms == 35


def test_generate_takes_a_tree_from_one_file_and_functions_from_another(made):
    line = "generate --topology pings.txt --trace calls.csv --column function=op --unit duration=ms"
    scenario = made(line)
    assert [node.name for node in scenario.nodes] == ["site-1", "site-2"]
    assert [(each.name, each.exec_ms) for each in scenario.functions] == [("resize", 250)]
    with pytest.raises(InputError, match="both give the functions"):
        made(f"{line} --functions 3")
