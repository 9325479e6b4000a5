import asyncio
import signal
import ssl
from concurrent.futures import ThreadPoolExecutor
from contextlib import asynccontextmanager

import aiohttp
import pytest
import trustme

from agent.core import messages
from agent.links import frames
from leafward.model import Node

WIRE = messages.WIRE_VERSION
CODE = "async def size(ctx, request):\n    ctx['far'].increment('n')\n    return len(request)"
APPLICATION = {
    "collections": [{"name": "far", "consistency": "strong", "ack": "cloud"}],
    "functions": [{"name": "size", "writes": ["far"]}],
    "limits": {"link_queue_mb": 0.5},
}


@pytest.fixture(scope="module")
def cloud(module_agents):
    return module_agents.root(APPLICATION, CODE).spawn().ready()


@pytest.fixture(scope="module")
def edge(module_agents, cloud):
    figures = {"latency_ms": 5, "bandwidth_mbps": 80, "shaping": "userspace", "storage_mb": 0}
    return module_agents.child(cloud, "Zürich / Nord 100%", **figures).spawn().ready()


@asynccontextmanager
async def dial(parent, name, token=None, wire=WIRE, process="", opening=True):
    headers = {
        "Authorization": f"Bearer {token or parent.secrets.token_for(name)}",
        frames.WIRE_HEADER: str(wire),
        frames.DIAL_HEADER: frames.Dial(name, frames.Figures(), process).to_header(),
    }
    async with (
        aiohttp.ClientSession() as session,
        session.ws_connect(parent.url + frames.PATH, headers=headers) as websocket,
    ):
        assert await websocket.receive_bytes() == frames.part(frames.GREETING, b"cloud")
        if opening:
            await websocket.send_bytes(frames.part(frames.OPEN))
        yield websocket


def hello(name, parent="cloud"):
    message = messages.Hello(Node(name, parent), 1, 0.0, None, None, None, {})
    return frames.part(frames.MESSAGE, messages.encode(message))


async def heard_until_closed(websocket):
    async with asyncio.timeout(30):
        heard = [part async for frame in websocket for part in frames.parts(frame.data)]
    return [type(messages.decode(content)) for _, content in heard]


def test_a_call_crosses_a_shaped_link(edge):
    reply = edge.invoke("size", "abc")
    assert (reply.json(), reply.headers["Leafward-Node"]) == (3, "cloud")
    assert reply.headers["Leafward-Hops"] == "1"


def test_a_link_is_never_quicker_than_its_figures_which_can_change(cloud, edge):
    probe = edge.admin("POST", "probe", {"samples": 3, "bulk_mb": 0.5}).json()
    assert len(probe["rtt_ms"]) == 3
    assert min(probe["rtt_ms"]) >= 10
    assert probe["bulk_ms"] + max(probe["rtt_ms"]) / 2 >= 10 + 50
    assert edge.admin("POST", "link", {"latency_ms": 30}).status == 200
    assert min(edge.admin("POST", "probe", {"samples": 2}).json()["rtt_ms"]) >= 60
    cloud.eventually(lambda: cloud.state()["links"][edge.name]["latency_ms"] == 30)
    assert edge.state()["node"]["bandwidth_mbps"] == 80
    edge.admin("POST", "link", {"latency_ms": 5})


def test_a_cut_link_stays_down_until_it_is_healed(cloud, edge):
    edge.admin("POST", "link", {"cut": True})
    cloud.eventually(lambda: not cloud.linked(edge.name))
    refused = edge.invoke("size", "abc")
    assert (refused.status, refused.json()["outcome"]) == (503, "not-applied")
    assert edge.admin("POST", "probe").problem() == (503, "unreachable")
    edge.admin("POST", "link", {"cut": False})
    edge.eventually(lambda: edge.invoke("size", "abc").status == 200)


def test_calls_past_a_full_queue_are_refused_and_the_rest_cross(edge):
    edge.admin("POST", "link", {"latency_ms": 400})
    with ThreadPoolExecutor(6) as clients:
        replies = list(clients.map(lambda _: edge.invoke("size", "x" * 200_000), range(6)))
    edge.admin("POST", "link", {"latency_ms": 5})
    assert {reply.status for reply in replies} == {200, 503}
    for document in (reply.json() for reply in replies if reply.status == 503):
        assert "limits.link_queue_mb (0.5)" in document["detail"]
        assert document["outcome"] == "not-applied"


@pytest.mark.parametrize(
    ("name", "token_of", "wire", "status"),
    [("a", "b", WIRE, 401), ("a", "b", WIRE + 1, 426), ("cloud", "cloud", WIRE, 403)],
)
async def test_a_dial_is_refused(cloud, name, token_of, wire, status):
    with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
        async with dial(cloud, name, cloud.secrets.token_for(token_of), wire):
            pass
    assert refusal.value.status == status
    assert cloud.state()["problem"] is None


@pytest.mark.parametrize(("wire", "behind"), [(WIRE - 1, "that node"), (WIRE + 1, "this node")])
async def test_a_child_of_another_wire_version_is_a_problem_that_is_logged_once(
    agents, wire, behind
):
    root = agents.root().spawn().ready()
    for _ in range(3):
        with pytest.raises(aiohttp.WSServerHandshakeError) as refusal:
            async with dial(root, "kiosk", wire=wire):
                pass
    assert (refusal.value.status, refusal.value.headers[frames.WIRE_HEADER]) == (426, str(WIRE))
    problem = root.state()["problem"]
    assert f"'kiosk' is refused: it speaks wire version {wire}" in problem
    assert f"upgrade Leafward at {behind}" in problem
    assert root.log.count(problem) == 1


