import json
import re
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from urllib.parse import unquote

import msgspec
import psutil
import pytest
from prometheus_client.parser import text_string_to_metric_families

from agent.api.server import ROUTES
from leafward import values

CODE = """
import asyncio, pathlib, time
from leafward import Reject

async def echo(ctx, request):
    return request

async def count(ctx, request):
    ctx["seats"].increment("n")
    return ctx["seats"]["n"]

async def whose(ctx, request):
    return ctx.partition

async def odd(ctx, request):
    return {"set": {3, "a", 1}, "bytes": b"hi", "big": 2**70, 7: None, None: 0, (1, 2): 0}

async def refuse(ctx, request):
    raise Reject(409, "sold out")

async def hold(ctx, gate):
    while not pathlib.Path(gate).exists():
        await asyncio.sleep(0.01)
"""
APPLICATION = {
    "collections": [
        {"name": "seats", "consistency": "strong"},
        {"name": "carts", "partitioned": True},
    ],
    "functions": [
        "echo",
        "odd",
        "refuse",
        "hold",
        {"name": "whose", "reads": ["carts"]},
        {"name": "count", "writes": ["seats"]},
    ],
    "limits": {"request_mb": 0.3, "nesting": 8, "calls_in_flight": 4},
}
PAGE = "https://shop.example"
TRACE = "4bf92f3577b34da6a3ce929d0e0e4736"


@pytest.fixture(scope="module")
def node(module_agents):
    settings = {"name": "Köln 1%", "allowed_origins": [PAGE], "log_format": "json"}
    return module_agents.root(APPLICATION, CODE, **settings).spawn().ready()


def exchange(node, *pieces):
    """Send each piece, and read what comes back after it."""
    with socket.create_connection(("127.0.0.1", node.port), timeout=30) as connection:
        return [connection.sendall(piece) or connection.recv(65536) for piece in pieces]


@pytest.mark.parametrize(
    ("body", "value"),
    [
        (b"", None),
        (b" \r\n", None),
        ('["ü"]'.encode("utf-16"), ["ü"]),
        (b'\xef\xbb\xbf{"a": [1.5, "\xc3\xbc"]}', {"a": [1.5, "ü"]}),
        (b"123456789012345678901234567890", 123456789012345678901234567890),
        (b'"' + b"[" * 250_000 + b'"', "[" * 250_000),
        (b"[" * 8 + b"]" * 8, [[[[[[[[]]]]]]]]),
    ],
    ids=range(7),
)
def test_a_body_is_json_whatever_its_type(node, body, value):
    assert node.call("echo", body, {"Content-Type": "text/plain"}) == value


def test_a_reply_says_where_it_ran_and_carries_a_bookmark(node):
    headers = node.invoke("count").headers
    assert (unquote(headers["Leafward-Node"]), headers["Leafward-Hops"]) == ("Köln 1%", "0")
    assert "run;dur=" in headers["Server-Timing"]
    assert headers["Content-Type"] == "application/json"
    assert node.invoke("count", None, {"Leafward-Bookmark": headers["Leafward-Bookmark"]}).json()


def test_msgpack_is_answered_in_kind(node):
    body, kind = values.pack({"a": b"\xff", "b": {1}}), "application/msgpack"
    assert node.invoke("echo", body, {"Content-Type": kind}).body == body
    as_json = {"Content-Type": kind, "Accept": "application/json"}
    assert node.call("echo", body, as_json) == {"a": "/w==", "b": [1]}


def test_what_json_lacks_is_spelled_out(node):
    expected = {"set": [1, 3, "a"], "bytes": "aGk=", "big": 2**70, "7": None, "null": 0}
    assert node.call("odd") == expected | {"[1, 2]": 0}


def test_a_repeated_idempotency_key_gets_the_first_reply(node):
    key = {"Idempotency-Key": "once"}
    assert node.call("count", None, key) == node.call("count", None, key)


