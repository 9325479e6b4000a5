import re

import pytest

from deploy.operate.containers.context import REQUIREMENTS, Context
from leafward.errors import InputError
from leafward.model import Function, Node, Scenario


@pytest.fixture(autouse=True)
def settings(monkeypatch):
    monkeypatch.setenv("LEAFWARD_BASE_IMAGE", "some/base:1")
    monkeypatch.delenv("LEAFWARD_WHEELS", raising=False)


def scenario_in(folder, handler="app.py:f"):
    functions = (Function("f", handler),)
    return Scenario(nodes=(Node("cloud"),), functions=functions, folder=str(folder))


def test_the_context_has_all_that_its_dockerfile_copies(tmp_path):
    (tmp_path / "requirements.txt").write_text("humanize\n")
    Context(scenario_in(tmp_path), "av").write(tmp_path / "context")
    dockerfile = (tmp_path / "context/Dockerfile").read_text()
    assert "ARG BASE_IMAGE=some/base:1\n" in dockerfile
    arguments = dict(re.findall(r"(?m)^ARG (\w+)=(.*)", dockerfile))
    copies = re.findall(r"(?m)^COPY ([^-].*) \S+$", dockerfile)
    sources = " ".join(copies).replace("${WHEELS}", arguments["WHEELS"]).split()
    assert {"application", "agent", "wheels"} <= set(sources)
    assert [name for name in sources if not (tmp_path / "context" / name).exists()] == []
    assert (tmp_path / "context" / REQUIREMENTS).read_text() == "humanize\n"


def test_only_an_application_with_code_has_requirements(tmp_path):
    (tmp_path / "requirements.txt").write_text("humanize\n")
    assert not Context(scenario_in(tmp_path, handler=None), "av").files[REQUIREMENTS]
    assert Context(scenario_in(tmp_path, handler=None), "mine:Policy").files[REQUIREMENTS]


def test_the_tag_follows_the_requirements_and_the_base_but_not_the_handlers(tmp_path, monkeypatch):
    def tag():
        return Context(scenario_in(tmp_path), "av").tag

    plain = tag()
    (tmp_path / "app.py").write_text("def f(ctx, request): ...")
    assert tag() == plain
    (tmp_path / "requirements.txt").write_text("humanize\n")
    required = tag()
    monkeypatch.setenv("LEAFWARD_BASE_IMAGE", "another")
    assert len({plain, required, tag()}) == 3


def test_given_wheels_are_copied(tmp_path, monkeypatch):
    (tmp_path / "a-1-py3-none-any.whl").write_bytes(b"wheel")
    monkeypatch.setenv("LEAFWARD_WHEELS", str(tmp_path))
    Context(scenario_in(tmp_path), "av").write(tmp_path / "context")
    assert (tmp_path / "context/wheels/a-1-py3-none-any.whl").read_bytes() == b"wheel"


@pytest.mark.parametrize("variable", ["LEAFWARD_WHEELS", "LEAFWARD_BASE_IMAGE"])
def test_a_bad_setting_is_named(tmp_path, monkeypatch, variable):
    monkeypatch.setenv(variable, "no such\nthing")
    with pytest.raises(InputError, match=variable):
        Context(scenario_in(tmp_path), "av")
