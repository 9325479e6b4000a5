"""Both clients, on real agents."""

import asyncio
from uuid import uuid4

import pytest
import trustme

from agent.config import Tls
from leafward import AsyncClient, CallError, Client, Reply

CODE = """
import asyncio
from pathlib import Path
from leafward import Reject

async def echo(ctx, request):
    return request

async def refuse(ctx, request):
    raise Reject(503, "closed today")

async def take(ctx, key):
    ctx["tickets"].increment(key)
    return ctx["tickets"][key]

async def taken(ctx, key):
    return ctx["tickets"].get(key, 0)

async def held(ctx, folder):
    Path(folder, "begun").touch()
    while not Path(folder, "go").exists():
        await asyncio.sleep(0.01)
    return await take(ctx, folder)

async def like(ctx, key):
    ctx["likes"].increment(key)

def add(ctx, item):
    ctx["carts"].increment(item)
    return [ctx.partition, ctx["carts"][item]]

add_apart = add
"""
USES = {
    "echo": {},
    "refuse": {},
    "take": {"writes": ["tickets"]},
    "taken": {"reads": ["tickets"]},
    "held": {"writes": ["tickets"]},
    "like": {"writes": ["likes"]},
    "add": {"writes": ["carts"]},
    "add_apart": {"writes": ["carts"], "isolation": "process"},
}
SCENARIO = {
    "nodes": [
        {"name": "cloud"},
        {"name": "a", "parent": "cloud"},
        {"name": "b", "parent": "cloud"},
    ],
    "collections": [
        {"name": "tickets", "consistency": "strong", "ack": "cloud"},
        {"name": "likes"},
        {"name": "carts", "partitioned": True},
    ],
    "functions": [{"name": name, "handler": f"app.py:{name}", **USES[name]} for name in USES],
}


class Threaded:
    """A `Client` that a test awaits as it would an `AsyncClient`."""

    def __init__(self, *urls, **options):
        vars(self)["client"] = Client(*urls, **options)

    def __getattr__(self, name):
        found = getattr(self.client, name)
        return (lambda *a, **k: asyncio.to_thread(found, *a, **k)) if callable(found) else found

    def __setattr__(self, name, value):
        setattr(self.client, name, value)


@pytest.fixture(scope="module")
def tree(module_trees):
    return module_trees(SCENARIO, {"app.py": CODE}, require_client_token=True)


@pytest.fixture(params=[Threaded, AsyncClient], ids=["sync", "async"])
async def connect(request):
    made = []

    def connect(tree, *nodes, **options):
        urls = [tree.admin.urls[node] for node in nodes]
        made.append(request.param(urls, **{"token": tree.admin.secrets.client} | options))
        return made[-1]

    yield connect
    for client in made:
        await client.close()


async def failure(call):
    with pytest.raises(CallError) as raised:
        await call
    return raised.value.status, raised.value.kind, raised.value.outcome


def restart(tree, node):
    tree.fault("restart", node)
    tree.eventually(lambda: tree.admin.answers(node))
    tree.whole()


async def test_values_keep_their_types(tree, connect):
    value = {"bytes": b"\0" * 2_000_000, "set": {1, "a"}, "big": 2**80, 3: None}
    assert await connect(tree, "a").invoke("echo", value) == Reply(value, "a", 0)


async def test_a_problem_becomes_an_error_with_its_fields(tree, connect):
    client = connect(tree, "a")
    with pytest.raises(CallError, match="503 rejected: closed today") as raised:
        await client.call("refuse")
    assert (raised.value.detail, raised.value.node) == ("closed today", "a")
    assert await failure(client.call("echo", bytes(9_000_000))) == (413, "too-large", "not-applied")
    assert await failure(client.call("no/such é")) == (404, "not-found", "not-applied")
    assert (await failure(client.call("like", "k", idempotency_key="k")))[
        1
    ] == "idempotency-refused"
    assert (await failure(connect(tree, "a", token=None).call("echo")))[0] == 401


async def test_a_key_applies_a_write_once(tree, connect):
    key = f"clé {uuid4()}"
    for node in "ab":
        assert await connect(tree, node).call("take", key, idempotency_key=key) == 1


async def test_a_bookmark_covers_concurrent_calls_and_holds_at_another_node(tree, connect):
    client, other, key = connect(tree, "a"), connect(tree, "b"), str(uuid4())
    await asyncio.gather(*(client.call(name, key) for name in ["take", "like"] * 10))
    other.bookmark = client.bookmark
    assert await other.call("taken", key) == 10
    assert {name for name, _ in other._session.memory.everything().writes} == {"tickets", "likes"}


