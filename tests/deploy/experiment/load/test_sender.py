"""The sender against servers that answer late, oddly or never."""

import asyncio
import socket
from contextlib import asynccontextmanager, closing, suppress
from time import perf_counter

import pytest

from deploy.experiment.load import sender
from deploy.experiment.load.sender import Sender
from deploy.experiment.load.strain import lateness
from deploy.experiment.load.target import Target
from deploy.experiment.results import PlannedCall
from leafward.model import Function, Node, Scenario

OK = b"HTTP/1.1 200 OK\r\nLeafward-Node: Z%C3%BCrich\r\nleafward-hops: 2\r\nContent-Length: 4\r\n"


@asynccontextmanager
async def serving(answer):
    """Yields the URL, and for each connection the heads of its requests."""
    connections, tasks = [], []

    async def serve(reader, writer):
        connections.append(heads := [])
        tasks.append(asyncio.current_task())
        with closing(writer), suppress(EOFError, ConnectionError):
            while True:
                heads.append(await reader.readuntil(b"\r\n\r\n"))
                await reader.readexactly(1)
                await answer(writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0, backlog=512) as server:
        yield f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", connections
        await asyncio.gather(*tasks)


def sender_for(url, times, timeout_s=30):
    scenario = Scenario(nodes=(Node("n"),), functions=(Function("a/b", timeout_s=timeout_s),))
    target = Target(
        scenario=scenario,
        urls={"n": url},
        on="local",
        shaping="none",
        policy="av",
        inject=print,
        admin_token="",
        client_token="secret",
    )
    return Sender(target, [PlannedCall(at_s, "c", "a/b", "n") for at_s in times])


async def at_once(writer):
    writer.write(OK + b"\r\nbody")


async def test_no_call_waits_for_another():
    everyone = asyncio.Barrier(150)

    async def when_all_have_come(writer):
        await everyone.wait()
        await at_once(writer)

    async with serving(when_all_have_come) as (url, _):
        results = await sender_for(url, [0] * 150).run(perf_counter())
    assert [(r.status, r.node, r.hops) for r in results] == [(200, "Zürich", 2)] * 150


async def test_a_late_call_is_timed_from_when_it_was_planned():
    async with serving(at_once) as (url, connections):
        late = sender_for(url, [0])
        (result,) = await late.run(perf_counter() - 3)
    assert result.latency_ms >= 3000
    assert "could not keep up" in lateness(late.lags_ms)[0]
    assert lateness([0.5] * 100) == []
    assert connections[0][0].startswith(b"POST /invoke/a%2Fb ")
    assert b"Authorization: Bearer secret\r\n" in connections[0][0]


async def test_no_call_leaves_early():
    async with serving(at_once) as (url, _):
        paced = sender_for(url, [step / 2000 for step in range(100)])
        results = await paced.run(perf_counter())
    assert min(paced.lags_ms) >= 0
    assert all(result.ok for result in results)


async def test_a_reply_may_come_a_byte_at_a_time():
    async def dribble(writer):
        for byte in OK + b"\r\nbody":
            writer.write(bytes([byte]))
            await asyncio.sleep(0)
            await asyncio.sleep(0)

    async with serving(dribble) as (url, _):
        (result,) = await sender_for(url, [0]).run(perf_counter())
    assert (result.status, result.hops) == (200, 2)


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        (b"", "connection lost"),
        (OK + b"\r\nbo", "connection lost"),
        (b"SSH\r\n\r\n", "not an agent"),
    ],
)
async def test_a_broken_reply_counts_as_none(sent, cause):
    async def break_off(writer):
        writer.write(sent)
        writer.close()

    async with serving(break_off) as (url, _):
        broken = sender_for(url, [0, 0])
        assert [result.status for result in await broken.run(perf_counter())] == [0, 0]
    ((told, calls),) = broken.unanswered.items()
    assert cause in told
    assert calls == 2


async def test_a_silent_node_is_given_up_on(monkeypatch):
    monkeypatch.setattr(sender, "GRACE_S", 0)
    with socket.create_server(("127.0.0.1", 0)) as deaf:
        waiting = sender_for(f"http://127.0.0.1:{deaf.getsockname()[1]}", [0], timeout_s=0.05)
        (result,) = await waiting.run(perf_counter())
    assert (result.status, waiting.unanswered) == (0, {"timed out": 1})


async def test_a_dead_node_loses_no_call_from_the_count():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        refused = sender_for(f"http://127.0.0.1:{unused.getsockname()[1]}", [0] * 5)
        assert [result.status for result in await refused.run(perf_counter())] == [0] * 5
    assert refused.unanswered == {"connection refused": 5}


async def test_a_sources_first_call_finds_its_connection_open():
    heads = []

    async def serve(reader, writer):
        with closing(writer):
            for _ in range(2):
                heads.append((await reader.readuntil(b"\r\n\r\n")).split()[:2])
                await reader.readexactly(1)
                await at_once(writer)

    async with await asyncio.start_server(serve, "127.0.0.1", 0) as server:
        prepared = sender_for(f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", [0])
        await prepared.connect({"n"})
        server.close()  # It takes no second connection.
        (result,) = await prepared.run(perf_counter())
    assert result.ok
    assert heads == [[b"POST", b"/invoke/."], [b"POST", b"/invoke/a%2Fb"]]
