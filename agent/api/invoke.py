"""POST /invoke/{function}, and /invoke/{function}/{partition}."""

import asyncio
import re
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache, partial
from time import perf_counter
from urllib.parse import quote

from aiohttp.web import BaseRequest, StreamResponse
from multidict import istr

from agent.api import bodies
from agent.api.admission import LONGEST_WAIT_S, Admission
from agent.api.bodies import JSON, MSGPACK
from agent.api.metrics import Meters
from agent.api.quick import Answer, QuickResponse
from agent.api.readiness import Readiness
from agent.api.routing import Headers, Route, problem_response, refusal
from agent.core import bookmark
from agent.core.effects import Reply
from agent.core.events import Invoke
from agent.driver import Driver, settle
from agent.logs import log, traced
from leafward.model import MB
from leafward.partitions import fault_in
from leafward.problems import problem

Respond = Callable[[Answer], None]

_BODY_LIMIT = "limits.request_mb"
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


@dataclass(slots=True)
class Door:
    """Where the calls of this node's own clients come in, or are turned away."""

    driver: Driver
    readiness: Readiness
    admission: Admission
    meters: Meters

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

    def enter(
        self, function: str, partition: str | None, headers: Headers, body: bytes, respond: Respond
    ) -> None:
        """Raises ProblemError, or else calls `respond` once, perhaps before it returns."""
        start, limits = perf_counter(), self.driver.limits
        if len(body) > limits.request_mb * MB:
            raise bodies.too_large(limits.request_mb, _BODY_LIMIT)
        packed = "msgpack" in headers.get(_CONTENT_TYPE, "").lower()
        payload = (bodies.from_msgpack if packed else bodies.from_json)(body, limits.nesting)
        call = _call(headers, function, payload)
        if accept := headers.get(_ACCEPT):
            packed = MSGPACK in accept or (packed and JSON not in accept)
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
        status = reply.problem.status if reply.problem else 200
        self.meters.count(function, status, reply.hops, total_ms)
        if trace:
            text = "answered %r with %d from %r in %.2f ms"
            log.info(text, function, status, reply.node, total_ms, extra=traced(trace))
        respond(_answer(reply, packed, total_ms))


async def invoke(
    door: Door, request: BaseRequest, function: str, partition: str | None = None
) -> StreamResponse:
    """For a call that is not plain enough for the `Lane`."""
    door.check(function, partition)
    body = await bodies.read(request, door.driver.limits.request_mb, _BODY_LIMIT)
    pending = asyncio.get_running_loop().create_future()
    door.enter(function, partition, request.headers, body, partial(settle, pending))
    return QuickResponse(await pending)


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
        if packed:
            return Answer("200 OK", f"Content-Type: {MSGPACK}\r\n{fields}", reply.body)
        try:
            return Answer("200 OK", f"Content-Type: {JSON}\r\n{fields}", bodies.to_json(reply.body))
        except (ValueError, RecursionError):
            pass
    return Answer.of(problem_response(reply.problem or _NO_JSON), fields)


@lru_cache(maxsize=1024)
def _header_text(name: str) -> str:
    """Percent-encoded where a header could not carry it, as with a space at either end."""
    return re.sub("^ | $", "%20", quote(name, safe=_PRINTABLE))


ROUTES = [
    Route("POST", "/invoke/{function}/{partition}", "client", invoke),
    Route("POST", "/invoke/{function}", "client", invoke),
]
