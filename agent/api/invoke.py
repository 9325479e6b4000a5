"""/invoke/{function}, and /invoke/{function}/{partition}."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from time import perf_counter
from urllib.parse import quote

from aiohttp.web import BaseRequest, StreamResponse
from multidict import CIMultiDictProxy, istr

from agent.api import bodies, plain_http
from agent.api.access import Hosts
from agent.api.admission import LONGEST_WAIT_S, Admission
from agent.api.metrics import Meters
from agent.api.quick import Answer, QuickResponse
from agent.api.readiness import Readiness
from agent.api.routing import Headers, MethodError, ProblemError, Route, problem_response, refusal
from agent.core import bookmark
from agent.core.effects import Reply
from agent.core.events import Invoke
from agent.driver import Driver, settle
from agent.logs import log, traced
from leafward.jsonform import to_json
from leafward.model import MB
from leafward.partitions import fault_in
from leafward.problems import Problem, problem
from leafward.web import BYTES_VALUE, JSON, MARK, MSGPACK, unpack_reply

Respond = Callable[[Answer], None]

_BODY_LIMIT = "limits.request_mb"
_OK = "200 OK"
_ACCEPT = istr("Accept")
_BOOKMARK = istr("Leafward-Bookmark")
_CONSISTENCY = istr("Leafward-Consistency")
_CONTENT_ENCODING = istr("Content-Encoding")
_CONTENT_TYPE = istr("Content-Type")
_IDEMPOTENCY_KEY = istr("Idempotency-Key")
_TRACEPARENT = istr("traceparent")

_KEY_FORM = re.compile(r"[^\x00-\x1f\ud800-\udfff]{1,255}")
_QUOTED = re.compile(r'"((?:[^"\\]|\\["\\])*)"')
_TRACE_FORM = re.compile(
    r"(?!ff)[0-9a-f]{2}-(?!0{32})[0-9a-f]{32}-(?!0{16})[0-9a-f]{16}-[0-9a-f]{2}(?=$|-)"
)
_NO_JSON = problem(
    "handler-failed",
    f"the call ran, but its reply has no JSON form: accept {MSGPACK}",
    unknown=True,
)
_NO_FORM = Problem(406, "not-acceptable", f"Accept refuses both {JSON} and {MSGPACK}")
_PRINTABLE = "".join(map(chr, range(32, 127))).replace("%", "")


@dataclass(slots=True)
class Door:
    """Where the calls of this node's own clients come in, or are turned away."""

    driver: Driver
    readiness: Readiness
    admission: Admission
    meters: Meters
    hosts: Hosts

    def check(self, function: str, partition: str | None) -> None:
        """Before the body is read, so that a refusal costs as little as it can."""
        driver = self.driver
        # A node that restarted during a cut is not ready, but may serve what it holds.
        if self.readiness.stopping or driver.core.catalogue.deployed is None:
            self.readiness.check()
        if function not in driver.functions:
            raise refusal("not-found", f"there is no function {function[:200]!r}")
        if partition is not None and (fault := fault_in(partition)):
            raise refusal("bad-request", fault)
        if len(driver.awaited) >= driver.limits.calls_in_flight:
            limit = f"limits.calls_in_flight ({driver.limits.calls_in_flight})"
        elif self.admission.is_behind():
            limit = f"its limit on waiting for the processor ({LONGEST_WAIT_S:g} s)"
        else:
            return
        self.meters.shed += 1
        raise refusal("overloaded", f"node {driver.node.name!r} is at {limit}")

    def check_method(self, function: str, method: str) -> None:
        """Refuse a method other than POST, unless it is a GET or HEAD of a reader with `http`."""
        profile = self.driver.core.catalogue.profile(function)
        if profile is None or not profile.function.http:
            raise MethodError("POST", f": function {function!r} does not have `http: true`")
        if profile.writer:
            raise MethodError("POST", f": function {function!r} writes")
        if method not in ("GET", "HEAD"):
            raise MethodError("GET, HEAD, POST")

    def enter(
        self,
        function: str,
        partition: str | None,
        headers: Headers,
        body: bytes,
        respond: Respond,
        method: str = "POST",
        query: str = "",
    ) -> None:
        """Raises ProblemError, or else calls `respond` once, perhaps before it returns."""
        start, limits = perf_counter(), self.driver.limits
        if len(body) > limits.request_mb * MB:
            raise bodies.too_large(limits.request_mb, _BODY_LIMIT)
        kind = headers.get(_CONTENT_TYPE, "")
        packed = "msgpack" in kind.lower()
        declared = self.driver.core.catalogue.functions.get(function)
        is_http = declared is not None and declared.http
        if is_http and kind != BYTES_VALUE:
            payload = plain_http.payload(method, query, headers, body)
        elif method == "POST":
            payload = (bodies.from_msgpack if packed else bodies.from_json)(body, limits.nesting)
        else:
            raise MethodError("POST")
        call = _call(headers, function, payload)
        if accept := headers.get(_ACCEPT):
            wanted = bodies.wants_msgpack(accept, packed)
            if wanted is None and not is_http:
                raise ProblemError(_NO_FORM)
            packed = bool(wanted)
        call.partition = partition
        call.token = partial(self._leave, function, call.trace, start, packed, respond)
        self.driver.awaited.add(call.token)
        self.admission.admit(call)

    def _leave(
        self,
        function: str,
        trace: str | None,
        start: float,
        packed: bool,
        respond: Respond,
        reply: Reply,
    ) -> None:
        total_ms = 1000 * (perf_counter() - start)
        answer = _answer(reply, packed, total_ms)
        status = 200 if answer.status is _OK else int(answer.status[:3])
        self.meters.count(function, status, reply.hops, total_ms)
        if trace:
            text = "answered %r with %d from %r in %.2f ms"
            log.info(text, function, status, reply.node, total_ms, extra=traced(trace))
        respond(answer)