@pytest.mark.parametrize(
    ("function", "body", "headers", "status", "words"),
    [
        ("echo", b"{", {}, 400, "not JSON"),
        ("echo", b'"\xff"', {}, 400, "not JSON"),
        ("echo", b'"\\ud800"', {}, 400, "not JSON"),
        ("echo", b"\xc1", {"Content-Type": "application/msgpack"}, 400, "not msgpack"),
        ("echo", b"", {"Leafward-Bookmark": "nonsense\xff"}, 400, "Leafward-Bookmark"),
        ("echo", b"", {"Leafward-Consistency": "soon"}, 400, "latest"),
        ("count", b"", {"Idempotency-Key": "k" * 256}, 400, "Idempotency-Key"),
        ("count", b"", {"Idempotency-Key": "\xff"}, 400, "Idempotency-Key"),
        ("echo", b"", {"X-Long": "x" * 9000}, 400, "header"),
        ("echo", b"", {"Origin": "https://other.example"}, 403, "origin"),
        ("echo", b"", {"Origin": "http://a.example", "Host": "a.example"}, 403, "origin"),
        ("nothing", b"", {}, 404, "no function 'nothing'"),
        ("restore/seats", b"{}", {}, 404, "no function"),
        ("refuse", b"", {}, 409, "sold out"),
        ("echo", b" " * 300_001, {}, 413, "limits.request_mb (0.3)"),
        ("echo", b"[" * 9 + b"]" * 9, {}, 413, "limits.nesting (8)"),
        ("echo", b"[" * 100_000, {}, 413, "limits.nesting (8)"),
        ("echo", b"\x91" * 9 + b"\0", {"Content-Type": "application/msgpack"}, 413, "nesting"),
    ],
    ids=lambda value: str(value)[:16],
)
def test_a_bad_call_gets_a_problem_document(node, function, body, headers, status, words):
    reply = node.invoke(function, body, headers)
    assert reply.problem()[0] == status
    assert words in reply.json()["detail"]
    assert reply.json()["outcome"] == "not-applied"


def test_a_body_with_no_stated_length_is_limited_too(node):
    reply = node.request("POST", "/invoke/echo", iter([b" " * 100_000] * 4))
    assert reply.problem() == (413, "too-large")


def test_a_client_that_asks_first_is_told_to_continue(node):
    head = b"POST /invoke/echo HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: "
    go_on, reply = exchange(node, head + b"2\r\n\r\n", b"42")
    assert (go_on[:12], reply[-2:]) == (b"HTTP/1.1 100", b"42")
    assert exchange(node, head + b"9999999\r\n\r\n")[0].startswith(b"HTTP/1.1 413")


def test_a_connection_is_kept_or_closed_as_the_client_asks(node):
    call = b"POST /invoke/echo HTTP/1.%d\r\nHost: a\r\nContent-Length: 1\r\n%s\r\n7"
    kept = [call % (1, b""), call % (0, b"Connection: keep-alive\r\n")]
    *replies, end = exchange(node, *kept, call % (1, b"Connection: close\r\n"), b"")
    assert [reply[-1:] for reply in replies] == [b"7"] * 3
    assert end == b""


def until_closed(node, *pieces):
    with socket.create_connection(("127.0.0.1", node.port), timeout=30) as connection:
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        for piece in pieces:
            connection.sendall(piece)
        with connection.makefile("rb") as replies:
            return replies.read()


def plain(body, more=b"", path=b"echo"):
    head = b"POST /invoke/%s HTTP/1.1\r\nHost: a\r\nContent-Length: %d\r\n" % (path, len(body))
    return head + more + b"\r\n" + body


@pytest.mark.parametrize("step", [1, 50, 10**6])
def test_requests_are_answered_in_order_however_they_are_cut_and_whoever_parses_them(node, step):
    requests = [
        plain(b'"<1>"'),
        plain(b"", path=b"count"),
        plain(b'"<2>"', b"Connection: Keep-Alive\r\n"),
        plain(b"{"),
        b"GET /healthz HTTP/1.1\r\nHost: a\r\n\r\n",
        plain(b'"<3>"', b"Connection: close\r\n"),
    ]
    stream = b"".join(requests)
    replies = until_closed(node, *(stream[at : at + step] for at in range(0, len(stream), step)))
    found = re.findall(rb"HTTP/1.1 (\d+)|<(\d)>", replies)
    assert b" ".join(map(b"".join, found)) == b"200 1 200 200 2 400 200 200 3"


def in_one_connection(node, *requests):
    """The status and body of each reply."""
    last = b"GET /healthz HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"
    replies = until_closed(node, *requests, last).split(b"HTTP/1.1 ")[1:-1]
    return [(int(reply[:3]), reply.partition(b"\r\n\r\n")[2]) for reply in replies]