async def test_each_partition_has_its_own_data_and_bookmark_at_any_node(tree, connect):
    client, other, item = connect(tree, "a"), connect(tree, "b"), str(uuid4())
    names = [".", "..", "a/../b", "%2E", " é?#+ "]
    for name in names:
        assert await client.call("add", item, partition=name) == [name, 1]
    other.bookmark = client.bookmark
    for name in names:
        assert await other.call("add_apart", item, partition=name) == [name, 2]
    assert await failure(client.call("add", item)) == (400, "bad-request", "not-applied")


async def test_calls_move_to_the_next_node_when_one_is_killed(tree, connect):
    client, alone, key = connect(tree, "a", "b"), connect(tree, "a", retries=1), str(uuid4())
    assert await client.call("take", key) == 1
    await asyncio.to_thread(tree.fault, "kill", "a")
    try:
        assert await client.call("take", key) == 2
        assert (await client.invoke("echo")).node == "b"
        assert await failure(alone.call("echo")) == (0, "no-connection", "not-applied")
    finally:
        restart(tree, "a")


async def test_a_write_in_doubt_is_retried_only_under_a_key(tree, connect, tmp_path):
    client, keyed, bare = connect(tree, "a", "b"), tmp_path / "keyed", tmp_path / "bare"
    keyed.mkdir()
    bare.mkdir()
    retried = asyncio.create_task(client.call("held", str(keyed), idempotency_key=str(uuid4())))
    doubtful = asyncio.create_task(failure(client.call("held", str(bare))))
    await asyncio.to_thread(tree.eventually, lambda: len(list(tmp_path.glob("*/begun"))) == 2)
    await asyncio.to_thread(tree.fault, "kill", "a")
    try:
        (keyed / "go").touch()
        (bare / "go").touch()
        assert await doubtful == (0, "no-answer", "unknown")
        assert await retried == 1
        tree.eventually(lambda: not tree.admin.survey()["cloud"]["calls"]["in_flight"])
        assert [await client.call("taken", str(key), latest=True) for key in (keyed, bare)] == [
            1,
            1,
        ]
    finally:
        restart(tree, "a")


async def test_a_silent_node_times_out(tree, connect, tmp_path):
    call = connect(tree, "a", timeout_s=0.5).call("held", str(tmp_path))
    assert await failure(call) == (0, "no-answer", "unknown")
    (tmp_path / "go").touch()


@pytest.mark.slow
async def test_a_lost_write_is_reported_once(trees, connect):
    changes = {
        "collections": [{"name": "tickets", "consistency": "strong"}, *SCENARIO["collections"][1:]],
        "nodes": [{"name": "cloud"}, {"name": "a", "parent": "cloud", "latency_ms": 20}],
        "tuning": {"epoch_s": 0.5},
    }
    tree = trees(SCENARIO | changes, {"app.py": CODE}, policy="av")
    client = connect(tree, "a", "cloud")
    with tree.load("take", ["a"], "warm"):
        tree.eventually(lambda: tree.leader("tickets") == "a")
        tree.fault("cut", "a")
    assert await client.call("take", "lost") == 1
    await asyncio.to_thread(tree.fault, "kill", "a")
    tree.cli("failover", "tickets")
    assert await failure(client.call("taken", "lost")) == (410, "write-lost", "not-applied")
    assert await client.call("taken", "lost") == 0


@pytest.fixture(scope="module")
def secured(module_trees, tmp_path_factory):
    folder, authority = tmp_path_factory.mktemp("tls"), trustme.CA()
    ca, pem = str(folder / "ca.pem"), str(folder / "node.pem")
    authority.cert_pem.write_to_path(ca)
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
    tls = Tls(certificate_file=pem, authority_file=ca)
    return module_trees(SCENARIO | {"nodes": [{"name": "cloud"}]}, {"app.py": CODE}, tls=tls), ca


async def test_a_certificate_is_checked(secured, connect):
    tree, ca = secured
    client = connect(tree, "cloud", tls=ca)
    assert [await client.call("echo", number) for number in (1, 2)] == [1, 2]
    assert await failure(connect(tree, "cloud").call("echo")) == (0, "tls-failed", "not-applied")