async def invoke(
    door: Door, request: BaseRequest, function: str, partition: str | None = None
) -> StreamResponse:
    """For a call that is not plain enough for the `Lane`."""
    method, headers, limit_mb = request.method, request.headers, door.driver.limits.request_mb
    if method != "POST":
        door.hosts.check(headers)
    door.check(function, partition)
    if method != "POST":
        door.check_method(function, method)
    body = await bodies.read(request, limit_mb, _BODY_LIMIT)
    if body and headers.get(_CONTENT_ENCODING, "").lower() in ("gzip", "x-gzip"):
        body, headers = bodies.inflate(body, limit_mb, _BODY_LIMIT), _without_encoding(headers)
    pending = asyncio.get_running_loop().create_future()
    query = request.rel_url.raw_query_string
    door.enter(function, partition, headers, body, partial(settle, pending), method, query)
    answer = await pending
    if method != "POST":
        answer.fields += "Vary: Accept, Origin\r\n"
    return QuickResponse(answer)


def _without_encoding(headers: CIMultiDictProxy[str]) -> CIMultiDictProxy[str]:
    rest = headers.copy()
    del rest[_CONTENT_ENCODING]
    return CIMultiDictProxy(rest)


def _call(headers: Headers, function: str, payload: bytes) -> Invoke:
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
        if quoted := _QUOTED.fullmatch(text):  # The form that the header's specification has.
            text = re.sub(r"\\(.)", r"\1", quoted[1])
        if not _KEY_FORM.fullmatch(text):
            raise refusal("bad-request", "an Idempotency-Key is 1 to 255 characters of text")
        call.idempotency_key = text
    # Trace Context has a malformed header ignored, not refused.
    if (text := headers.get(_TRACEPARENT)) and (trace := _TRACE_FORM.match(text)):
        call.trace = trace[0]
    return call


def _answer(reply: Reply, packed: bool, total_ms: float) -> Answer:
    queue = f"queue;dur={reply.queue_ms:.3f}, " if reply.queue_ms else ""
    fields = (
        f"Leafward-Node: {_header_text(reply.node)}\r\nLeafward-Hops: {reply.hops}\r\n"
        f"Server-Timing: {queue}run;dur={reply.run_ms:.3f}, total;dur={total_ms:.3f}\r\n"
    )
    if reply.bookmark is not None:
        fields += f"Leafward-Bookmark: {bookmark.encode(reply.bookmark)}\r\n"
    if reply.problem is None:
        if reply.body[:1] == MARK:
            return plain_http.answer(unpack_reply(reply.body), fields)
        if packed:
            return Answer(_OK, f"Content-Type: {MSGPACK}\r\n{fields}", reply.body)
        try:
            return Answer(_OK, f"Content-Type: {JSON}\r\n{fields}", to_json(reply.body))
        except (ValueError, RecursionError):
            pass
    return Answer.of(problem_response(reply.problem or _NO_JSON), fields)


@lru_cache(maxsize=1024)
def _header_text(name: str) -> str:
    """Percent-encoded where a header could not carry it, as with a space at either end."""
    return re.sub("^ | $", "%20", quote(name, safe=_PRINTABLE))


ROUTES = [
    Route("POST, GET, HEAD", "/invoke/{function}/{partition}", "client", invoke),
    Route("POST, GET, HEAD", "/invoke/{function}", "client", invoke),
]
