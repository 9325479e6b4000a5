"""Functions with `http: true`, called at an edge that holds nothing and so forwards."""

import asyncio
import gzip
import io
import json
import shutil
import socket
import subprocess
import threading
from functools import partial
from http.client import HTTPResponse
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import urlsplit

import pytest
from PIL import Image

from deploy.experiment.load.pool import Pool
from leafward import AsyncClient, CallError, Client, Request
from leafward.values import unpack

CODE = """
from leafward import Response

async def show(ctx, request):
    return {"method": request.method, "query": [*request.query.items()],
            "headers": request.headers, "body": request.body.decode("latin-1")}

async def say(ctx, request):
    asked = request.json()
    response = Response(asked.get("body"), asked.get("status", 200), asked.get("headers"))
    response.headers.update(asked.get("later", {}))
    return response

def upload(ctx, request):
    ctx["photos"].increment("uploads")
    ctx["photos"]["last"] = [request.headers["Content-Type"], request.body]
    return Response(ctx["photos"]["uploads"], int(request.query.get("status", 201)))

async def download(ctx, request):
    kind, body = ctx["photos"]["last"]
    return Response(body, headers={"Content-Type": kind})

async def score(ctx, request):
    ctx["scores"].update(request.json())
    return Response(status=204)

async def top(ctx, request):
    best = sorted(ctx["scores"].items(), key=lambda pair: -pair[1])
    headers = {"X-Players": len(best), "X-For": request.headers.get("X-Player", "")}
    return Response(best[: int(request.query["n"])], headers=headers)

async def echo(ctx, request):
    return request
"""
APPLICATION = {
    "collections": [
        {"name": "photos", "consistency": "strong", "partitioned": True, "ack": "cloud"},
        {"name": "scores", "consistency": "strong", "ack": "cloud"},
    ],
    "functions": [
        *({"name": name, "http": True} for name in ("show", "say")),
        {"name": "upload", "http": True, "writes": ["photos"]},
        {"name": "download", "http": True, "reads": ["photos"]},
        {"name": "score", "http": True, "writes": ["scores"]},
        {"name": "top", "http": True, "reads": ["scores"]},
        {"name": "isolated", "handler": "app.py:say", "http": True, "isolation": "process"},
        "echo",
    ],
    "limits": {"request_mb": 0.3},
}
GZIP = {"Content-Encoding": "gzip"}


@pytest.fixture(scope="module")
def root(module_agents):
    return module_agents.root(APPLICATION, CODE).spawn().ready()


@pytest.fixture(scope="module")
def node(module_agents, root):
    settings = {"storage_mb": 0, "allowed_origins": ["https://shop.example:8443"]}
    return module_agents.child(root, **settings).spawn().ready()


@pytest.mark.parametrize("query", ["", "?a=1&a=%C3%BC+%26&b"], ids=["in the lane", "by aiohttp"])
def test_a_handler_sees_the_request_as_it_was_sent(node, query):
    headers = {"X-Name": "Köln" if query else "Bonn", "Content-Type": "application/json"}
    seen = node.request("POST", f"/invoke/show{query}", b"{\xff", headers).json()
    assert seen["query"] == ([["a", "1"], ["a", "ü &"], ["b", ""]] if query else [])
    assert (seen["method"], seen["body"]) == ("POST", "{\xff")
    assert seen["headers"]["x-name"] == headers["X-Name"]


def test_a_handler_sees_no_bearer_token(node):
    def seen(authorization):
        return node.call("show", None, {"Authorization": authorization})["headers"]

    assert "authorization" not in seen(f"bEARER {node.secrets.admin}")
    assert seen("Basic YTpi")["authorization"] == "Basic YTpi"


def test_only_a_reader_takes_get_and_head(node):
    assert node.request("GET", "/invoke/show").json()["method"] == "GET"
    for method, function, allowed in [
        ("GET", "score", "POST"),
        ("HEAD", "score", "POST"),
        ("GET", "echo", "POST"),
        ("PUT", "show", "GET, HEAD, POST"),
    ]:
        reply = node.request(method, f"/invoke/{function}")
        assert (reply.status, reply.headers["Allow"]) == (405, allowed)
    assert node.request("GET", "/invoke/nothing").problem() == (404, "not-found")


