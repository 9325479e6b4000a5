"""Secrets on real agents: handlers have them everywhere, and no output does."""

import os
import stat
from urllib.request import Request, urlopen

import pytest

from deploy.operate.export.folder import Export
from deploy.operate.operations import change, recovery
from deploy.operate.operations.running import find
from deploy.operate.record import Options
from leafward.errors import InputError
from leafward.scenario import load

FIRST, SECOND = "0pen/sesame'1", "0pen/sesame'2"
TRACE = b"sesame"
"""What is left of either in any quoting."""

CODE = """
import logging, sys
from leafward import Reject

def plain(ctx, request):
    key = ctx.secrets["PAY_KEY"]
    if request == "blurt":
        print("printed", key, flush=True)
        sys.stderr.buffer.write(b"written " + key.encode() + b"\\n")
        logging.getLogger("shop").warning("logged %r in %s", dict(ctx.secrets), ctx.secrets)
        raise ValueError(f"raised {key}")
    if request == "reject":
        raise Reject(502, f"the bank refused {key}")
    ctx["calls"].increment("made")
    return [ctx.node, key[::-1]]

async def inline(ctx, request):
    return plain(ctx, request)
"""
FUNCTIONS = {
    "threaded": {"handler": "app.py:plain"},
    "inline": {"handler": "app.py:inline"},
    "isolated": {"handler": "app.py:plain", "isolation": "process"},
}
SCENARIO = {
    "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud", "latency_ms": 5}],
    "secrets": ["PAY_KEY"],
    "collections": [{"name": "calls"}],
    "functions": [{"name": name, "writes": ["calls"], **rest} for name, rest in FUNCTIONS.items()]
    + [{"name": "anywhere", "handler": "app.py:anywhere"}],
    "clients": [
        {"function": "inline", "node": "edge", "rate": 20, "payload": payload}
        for payload in ("blurt", "reject", "call")
    ],
}
FILES = {"app.py": CODE + "\nanywhere = lambda ctx, _: [ctx.node, ctx.secrets['PAY_KEY'][::-1]]"}


def key_at(tree, node, function):
    return tree.call(node, function)[1][::-1]


def deploy(tree):
    change.deploy(find(tree.state_dir, None), load(tree.folder), drop_data=False, timeout_s=60)


def blurt(tree):
    for function in FUNCTIONS:
        yield tree.invoke("edge", function, "blurt").body
        rejected = tree.invoke("edge", function, "reject")
        assert rejected.json()["detail"] == "the bank refused ***"


def logs(tree):
    return b"".join(path.read_bytes() for path in tree.state_dir.glob("**/*.log"))


@pytest.fixture
def tree(trees, monkeypatch, request):
    monkeypatch.setenv("PAY_KEY", FIRST)
    return trees(SCENARIO, FILES, policy="av", shaped=False, **getattr(request, "param", {}))


def test_handlers_have_a_secret_and_no_log_status_or_backup_does(tree):
    assert {key_at(tree, "edge", function) for function in FUNCTIONS} == {FIRST}
    outputs = [*blurt(tree), logs(tree), *tree.admin.backup()]
    for said in "printed ***", "written ***", "ValueError: raised ***", '***"} in Secrets(PAY_KEY)':
        assert logs(tree).count(said.encode()) == len(FUNCTIONS)
    for route in "/admin/state", "/admin/survey/state", "/admin/live", "/metrics":
        headers = {"Authorization": f"Bearer {tree.admin.secrets.admin}"}
        with urlopen(Request(tree.admin.urls["cloud"] + route, headers=headers)) as reply:
            outputs.append(reply.read())
    assert not [output for output in outputs if TRACE in output]
    assert stat.S_IMODE((tree.state_dir / "application.msgpack").stat().st_mode) == 0o600


