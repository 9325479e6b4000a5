"""POST /invoke/{function}."""

import re
from functools import lru_cache
from time import perf_counter
from typing import TYPE_CHECKING
from urllib.parse import quote

from aiohttp.web import BaseRequest, StreamResponse
from multidict import CIMultiDictProxy, istr

from agent.api import bodies
from agent.api.bodies import JSON, MSGPACK
from agent.api.quick import QuickResponse
from agent.api.routing import Route, problem_response, refusal
from agent.core import bookmark
from agent.core.effects import Reply
from agent.core.events import Invoke
from agent.logs import log, traced
from leafward.problems import problem

if TYPE_CHECKING:
    from agent.api.server import Api

_ACCEPT = istr("Accept")
_BOOKMARK = istr("Leafward-Bookmark")
_CONSISTENCY = istr("Leafward-Consistency")
_CONTENT_TYPE = istr("Content-Type")
_IDEMPOTENCY_KEY = istr("Idempotency-Key")
_TRACEPARENT = istr("traceparent")

_KEY_FORM = re.compile(r"[^\x00-\x1f\ud800-\udfff]{1,255}")
_TRACE_FORM = re.compile(
    r"(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(?=$|-)"
)
_NO_JSON = problem(
    "handler-failed",
    f"the call ran, but its reply has no JSON form: accept {MSGPACK}",
    unknown=True,
)
_PRINTABLE = "".join(map(chr, range(32, 127))).replace("%", "")


async def invoke(api: "Api", request: BaseRequest, function: str) -> StreamResponse:
    start, driver, headers = perf_counter(), api.driver, request.headers
    api.check_room_for(function)
    limits = driver.limits
    body = await bodies.read(request, limits.request_mb, "limits.request_mb")
    packed = "msgpack" in headers.get(_CONTENT_TYPE, "").lower()
    payload = (bodies.from_msgpack if packed else bodies.from_json)(body, limits.nesting)
    call = _call(headers, function, payload)
    call.token = pending = driver.expect_reply()
    api.admission.admit(call)
    reply = await pending
    total_ms = 1000 * (perf_counter() - start)
    status = reply.problem.status if reply.problem else 200
    api.meters.count(function, status, reply.hops, total_ms)
    if call.trace:
        text = "answered %r with %d from %r in %.2f ms"
        log.info(text, function, status, reply.node, total_ms, extra=traced(call.trace))
    accept = headers.get(_ACCEPT, "")
    return _response(reply, MSGPACK in accept or (packed and JSON not in accept), total_ms)


def _call(headers: CIMultiDictProxy[str], function: str, payload: bytes) -> Invoke:
    call = Invoke(None, function, payload)
    if text := headers.get(_BOOKMARK):
        try:
            call.bookmark = bookmark.decode(text)
        except ValueError as error:
            raise refusal("bad-request", f"Leafward-Bookmark: {error}") from error
    if text := headers.get(_CONSISTENCY):
        if text.lower() != "latest":
            raise refusal("bad-request", "Leafward-Consistency is `latest`, or left out")
        call.latest = True
    if (text := headers.get(_IDEMPOTENCY_KEY)) is not None:
        if not _KEY_FORM.fullmatch(text):
            raise refusal("bad-request", "an Idempotency-Key is 1 to 255 characters of text")
        call.idempotency_key = text
    # Trace Context has a malformed header ignored, not refused.
    if (text := headers.get(_TRACEPARENT)) and (trace := _TRACE_FORM.match(text)):
        call.trace = trace[0]
    return call


def _response(reply: Reply, packed: bool, total_ms: float) -> StreamResponse:
    fields = {
        "Leafward-Node": _header_text(reply.node),
        "Leafward-Hops": str(reply.hops),
        "Server-Timing": f"run;dur={reply.run_ms:.3f}, total;dur={total_ms:.3f}",
    }
    if reply.bookmark is not None:
        fields["Leafward-Bookmark"] = bookmark.encode(reply.bookmark)
    if reply.problem is None:
        if packed:
            return QuickResponse(MSGPACK, fields, reply.body)
        try:
            return QuickResponse(JSON, fields, bodies.to_json(reply.body))
        except (ValueError, RecursionError):
            pass
    response = problem_response(reply.problem or _NO_JSON)
    response.headers.update(fields)
    return response


@lru_cache(maxsize=1024)
def _header_text(name: str) -> str:
    """Percent-encoded where a header could not carry it, as with a space at either end."""
    return re.sub("^ | $", "%20", quote(name, safe=_PRINTABLE))


ROUTES = [Route("POST", "/invoke/{function}", "client", invoke)]