def test_replies_with_no_body_leave_the_connection_in_step(node):
    requests = (
        b"POST /invoke/score HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n{}"
        b"HEAD /invoke/top?n=0 HTTP/1.1\r\nHost: a\r\n\r\n"
        b"GET /invoke/top?n=0 HTTP/1.1\r\nHost: a\r\nConnection: close\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", node.port), timeout=30) as connection:
        connection.sendall(requests)
        with connection.makefile("rb") as replies:
            empty, head, get, body = replies.read().split(b"\r\n\r\n")
    assert (empty[:12], b"\nContent-Length" in empty) == (b"HTTP/1.1 204", False)
    for each in (head, get):
        assert (each[:12], b"\nContent-Length: 2\r" in each) == (b"HTTP/1.1 200", True)
    assert body == b"[]"


@pytest.mark.parametrize("function", ["say", pytest.param("isolated", marks=pytest.mark.slow)])
def test_a_response_has_its_status_and_headers(node, function):
    cookies = [["Set-Cookie", "a=1"], ["Set-Cookie", "b=2"]]
    reply = node.invoke(function, {"body": "<b>", "status": 299, "headers": cookies})
    assert (reply.status, reply.body) == (299, b"<b>")
    assert reply.headers.get_all("Set-Cookie") == ["a=1", "b=2"]
    assert reply.headers.get_content_type() == "text/plain"
    assert reply.headers["X-Content-Type-Options"] == "nosniff"
    assert node.invoke(function, b"{").problem() == (400, "rejected")


@pytest.mark.parametrize("when", ["headers", "later"])
@pytest.mark.parametrize("header", [{"A": "b\r\nSet-Cookie: c=d"}, {"Content-Length": "0"}])
def test_a_header_that_would_break_the_reply_fails_the_call(node, when, header):
    reply = node.invoke("say", {when: header})
    assert (reply.problem(), reply.headers["Set-Cookie"]) == ((500, "handler-failed"), None)


def test_a_retry_gets_the_first_response_whatever_its_status_and_its_other_headers(node):
    def upload(key, query="?status=503", body=b"\xff"):
        headers = {"Idempotency-Key": key, "Content-Type": "a/b", "X-Request": str(len(key))}
        return node.request("POST", f"/invoke/upload/ann{query}", body, headers)

    for reply in (upload('a"b'), upload(r'"a\"b"')):
        assert (reply.status, reply.body, reply.headers["Leafward-Node"]) == (503, b"1", "cloud")
    for reply in (upload('a"b', query=""), upload('a"b', body=b"")):
        assert reply.problem() == (422, "idempotency-mismatch")
    assert upload("next").body == b"2"
    assert upload('""').problem() == (400, "bad-request")


@pytest.mark.parametrize(
    ("host", "status"),
    [
        *((own, 200) for own in ("localhost:1", "127.0.0.1", "[::1]:1", "edge-1:8700")),
        *((own, 200) for own in ("Shop.example", "edge.shop.svc.cluster.local")),
        *((other, 403) for other in ("other.example:8700", "localhost.other.example", "[a.b")),
        ("127.0.0.1.other.example", 403),
    ],
)
def test_a_get_under_another_sites_name_is_refused(node, host, status):
    for method in ("GET", "HEAD"):
        assert node.request(method, "/invoke/show", None, {"Host": host}).status == status


def test_what_a_proxy_could_always_ask_it_still_can(node):
    proxied = {"Host": "other.example"}
    assert node.call("echo", 1, proxied) == 1
    for path in ("/healthz", "/readyz", "/metrics", "/openapi.json"):
        assert node.request("GET", path, None, proxied).status == 200
    proxied["Authorization"] = f"Bearer {node.secrets.admin}"
    assert node.request("GET", "/invoke/show", None, proxied).status == 200