@pytest.mark.slow
def test_a_deploy_changes_a_secret_and_a_node_that_restarts_alone_still_has_it(tree, monkeypatch):
    monkeypatch.setenv("PAY_KEY", SECOND)
    deploy(tree)
    assert {key_at(tree, "edge", function) for function in FUNCTIONS} == {SECOND}
    monkeypatch.delenv("PAY_KEY")
    tree.fault("cut", "edge")
    for node in "edge", "cloud":
        tree.fault("restart", node)
        tree.eventually(lambda node=node: tree.invoke(node, "anywhere").status == 200)
        assert tree.call(node, "anywhere") == [node, SECOND[::-1]]
    assert "PAY_KEY" in tree.cli("deploy", tree.folder, status=2).stderr


@pytest.mark.slow
def test_recover_keeps_the_roots_secrets_and_refuses_if_it_lacks_one(tree, tmp_path, monkeypatch):
    file, warnings = tmp_path / "backup", []
    recovery.back_up(find(tree.state_dir, None), file, warnings.append)
    monkeypatch.setenv("PAY_KEY", SECOND)
    deploy(tree)
    said = tree.cli("recover", file).stderr
    assert "backup's application" not in said
    assert "the root's values of PAY_KEY stand" in said
    assert tree.call("edge", "anywhere") == ["edge", SECOND[::-1]]

    tree.write(SCENARIO | {"secrets": []})
    deploy(tree)
    with pytest.raises(InputError, match=r"PAY_KEY.*nothing has changed"):
        recovery.recover(find(tree.state_dir, None), recovery.verify(file), warnings.append)


@pytest.mark.slow
@pytest.mark.parametrize("tree", [{"json_logs": True}], indirect=True)
def test_no_command_prints_or_writes_a_secret(tree, tmp_path):
    outputs = list(blurt(tree))
    commands = [
        ("load", "--duration=1", "--out", tmp_path / "load"),
        ("run", tree.folder, "--on=sim", "--duration=1", "--out", tmp_path / "sim"),
        ("status",),
        ("status", "--json"),
        ("explain", "calls"),
        ("get", "calls"),
        ("dump", "calls", "--out", tmp_path / "dump"),
        ("backup", "--out", tmp_path / "backup"),
        ("deploy", tree.folder),
        ("logs", "edge"),
        ("logs", "cloud"),
    ]
    for command in commands:
        done = tree.cli(*command)
        outputs.append((done.stdout + done.stderr).encode())
    assert b"printed ***" in outputs[len(FUNCTIONS) + 1]

    tree.write(files={"app.py": "import os\nint(os.environ['PAY_KEY'])"})
    outputs.append(tree.cli("deploy", tree.folder, status=2).stderr.encode())
    assert b"***" in outputs[-1]
    files = [path for path in tmp_path.rglob("*") if path.is_file()]
    assert {"report.html", "requests.csv", "dump", "backup"} <= {path.name for path in files}
    assert not [path for path in files if TRACE in path.read_bytes()]
    assert not [output for output in outputs if TRACE in output]


@pytest.mark.slow
@pytest.mark.parametrize("target", ["compose", "swarm", "kubernetes"])
def test_an_export_has_a_secret_only_in_private_files(trees, target, tmp_path, monkeypatch, capsys):
    def export():
        Export(target, load(tree.folder), Options(), tmp_path).write(None, "none")
        files = (path for path in tmp_path.rglob("*") if path.is_file())
        return {path: path.read_bytes() for path in files if path.name != "deployment.json"}

    monkeypatch.setenv("PAY_KEY", FIRST)
    tree = trees(SCENARIO, FILES | {"large.txt": os.urandom(300_000).hex()}, up=False)
    first = export()
    holders = [path for path, content in first.items() if TRACE in content]
    assert {path.relative_to(tmp_path).parts[0] for path in holders} == {"state"}
    assert {stat.S_IMODE(path.stat().st_mode) for path in holders} == {0o600}
    assert export() == first

    monkeypatch.setenv("PAY_KEY", SECOND)
    tree.write(files={"keys.sh": f"export PAY_KEY={SECOND}"})
    changed = {path.name for path, content in export().items() if content != first.get(path)}
    assert changed & {"docker-compose.yml", "stack.yml", "leafward.yaml"}
    assert "keys.sh holds the secret PAY_KEY" in capsys.readouterr().err
