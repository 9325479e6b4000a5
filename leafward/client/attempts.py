"""One call's attempts: what to send where, and whether it is safe and useful to try again."""

import random
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple
from urllib.parse import urlencode

from leafward.client.marks import NONE, Marks
from leafward.client.reply import CallError, Reply, Response, read
from leafward.client.session import Session
from leafward.errors import InputError
from leafward.partitions import fault_in, invoke_path
from leafward.problems import STATUSES
from leafward.values import pack
from leafward.web import FRAMING, MSGPACK, Request, check_header, type_of_packed

FIRST_PAUSE_S = 0.1
LONGEST_PAUSE_S = 2.0

_PASSING = {"no-connection", "no-answer"} | {
    kind for kind, status in STATUSES.items() if status in (429, 503, 504)
}
_GATEWAY_STATUSES = (429, 502, 503, 504)


class Attempt(NamedTuple):
    pause_s: float
    """To wait first."""
    url: str
    path: str
    headers: dict[str, str]
    body: bytes
    marks: Marks
    method: str


def may_retry(error: CallError, *, has_key: bool) -> bool:
    """A handler's own refusal is final, whatever status it chose."""
    is_gateway = error.kind == "bad-reply" and error.status in _GATEWAY_STATUSES
    return (error.kind in _PASSING or is_gateway) and (error.outcome == "not-applied" or has_key)


class Attempts:
    def __init__(
        self,
        session: Session,
        function: str,
        request: Any,
        partition: str | None,
        latest: bool,
        idempotency_key: str | None,
        traceparent: str | None,
    ) -> None:
        if partition is not None and (fault := fault_in(partition)):
            raise InputError(fault)
        self._session = session
        self._partition = partition
        # Packed once, since a key holds only for the very same bytes.
        self._method, query, own, self._body = _parts(request)
        self._path = invoke_path(function, partition) + query
        self._headers = own | session.headers | _headers(latest, idempotency_key, traceparent)
        self._has_key = idempotency_key is not None
        self._retries = session.retries
        self._tried: set[str] = set()
        self._pause_s = FIRST_PAUSE_S
        self._asked_s = 0.0
        self._in_doubt = False

    def next(self) -> Attempt:
        """Another node is tried at once, and the same one only after a pause."""
        url, pause_s = self._session.choose(), 0.0
        if url in self._tried:
            pause_s = self._asked_s + random.uniform(0.5, 1) * self._pause_s
            self._pause_s = min(2 * self._pause_s, LONGEST_PAUSE_S)
        self._tried.add(url)
        marks, text = self._session.memory.recall(self._partition)
        headers = self._headers if marks == NONE else self._headers | {"Leafward-Bookmark": text}
        return Attempt(pause_s, url, self._path, headers, self._body, marks, self._method)

    def settle(self, attempt: Attempt, result: Response | CallError) -> Reply | None:
        """The reply, or None to try again. Raises the error that ends the call."""
        headers: Mapping[str, str] = result.headers if isinstance(result, Response) else {}
        answer = read(attempt.url, result, self._method) if isinstance(result, Response) else result
        if isinstance(answer, CallError) and answer.kind == "write-lost":
            # Kept, it would fail every call for ever. The caller hears of the loss by this error.
            self._session.memory.learn(self._partition, attempt.marks, NONE)
        elif text := headers.get("leafward-bookmark"):
            self._learn(attempt, text)
        if isinstance(answer, Reply):
            return answer
        self._asked_s = _retry_after_s(headers.get("retry-after", ""))
        self._judge(attempt.url, answer)
        return None

    def _learn(self, attempt: Attempt, text: str) -> None:
        try:
            self._session.memory.learn(self._partition, attempt.marks, Marks.parse(text))
        except ValueError:
            detail = f"{attempt.url} sent a bookmark that this client cannot read: upgrade leafward"
            raise CallError(0, "bad-reply", detail, "unknown") from None

    def _judge(self, url: str, error: CallError) -> None:
        if may_retry(error, has_key=True):
            self._session.shun(url)
        self._in_doubt |= error.outcome == "unknown"
        if self._retries > 0 and may_retry(error, has_key=self._has_key):
            self._retries -= 1
            return
        # That the last attempt did nothing says nothing of an earlier one.
        outcome = "unknown" if self._in_doubt else error.outcome
        raise CallError(error.status, error.kind, error.detail, outcome, error.node)


def _parts(request: Any) -> tuple[str, str, dict[str, str], bytes]:
    """The method, the query, the request's own headers and the body."""
    if not isinstance(request, Request):
        return "POST", "", {"Content-Type": type_of_packed(request)}, pack(request)
    headers = {name.title(): ", ".join(request.headers.getall(name)) for name in request.headers}
    for name, text in headers.items():
        check_header(name, text)
        if name.lower() in FRAMING:
            raise InputError(f"the header {name} is the client's to set")
    query = f"?{urlencode([*request.query.items()])}" if request.query else ""
    return request.method, query, headers, request.body


def _headers(latest: bool, idempotency_key: str | None, traceparent: str | None) -> dict[str, str]:
    headers = {"Accept": MSGPACK, "Accept-Encoding": "identity"}
    if latest:
        headers["Leafward-Consistency"] = "latest"
    for name, text in (("Idempotency-Key", idempotency_key), ("traceparent", traceparent)):
        if text is not None:
            # HTTP drops the spaces around a value, which would make two keys one.
            is_line = isinstance(text, str) and text.isprintable() and text == text.strip()
            if not (is_line and 1 <= len(text) <= 255):
                raise InputError(f"{name} is 1 to 255 printable characters, with no outer spaces")
            headers[name] = text
    return headers


def _retry_after_s(text: str) -> float:
    with suppress(ValueError):
        return min(max(int(text), 0), LONGEST_PAUSE_S)
    return 0.0
