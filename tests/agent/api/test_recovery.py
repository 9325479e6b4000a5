"""The routes for a backup and a recovery, at a root by itself."""

import signal
import socket
from concurrent.futures import ThreadPoolExecutor

import pytest
from msgspec.msgpack import decode, encode

from agent import backupfile

CODE = """
import asyncio, os, pathlib

if os.path.exists({flag!r}):
    raise ImportError("a package is missing")

async def put(ctx, request):
    ctx["notes"].update(request)
    return len(ctx["notes"])

async def fill(ctx, request):
    ctx["notes"][request] = bytes(3_000_000)

async def slow(ctx, request):
    pathlib.Path({flag!r} + request).touch()
    while os.path.exists({flag!r} + request):
        await asyncio.sleep(0.01)
    pathlib.Path({flag!r} + request + "-ended").touch()
    return request
"""
APPLICATION = {
    "collections": [{"name": "notes", "consistency": "strong"}],
    "functions": [{"name": name, "writes": ["notes"]} for name in ("put", "fill", "slow")],
}


@pytest.fixture
def flag(tmp_path):
    return tmp_path / "flag"


@pytest.fixture
def root(agents, flag):
    return agents.root(APPLICATION, CODE.format(flag=str(flag))).spawn().ready()


def test_the_root_refuses_a_bad_backup_whole_and_takes_a_good_one(root, flag):
    def refusal(body, source="backup"):
        reply = root.admin("POST", f"recover?from={source}", body)
        assert reply.problem() == (400, "bad-request")
        return reply.json()["detail"]

    root.call("put", {"early": 1})
    backup = root.admin("GET", "backup").body
    assert not any(
        token.encode() in backup for token in (root.secrets.admin, root.secrets.link_key)
    )
    root.call("put", {"late": 1})
    assert "is empty" in refusal(b"")
    assert "cut short" in refusal(backup[:-1])
    assert "checksum" in refusal(backup.replace(b"early", b"Early"))
    assert "no application" in refusal(b"".join(backupfile.pieces("cloud", [])))
    assert "from=backup" in refusal(backup, "disk")
    assert "from=backup" in refusal(None, "")
    flag.touch()
    assert "a package is missing" in refusal(backup)
    flag.unlink()
    assert (root.state()["generation"], root.call("put", {})) == (0, 2)

    assert root.admin("POST", "recover?from=backup", backup).json() == {"generation": 1}
    assert decode(root.admin("GET", "collections/notes").body) == {"early": encode(1)}
    root.stop(signal.SIGKILL)
    assert root.spawn().ready().call("put", {}) == 1


def test_a_call_from_before_a_reboot_fails_and_its_result_answers_no_other(root, flag):
    old, new = flag.with_name("flag-old"), flag.with_name("flag-new")
    with ThreadPoolExecutor() as clients:
        before = clients.submit(root.invoke, "slow", "-old")
        root.eventually(old.exists)
        assert root.admin("POST", "recover?from=disk").status == 200
        assert before.result().problem() == (503, "not-ready")
        after = clients.submit(root.call, "slow", "-new")
        root.eventually(new.exists)
        old.unlink()
        root.eventually(flag.with_name("flag-old-ended").exists)
        new.unlink()
        assert after.result() == "-new"


@pytest.mark.parametrize("ending", ["the client goes", "the root is killed"])
def test_the_copy_behind_a_backup_is_deleted(root, ending):
    for key in "abcdef":
        root.call("fill", key)
    copy = root.home / "data/backup-in-progress"
    with socket.create_connection(("127.0.0.1", root.port)) as client:
        headers = f"Host: x\r\nAuthorization: Bearer {root.secrets.admin}\r\n"
        client.sendall(f"GET /admin/backup HTTP/1.1\r\n{headers}\r\n".encode())
        assert client.recv(12) == b"HTTP/1.1 200"
        assert root.call("put", {"meanwhile": 1}) == 7
        assert copy.exists()
        if ending == "the root is killed":
            root.stop(signal.SIGKILL)
            root.spawn().ready()
    root.eventually(lambda: not copy.exists())
    assert len(root.admin("GET", "backup").body) > 18_000_000
    assert "Traceback" not in root.log