def test_a_repeated_head_is_answered_by_its_own_body_each_time(node):
    bodies = [b'"ab"', b"1234", b"{{{{", b"[56]", b'"ab"']
    for _connection in range(2):
        replies = in_one_connection(node, *map(plain, bodies))
        answers = [body if status == 200 else status for status, body in replies]
        assert answers == [b'"ab"', b"1234", 400, b"[56]", b'"ab"']


def test_each_call_of_a_connection_is_judged_by_its_own_token(agents):
    guarded = agents.root(APPLICATION, CODE, client="the-client-token").spawn().ready()
    right, wrong = (
        plain(b"", b"Authorization: Bearer %s\r\n" % token, b"count")
        for token in (b"the-client-token", b"the-client-tokeN")
    )
    replies = in_one_connection(guarded, right, wrong, wrong, plain(b"", path=b"count"), right)
    assert [status for status, _ in replies] == [200, 401, 401, 401, 200]
    assert (replies[0][1], replies[-1][1]) == (b"1", b"2")


@pytest.mark.parametrize("path", [b"%FF", b"whose/%C3", b"%FF/alice"])
def test_a_name_that_is_not_utf8_is_refused_each_time_and_the_connection_goes_on(node, path):
    for _connection in range(2):
        before, refused, after = in_one_connection(
            node, plain(b"1"), plain(b"2", path=path), plain(b"3")
        )
        assert (before, refused[0], after) == ((200, b"1"), 400, (200, b"3"))
        assert b"not percent-encoded UTF-8" in refused[1]


@pytest.mark.parametrize(
    "more",
    [b"Content-Length: 1\r\n", b"transfer-encoding: chunked\r\n", b"A: b\nC: d\r\n", b"A : b\r\n"],
)
def test_a_call_whose_end_is_in_doubt_is_refused(node, more):
    reply = until_closed(node, plain(b"42", more))
    assert (reply.split()[1], reply.count(b"HTTP/1.")) == (b"400", 1)


def test_replies_that_are_read_late_all_arrive(node):
    body = b'"%s"' % (b"x" * 60_000)
    calls = plain(body) * 150 + plain(b"", b"Connection: close\r\n")
    with socket.create_connection(("127.0.0.1", node.port), timeout=30) as connection:
        connection.settimeout(0.3)
        sent = 0
        with suppress(TimeoutError):  # The node stops reading once its replies back up.
            while sent < len(calls):
                sent += connection.send(calls[sent:])
        connection.settimeout(30)
        with ThreadPoolExecutor(1) as writer, connection.makefile("rb") as replies:
            writer.submit(connection.sendall, calls[sent:])
            assert replies.read().count(body) == 150