def test_a_gzip_body_is_inflated_up_to_the_limit(node):
    assert node.call("echo", gzip.compress(b"[1,") + gzip.compress(b"2]"), GZIP) == [1, 2]
    assert node.call("echo", gzip.compress(b" " * 299_999 + b"7"), GZIP) == 7
    seen = node.call("show", gzip.compress(b"text"), GZIP)
    assert (seen["body"], seen["headers"]["content-length"]) == ("text", "4")
    assert "content-encoding" not in seen["headers"]
    assert node.invoke("show", gzip.compress(bytes(300_001)), GZIP).problem() == (413, "too-large")
    for broken in (b"1", gzip.compress(b"1")[:-1], gzip.compress(b"1") + b"more"):
        assert node.invoke("echo", broken, GZIP).problem() == (400, "bad-request")


@pytest.mark.parametrize(
    ("sent", "accept", "answered"),
    [
        ("json", "application/msgpack;q=0", "json"),
        ("json", "application/msgpack; Q=0.000, */*", "json"),
        ("json", "application/json;q=0", "msgpack"),
        ("json", "application/json, application/msgpack;q=0.5", "json"),
        ("json", "application/json, application/msgpack", "msgpack"),
        ("json", "text/html, */*;q=0.8", "json"),
        ("json", "application/msgpack;q=x", "msgpack"),
        ("msgpack", "application/msgpack;q=0", "json"),
        ("msgpack", "application/json, */*", "json"),
        ("msgpack", "text/html", "msgpack"),
        ("json", "text/html, application/*;q=0", "problem+json"),
    ],
)
def test_accept_chooses_the_form_of_a_value(node, sent, accept, answered):
    reply = node.invoke("echo", b"1", {"Content-Type": f"application/{sent}", "Accept": accept})
    assert reply.headers["Content-Type"] == f"application/{answered}"


@pytest.mark.parametrize(("payload", "body"), [(b"abc", "abc"), (1, "\x01")])
def test_the_load_generator_sends_a_payload_as_a_client_does(node, payload, body):
    request = Pool(node.url, None, None).request("show", payload)
    with socket.create_connection(("127.0.0.1", urlsplit(node.url).port)) as connection:
        connection.sendall(request)
        with HTTPResponse(connection) as reply:
            reply.begin()
            assert unpack(reply.read())["body"] == body


def call_async(url, *arguments, **keywords):
    async def call():
        async with AsyncClient(url) as client:
            return await client.call(*arguments, **keywords)

    return asyncio.run(call())


def call_blocking(url, *arguments, **keywords):
    with Client(url) as client:
        return client.call(*arguments, **keywords)


@pytest.mark.parametrize("how", [call_blocking, call_async])
def test_a_client_sends_a_request_and_gets_a_response(node, how):
    call, own = partial(how, node.url), {"partition": how.__name__}
    failed = call("upload", Request(b"\xff", query={"status": 503}), idempotency_key="a", **own)
    assert (failed.status, failed.json()) == (503, 1)
    assert call("upload", b"\xfe", **own).json() == 2
    assert call("download", Request(method="GET"), latest=True, **own).body == b"\xfe"
    assert call("download", Request(method="HEAD"), latest=True, **own).status == 200
    assert call("show", Request(method="HEAD")) is None
    seen = call("show", Request({"a": 1}, query={"q": "a&ü"}, headers={"X-Name": "Köln"}))
    assert (seen["query"], seen["body"]) == ([["q", "a&ü"]], '{"a":1}')
    assert seen["headers"]["x-name"] == "Köln"
    zipped, headers = gzip.compress(b"text"), [["A", "ü"], ["A", "2"], *GZIP.items()]
    response = call("say", {"body": zipped, "headers": headers})
    assert (response.body, response.headers.getall("a")) == (zipped, ["ü", "2"])
    assert call("echo", b"\xff") == b"\xff"
    with pytest.raises(CallError, match="405"):
        call("score", Request(method="GET"))