@pytest.mark.parametrize("claim", [hello("another"), hello("guest", parent="elsewhere")])
async def test_a_node_joins_only_under_its_own_name_and_parent(cloud, claim):
    async with dial(cloud, "guest") as websocket:
        await websocket.send_bytes(claim)
        assert messages.Welcome not in await heard_until_closed(websocket)


@pytest.mark.parametrize(
    "frame",
    [
        "text",
        b"\0",
        b"\0\xff\xff\xff\xff",
        frames.part(99),
        frames.part(frames.MESSAGE, b"\xc1"),
        frames.part(frames.MESSAGE, b"\x91\xa4Call"),
        frames.part(frames.MESSAGE, messages.encode(messages.Note("av", "what no policy expects"))),
        frames.part(frames.LAST_SLICE, b"\x91" * 5000),
        frames.part(frames.FIGURES, b'{"bandwidth_mbps": 0}'),
    ],
    ids=lambda frame: repr(frame[:12]),
)
async def test_a_malformed_frame_closes_that_link_and_nothing_else(cloud, edge, frame):
    before = len(cloud.log)
    async with dial(cloud, "guest") as websocket:
        await websocket.send_bytes(hello("guest"))
        await websocket.receive()
        await (websocket.send_str if isinstance(frame, str) else websocket.send_bytes)(frame)
        await heard_until_closed(websocket)
    assert edge.call("size", "ab") == 2
    assert "the link to 'guest' is down" in cloud.log[before:]
    assert edge.name not in cloud.log[before:]


async def test_a_new_connection_replaces_the_old(cloud):
    async with dial(cloud, "twice") as old:
        await old.send_bytes(hello("twice"))
        await old.receive()
        async with dial(cloud, "twice") as new:
            await new.send_bytes(hello("twice"))
            await heard_until_closed(old)
            _, first = next(frames.parts(await new.receive_bytes()))
            assert isinstance(messages.decode(first), messages.Welcome)
            assert cloud.linked("twice")


async def test_of_two_agents_that_open_at_once_the_first_keeps_the_link(cloud):
    async with (
        dial(cloud, "pair", process="a", opening=False) as first,
        dial(cloud, "pair", process="b", opening=False) as second,
    ):
        await first.send_bytes(frames.part(frames.OPEN) + hello("pair"))
        await first.receive()
        await second.send_bytes(frames.part(frames.OPEN) + hello("pair"))
        assert await heard_until_closed(second) == []
        assert cloud.linked("pair")


def test_a_second_agent_with_one_name_is_refused_until_the_first_has_gone(agents):
    root = agents.root(APPLICATION, CODE).spawn().ready()
    first = agents.child(root).spawn().ready()
    first.stop(signal.SIGKILL)
    first.spawn().ready()
    assert root.state()["problem"] is first.state()["problem"] is None

    second = agents.child(root).spawn().listening()
    for node in root, second:
        problem = node.eventually(lambda node=node: node.state()["problem"])
        assert "another agent has the link under the name 'edge'" in problem
    assert first.call("size", "abc") == 3
    assert "is down" not in first.log
    assert "refuse" not in first.log

    first.stop()
    assert second.ready().state()["problem"] is None
    assert second.log.count("another agent") == root.log.count("another agent") == 1


@pytest.mark.slow
def test_an_agent_takes_the_place_of_a_silent_one_once_heartbeats_give_up_on_that(agents):
    root = agents.root(APPLICATION, CODE).spawn().ready()
    first = agents.child(root).spawn().ready()
    first.process.send_signal(signal.SIGSTOP)
    second = agents.child(root, parent=None).spawn().ready()
    assert "an earlier link under that name has fallen silent" in second.log
    assert "refused" not in root.log

    first.process.send_signal(signal.SIGCONT)
    first.eventually(lambda: "another agent" in (first.state()["problem"] or ""))
    assert second.call("size", "abc") == 3


@pytest.mark.slow
def test_a_wrong_token_is_the_problem_of_the_child_alone(agents):
    root = agents.root().spawn().ready()
    child = agents.child(root, token=root.secrets.token_for("other")).spawn().listening()
    assert "`leafward token`" in child.eventually(lambda: child.state()["problem"])
    assert root.state()["problem"] is None


def test_a_child_with_only_a_url_learns_its_parent_and_measures_its_link(agents, cloud):
    child = agents.child(cloud, "bare", parent=None, latency_ms=None).spawn().ready()
    node = child.state()["node"]
    assert node["parent"] == "cloud"
    assert node["latency_ms"] > 0
    assert node["bandwidth_mbps"] > 0
    assert cloud.state()["links"]["bare"]["latency_ms"] == node["latency_ms"]


def test_a_first_join_with_a_wrong_token_says_so(agents, cloud):
    child = agents.child(cloud, parent=None, token=cloud.secrets.token_for("other")).spawn()
    status, message = child.refusal()
    assert status == 2
    assert "does not accept this token" in message


def test_links_and_clients_use_tls_and_a_child_outlasts_its_parent(agents, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    root = agents.root(APPLICATION, CODE, tls={"certificate_file": str(tmp_path / "pem")})
    root.tls = ssl.create_default_context(cafile=tmp_path / "ca.pem")
    root.spawn().ready()
    doubter = agents.child(root, "doubter", parent=None).spawn()
    child = agents.child(root, tls={"authority_file": str(tmp_path / "ca.pem")}).spawn().ready()
    assert child.call("size", "abcd") == root.call("size", "abcd") == 4
    assert "is not trusted" in doubter.refusal()[1]
    root.stop(signal.SIGKILL)
    child.eventually(lambda: not child.linked("cloud"))
    root.spawn().ready()
    child.eventually(lambda: child.invoke("size", "").status == 200)
