"""GET /live, which holds no data and so is open to anyone, and GET /admin/live, which feeds it."""

from functools import cache
from importlib import resources

from aiohttp.web import BaseRequest, Response, StreamResponse

from agent.api.admin import partition_in
from agent.api.routing import ProblemError, Route, refusal
from agent.live.feed import Feed
from leafward.problems import Problem
from leafward.web import JSON

_TYPES = {"html": "text/html", "css": "text/css", "js": "text/javascript", "svg": "image/svg+xml"}
_HEADERS = {
    # Trusted types make the browser refuse any string as markup, so a name can only be text.
    "Content-Security-Policy": (
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; "
        "connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; "
        "require-trusted-types-for 'script'; trusted-types 'none'"
    ),
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cache-Control": "no-cache",
}


async def page(feed: Feed, request: BaseRequest, _: str) -> StreamResponse:
    return _file("index.html")


async def asset(feed: Feed, request: BaseRequest, name: str) -> StreamResponse:
    if name == "index.html" or name not in _assets():
        raise refusal("not-found", f"the live page has no file {name[:200]!r}")
    return _file(name)


async def picture(feed: Feed, request: BaseRequest, _: str) -> StreamResponse:
    partition = partition_in(request)
    body = await (feed.read() if partition is None else feed.follow(partition))
    if isinstance(body, Problem):
        raise ProblemError(body)
    headers = {"Cache-Control": "no-store"}
    return Response(body=body, content_type=JSON, headers=headers)


def _file(name: str) -> Response:
    kind = _TYPES[name.rpartition(".")[2]]
    return Response(body=_assets()[name], content_type=kind, charset="utf-8", headers=_HEADERS)


@cache
def _assets() -> dict[str, bytes]:
    files = resources.files("agent.live").joinpath("assets").iterdir()
    return {file.name: file.read_bytes() for file in files if file.name.split(".")[-1] in _TYPES}


ROUTES = [
    Route("GET", "/live", "anyone", page),
    Route("GET", "/live/{file}", "anyone", asset),
    Route("GET", "/admin/live", "admin", picture),
]
