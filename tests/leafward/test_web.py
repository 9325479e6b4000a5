import pytest

from agent.core.calls.job import mismatch
from agent.core.catalogue import Catalogue
from agent.core.messages import Call
from deploy.experiment.sim.cluster import Cluster
from leafward import InputError, Reject, Request, Response
from leafward.application import bundle
from leafward.scenario import parse
from leafward.testing import Sandbox
from leafward.web import pack_request, unpack_reply

CODE = """
from leafward import Response

def put(ctx, request):
    ctx["files"][request.query.get("name", "unnamed")] = request.body
    return Response("gone", 410)

def show(ctx, request):
    return [request.method, request.query, request.headers.get("X-Mode"), request.json()]
"""
FUNCTIONS = [
    {"name": "put", "handler": "app.py:put", "writes": ["files"], "http": True},
    {"name": "show", "handler": "app.py:show", "http": True},
    {"name": "plain", "handler": "app.py:show"},
]


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "app.py").write_text(CODE)
    document = {
        "nodes": [{"name": "cloud"}],
        "collections": [{"name": "files", "consistency": "strong"}],
    }
    return parse(document | {"functions": FUNCTIONS}, folder=tmp_path)


@pytest.mark.parametrize(
    ("body", "sent", "kind"),
    [
        (None, b"", None),
        (bytearray(b"\xff"), b"\xff", "application/octet-stream"),
        ("ü", "ü".encode(), "text/plain; charset=utf-8"),
        ({"a": {2, 1}}, b'{"a":[1,2]}', "application/json"),
    ],
)
def test_a_body_gets_the_type_that_fits_it(body, sent, kind):
    assert (Response(body).body, Response(body).headers.get("content-type")) == (sent, kind)
    assert [*Response(body, headers={"content-type": "a/b"}).headers.values()] == ["a/b"]


@pytest.mark.parametrize(
    ("status", "headers", "words"),
    [
        *((200, {"A": f"b{end}C: d"}, "line break") for end in ("\r\n", "\n", "\r", "\0")),
        *((200, {name: "b"}, "name of a header") for name in ("A\n", "A: b", "", "Ä")),
        *((200, {name: "1"}, "node's to set") for name in ("content-LENGTH", "Leafward-Node")),
        (200, [("Transfer-Encoding", "chunked")], "node's to set"),
        (200, {"A": "\ud800"}, "control character"),
        (200, {"A": "b" * 20_000}, "at most"),
        (101, None, "from 200 to 599"),
        ("200", None, "from 200 to 599"),
        (204, None, "has no body"),
    ],
    ids=lambda value: ascii(value)[:20],
)
def test_a_response_that_would_break_the_message_is_an_error(status, headers, words):
    with pytest.raises(ValueError, match=words):
        Response("text", status, headers)


def test_the_sandbox_takes_a_request_and_applies_changes_whatever_the_status(scenario):
    box = Sandbox.load(scenario)
    response = box.call("put", Request(b"\xff", query={"name": "a"}))
    assert (response.status, response.body) == (410, b"gone")
    box.call("put", b"\xfe")
    assert box["files"] == {"a": b"\xff", "unnamed": b"\xfe"}
    asked = Request(method="get", query="a=1&b=", headers={"x-mode": "on"})
    assert box.call("show", asked) == ["GET", {"a": "1", "b": ""}, "on", None]
    assert box.call("show", {"a": {1}}) == ["POST", {}, None, {"a": {1}}]
    assert box.call(lambda ctx, request: Response(request.method), Request()).body == b"POST"


def test_the_sandbox_refuses_what_a_node_would(scenario):
    box = Sandbox.load(scenario)
    with pytest.raises(Reject, match=r"400.*not JSON"):
        box.call("show", Request("{"))
    with pytest.raises(InputError, match="writes, and so takes no GET"):
        box.call("put", Request(method="GET"))
    with pytest.raises(InputError, match="http: true"):
        box.call("plain", Request())
    with pytest.raises(TypeError, match="http: true"):
        box.call(lambda ctx, request: Response())


def test_a_simulated_client_gives_its_payload_as_the_body(scenario):
    replies = []
    with Cluster(scenario.nodes, bundle(scenario), seed=1) as cluster:
        cluster.start()
        cluster.invoke("cloud", "show", {"a": 1}, replies.append)
        cluster.invoke("cloud", "put", b"", replies.append)
        cluster.run_for(1)
    shown, response = (unpack_reply(reply.body) for reply in replies)
    assert (shown, response.status) == (["POST", {}, None, {"a": 1}], 410)


def test_a_key_that_an_earlier_release_stored_with_its_quotes_is_still_known(scenario):
    replies = []
    with Cluster(scenario.nodes, bundle(scenario), seed=1) as cluster:
        cluster.start()
        for key, body in [('"old"', b"first"), ("old", b"second")]:
            cluster.invoke("cloud", "put", body, replies.append, idempotency_key=key)
            cluster.run_for(1)
    assert [reply.problem and reply.problem.kind for reply in replies] == [
        None,
        "idempotency-mismatch",
    ]


def test_a_request_does_not_reach_a_function_that_a_deploy_has_made_plain(scenario):
    catalogue, call = Catalogue(), Call(1, "f", pack_request(Request()), 0.0, ())
    catalogue.adopt(bundle(scenario))
    assert mismatch(call, catalogue.profile("show")) is None
    assert mismatch(call, catalogue.profile("plain")).kind == "not-ready"


def test_a_synthetic_function_cannot_be_http():
    with pytest.raises(InputError, match="needs a handler"):
        parse({"nodes": [{"name": "cloud"}], "functions": [{"name": "f", "http": True}]})
