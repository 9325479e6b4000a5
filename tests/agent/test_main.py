import os
import resource
import signal
import stat
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from agent import tokens
from agent.config import AgentConfig, check
from leafward.errors import InputError

CODE = """
import asyncio, pathlib

async def note(ctx, request):
    while request.get("gate") and not pathlib.Path(request["gate"]).exists():
        await asyncio.sleep(0.01)
    ctx["notes"].update(request.get("assign", {}))
    return {key: len(value) for key, value in ctx["notes"].items()}
"""
APPLICATION = {
    "collections": [{"name": "notes", "consistency": "strong"}],
    "functions": [{"name": "note", "writes": ["notes"]}],
}


def test_importing_starts_nothing_and_loads_nothing_heavy():
    script = """if True:
        import os, sys, agent.main
        assert len(os.listdir("/proc/self/task")) == 1 if sys.platform == "linux" else True
        assert not {"numpy", "pydantic", "yaml", "typer"} & sys.modules.keys()
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_sigterm_lets_a_call_finish_and_sigkill_loses_none(agents, tmp_path):
    node = agents.root(APPLICATION, CODE).spawn().ready()
    with ThreadPoolExecutor(1) as clients:
        call = clients.submit(node.call, "note", {"gate": str(tmp_path / "g"), "assign": {"a": ""}})
        node.eventually(lambda: node.state()["calls"]["in_flight"])
        node.process.terminate()
        node.eventually(lambda: "stopping" in node.log)
        (tmp_path / "g").touch()
    assert (call.result(), node.process.wait(30)) == ({"a": 0}, 0)
    assert [line for line in node.log.splitlines() if " info " not in line] == []
    node.spawn().ready().call("note", {"assign": {"b": "x"}})
    node.stop(signal.SIGKILL)
    assert node.spawn().ready().call("note", {}) == {"a": 0, "b": 1}


def test_a_restart_does_not_undo_a_later_deployment(agents):
    node = agents.root({"functions": ["first"]}).spawn().ready()
    node.admin("POST", "application", agents.application({"functions": ["second"]}))
    node.stop()
    node.spawn().ready()
    assert [node.invoke(name).status for name in ("first", "second")] == [404, 200]


@pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
def test_a_full_disk_gives_no_false_success_and_passes(agents):
    node = agents.root(APPLICATION, CODE).spawn().ready()
    _, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (500_000, hard))
    refused = node.invoke("note", {"assign": {"large": "x" * 1_000_000}})
    assert refused.problem() == (503, "disk-failed")
    assert node.state()["disk_error"]
    resource.prlimit(node.process.pid, resource.RLIMIT_FSIZE, (hard, hard))
    node.eventually(lambda: node.invoke("note", {"assign": {"small": "x"}}).status == 200)
    node.stop(signal.SIGKILL)
    notes = node.spawn().ready().call("note", {})
    assert notes["small"] == 1
    assert "large" not in notes or refused.json()["outcome"] == "unknown"


def test_a_taken_port_is_named(agents):
    first = agents.root().spawn().ready()
    status, message = agents.root(port=first.port).spawn().refusal()
    assert status == 1
    assert f"port {first.port}: Address already in use" in message


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"host": "0.0.0.0"}, "beyond loopback"),
        ({"host": ""}, "beyond loopback"),
        ({"parent": "cloud"}, "needs its URL"),
        ({"parent_url": "cloud:8700"}, "http://HOST:PORT"),
        ({"parent_url": "http://cloud:port"}, "http://HOST:PORT"),
        ({"parent_url": "http://cloud:8700"}, "needs the token"),
    ],
)
def test_settings_that_do_not_go_together_are_refused(settings, words):
    config = AgentConfig(name="edge", data_dir="", secrets_file="", **settings)
    with pytest.raises(InputError, match=words):
        check(config, tokens.Secrets(admin="a", link_key="k"))


def test_secrets_are_private_and_never_empty(tmp_path):
    tokens.write(tmp_path / "secrets", tokens.Secrets(admin="", link_key="k"))
    assert stat.S_IMODE((tmp_path / "secrets").stat().st_mode) == 0o600
    with pytest.raises(InputError, match="not empty"):
        tokens.read(tmp_path / "secrets")


def test_the_agent_command_starts_a_root_and_joins_a_node_that_can_drain(agents, tmp_path):
    (tmp_path / "app.py").write_text(CODE)
    (tmp_path / "model.bin").write_bytes(bytes(1_000_001))
    (tmp_path / "scenario.yaml").write_text(
        "version: 1\nnodes: [{name: cloud}]\ncollections: [{name: notes}]\n"
        "functions: [{name: note, handler: 'app.py:note', writes: [notes]}]\n"
    )
    root = agents.root()
    command = [sys.executable, "-m", "deploy", "agent", "--port", "0"]
    environment = os.environ | {"LEAFWARD_ADMIN_TOKEN": root.secrets.admin}
    root.spawn([*command, "--scenario", "."], cwd=tmp_path, env=environment).ready()
    assert root.log.count("warning: model.bin stays behind") == 1
    edge = agents.child(root)
    environment |= {
        "LEAFWARD_NAME": "edge",
        "LEAFWARD_PARENT_URL": root.url,
        "LEAFWARD_TOKEN": root.admin("POST", "tokens/edge").json()["token"],
    }
    edge.spawn(command, cwd=edge.home, env=environment).ready()
    assert edge.call("note", {"assign": {"a": "xy"}}) == {"a": 2}
    assert edge.admin("POST", "drain").status == 200
    assert edge.process.wait(30) == 0
    assert root.call("note", {}) == {"a": 2}
    assert "edge" not in root.state()["links"]


def test_a_root_that_started_with_no_application_can_be_deployed_to(agents, tmp_path):
    (tmp_path / "scenario.yaml").write_text(
        "version: 1\nnodes: [{name: cloud}]\nfunctions: [{name: idle}]\n"
    )
    root = agents.root()
    del root.settings["application_file"]
    root.spawn().listening()
    command = [sys.executable, "-m", "deploy", "deploy", ".", "--url", root.url]
    environment = os.environ | {"LEAFWARD_ADMIN_TOKEN": root.secrets.admin}
    subprocess.run(command, cwd=tmp_path, env=environment, check=True)
    assert (root.invoke("idle").status, root.state()["policy"]) == (200, "adaptive")