@pytest.fixture
def jpeg(tmp_path):
    content = io.BytesIO()
    Image.effect_noise((400, 400), 64).save(content, "JPEG", quality=95)
    (tmp_path / "photo.jpg").write_bytes(content.getvalue())
    return tmp_path / "photo.jpg"


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not on the PATH")
def test_curl_uploads_a_jpeg_and_gets_the_same_bytes_back(node, jpeg):
    def curl(function, *flags):
        command = ["curl", "-sSf", "--noproxy", "*", f"{node.url}/invoke/{function}/bob", *flags]
        return subprocess.run(command, capture_output=True, check=True).stdout

    assert curl("upload", "--data-binary", f"@{jpeg}", "-H", "Content-Type: image/jpeg") == b"1"
    back = curl("download", "-H", "Leafward-Consistency: latest", "-w", "%{content_type}")
    assert back == jpeg.read_bytes() + b"image/jpeg"


@pytest.mark.slow
def test_the_command_line_sends_a_file_and_prints_a_response_as_it_is(trees, jpeg):
    functions = [
        {"handler": f"app.py:{each['name']}", **each} for each in APPLICATION["functions"][:4]
    ]
    scenario = APPLICATION | {"nodes": [{"name": "cloud"}], "functions": functions}
    tree = trees(scenario, {"app.py": CODE})
    assert tree.cli("invoke", "upload", "--partition", "a", "--file", jpeg).stdout == "1"
    command = tree.command("invoke", "download", "--partition", "a", "--get")
    assert subprocess.run(command, capture_output=True, check=True).stdout == jpeg.read_bytes()
    seen = json.loads(tree.cli("invoke", "show", "--query", "a=b&c", "-H", "X-Name: d").stdout)
    assert (seen["query"], seen["headers"]["x-name"]) == ([["a", "b&c"]], "d")
    assert "404" in tree.cli("invoke", "say", '{"status": 404}', status=1).stderr


def test_the_command_line_sends_an_authorization_that_it_is_given(trees):
    show = {"name": "show", "handler": "app.py:show", "http": True}
    tree = trees({"nodes": [{"name": "cloud"}], "functions": [show]}, {"app.py": CODE})
    seen = json.loads(tree.cli("invoke", "show", "-H", "authorization: Basic YTpi").stdout)
    assert seen["headers"]["authorization"] == "Basic YTpi"


PAGE = """<!doctype html><link rel="icon" href="data:,"><ol></ol><p></p><script type="module">
const node = new URLSearchParams(location.search).get("node") + "/invoke";
const note = document.querySelector("p");
try {
  const scores = JSON.stringify({ ann: 900, bob: 5, "<b>cy": 70 });
  const json = { "Content-Type": "application/json" };
  const saved = await fetch(`${node}/score`, { method: "POST", headers: json, body: scores });
  const headers = { "Leafward-Bookmark": saved.headers.get("Leafward-Bookmark"), "X-Player": "me" };
  const top = await fetch(`${node}/top?n=2`, { headers });
  for (const row of await top.json()) {
    document.querySelector("ol").appendChild(document.createElement("li")).textContent = row;
  }
  const simple = await fetch(`${node}/top?n=0`);
  note.textContent = `${simple.headers.get("X-Players")} players, for ${top.headers.get("X-For")}`;
} catch (error) {
  note.textContent = error.name;
}
</script>"""


@pytest.mark.browser
@pytest.mark.timeout(300)
def test_a_page_of_an_allowed_origin_reads_a_leaderboard(agents, root, browser, tmp_path):
    def visit(origin):
        browser.get(f"{origin}/?node={edge.url}")
        note = edge.eventually(lambda: browser.find_element("tag name", "p").text)
        return note, [row.text for row in browser.find_elements("tag name", "li")]

    (tmp_path / "index.html").write_text(PAGE)
    files = partial(SimpleHTTPRequestHandler, directory=tmp_path)
    with ThreadingHTTPServer(("127.0.0.1", 0), files) as site:
        threading.Thread(target=site.serve_forever, daemon=True).start()
        allowed = f"http://localhost:{site.server_port}"
        try:
            edge = agents.child(root, "near", allowed_origins=[allowed]).spawn().ready()
            assert visit(allowed) == ("3 players, for me", ["ann,900", "<b>cy,70"])
            assert visit(f"http://127.0.0.1:{site.server_port}") == ("TypeError", [])
        finally:
            site.shutdown()