@pytest.mark.parametrize("headers", [{}, {"Origin": PAGE}], ids=["plain", "from a page"])
@pytest.mark.parametrize(
    ("path", "expected"),
    [
        ("whose/a%2Fb/c%25%3F%20%C3%BC", "a/b/c%? ü"),
        ("whose/..", ".."),
        ("whose/%2541?query", "%41"),
        ("whose/" + "%F0%9F%8C%BF" * 200, "🌿" * 200),
        ("whose/" + "x" * 201, 400),
        ("whose/%FF", 400),
        ("whose/%ED%A0%80", 400),
        ("whose/a%09b", 400),
        ("whose/", 400),
        ("whose/alice/", 400),
        ("whose/alice%2F", "alice/"),
        ("whose", 400),
        ("echo/alice", 400),
        ("whose%2Falice", 404),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_partition_is_any_printable_name(node, path, expected, headers):
    reply = node.request("POST", f"/invoke/{path}", None, headers)
    assert (reply.json() if reply.status == 200 else reply.problem()[0]) == expected


def test_other_requests_get_problem_documents_too(node):
    assert node.request("GET", "/nowhere").problem() == (404, "not-found")
    wrong = node.request("GET", "/invoke/echo")
    assert (wrong.problem()[0], wrong.headers["Allow"]) == (405, "POST")
    assert b"urn:leafward:bad-request" in exchange(node, b"\x16\x03\x01 what\r\n\r\n")[0]


def test_an_allowed_page_may_call_and_read_the_reply(node):
    asked = node.request("OPTIONS", "/invoke/echo", None, {"Origin": PAGE})
    assert asked.status == 204
    assert "Leafward-Bookmark" in asked.headers["Access-Control-Allow-Headers"]
    for reply in (asked, *(node.invoke(f, 1, {"Origin": PAGE}) for f in ("echo", "nothing"))):
        assert reply.headers["Access-Control-Allow-Origin"] == PAGE
    assert node.call("echo", 1, {"Origin": node.url}) == 1


@pytest.mark.parametrize(
    "route", [route for route in ROUTES if route.path.startswith("/admin")], ids=lambda r: r.path
)
def test_each_admin_route_wants_its_token_and_survives_a_bad_body(node, route):
    for headers in ({}, {"Authorization": "Bearer "}, {"Authorization": "Bearer wr\xf6ng"}):
        assert node.request(route.method, route.path, None, headers).problem()[0] == 401
    reply = node.admin(route.method, route.path.removeprefix("/admin/"), b"\xc1")
    assert reply.status == 200 or reply.problem()[0] in (400, 404)


def test_a_replica_can_be_read_and_restored(node):
    page = values.pack({"assign": {"AZ204": 180}})
    assert node.admin("POST", "collections/seats", page).status == 200
    replica = msgspec.msgpack.decode(node.admin("GET", "collections/seats").body)
    assert values.unpack(replica["AZ204"]) == 180


def test_a_client_token_guards_calls_and_metrics(agents):
    guarded = agents.root(client="the-client-token").spawn().ready()
    token = {"Authorization": "bearer the-client-token"}
    assert guarded.invoke("idle").problem() == (401, "unauthorized")
    assert guarded.request("GET", "/metrics").status == 401
    assert guarded.invoke("idle", None, token).status == 200
    assert guarded.request("GET", "/admin/state", None, token).status == 401
    exchange(guarded, b"GET / HTTP/1.1\r\nAuthorization: Bearer the-client-token\0\r\n\r\n")


def test_calls_past_the_limit_are_shed(node, tmp_path):
    with ThreadPoolExecutor(4) as clients:
        held = [clients.submit(node.invoke, "hold", str(tmp_path / "gate")) for _ in range(4)]
        node.eventually(lambda: node.state()["calls"]["in_flight"] == 4)
        shed = node.invoke("echo")
        (tmp_path / "gate").touch()
    assert shed.problem() == (429, "overloaded")
    assert "limits.calls_in_flight (4)" in shed.json()["detail"]
    assert [call.result().status for call in held] == [200] * 4


def test_short_and_broken_connections_leak_nothing(node):
    process = psutil.Process(node.process.pid)
    before = process.num_fds()
    for _ in range(100):
        node.call("echo")
        with socket.create_connection(("127.0.0.1", node.port)) as connection:
            connection.sendall(b"POST /invoke/echo HTTP/1.1\r\nHost:a\r\nContent-Length:9\r\n\r\n1")
    node.eventually(lambda: process.num_fds() <= before)
    assert node.call("echo", 1) == 1
    assert "traceback" not in node.log


def test_metrics_count_calls(node):
    def sample(name, **labels):
        families = text_string_to_metric_families(node.request("GET", "/metrics").body.decode())
        found = (s for family in families for s in family.samples)
        return sum(s.value for s in found if (s.name, s.labels) == (name, labels))

    before = sample("leafward_calls_total", function="refuse", status="409")
    node.invoke("refuse")
    assert sample("leafward_calls_total", function="refuse", status="409") == before + 1
    assert sample("leafward_call_duration_seconds_count", function="refuse") == before + 1
    assert sample("leafward_leader", collection="seats") == 1


def test_a_call_can_be_followed_across_its_hops(agents, node):
    edge = agents.child(node, storage_mb=0).spawn().ready()
    edge.call("count", None, {"traceparent": f"00-{TRACE}-00f067aa0ba902b7-01"})
    edge.call("count", None, {"traceparent": "malformed, and so ignored"})
    lines = [json.loads(line) for line in node.log.splitlines()]
    traced = [(line["trace_id"], line["message"]) for line in lines if "trace_id" in line]
    assert traced == [(TRACE, "running 'count' for 'edge'")]
    assert edge.log.count(f"trace_id={TRACE}") == 2
