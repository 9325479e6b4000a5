import os
import re
import subprocess
import sys
from importlib import metadata

import pytest
from typer.main import get_command
from typer.testing import CliRunner

from deploy.cli import build
from deploy.cli.overview import HEADINGS


def leafward(*arguments, python=()):
    command = [sys.executable, *python, "-m", "deploy", *arguments]
    env = os.environ | {"COLUMNS": "80"}
    return subprocess.run(command, env=env, capture_output=True, text=True, check=True)


@pytest.fixture(scope="module")
def listing():
    """The lines from the first heading on."""
    lines = leafward("--help").stdout.splitlines()
    return lines[lines.index("Get started:") :]


def test_each_command_is_under_one_heading_and_the_first_steps_lead(listing):
    assert [line[:-1] for line in listing if line.endswith(":")] == list(HEADINGS)
    names = [line.split()[0] for line in listing if re.match(r"  \S", line)]
    assert names[:3] == ["init", "up", "run"]
    assert sorted(names) == sorted(get_command(build()).commands)


def test_each_summary_is_a_whole_sentence_on_one_line(listing):
    for line in listing:
        assert len(line) <= 80
        if line.startswith(" "):
            assert re.fullmatch(r"  [a-z-]+ +[A-Z].*[^.]\.", line)


def test_help_loads_nothing_heavy():
    timings = leafward("--help", python=("-X", "importtime")).stderr
    loaded = {line.rpartition("|")[2].strip() for line in timings.splitlines()}
    assert "typer" in loaded
    assert not loaded & {"aiohttp", "docker", "highspy", "matplotlib", "numpy", "rich", "yaml"}


def test_the_version_is_that_of_the_installed_package():
    assert leafward("--version").stdout == f"leafward {metadata.version('leafward')}\n"


def test_each_command_has_its_help():
    application = build()
    for name in get_command(application).commands:
        result = CliRunner().invoke(application, [name, "--help"], catch_exceptions=False)
        assert result.exit_code == 0
        assert "--help" in result.output
