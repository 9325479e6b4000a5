"""What a call comes back with: a `Reply` or a `CallError`."""

import json
import ssl
from collections.abc import Iterable
from typing import Any, Literal, NamedTuple
from urllib.parse import unquote

from msgspec import Struct
from multidict import CIMultiDict

from leafward import web
from leafward.errors import LeafwardError
from leafward.values import unpack

_URN = "urn:leafward:"

Outcome = Literal["not-applied", "unknown"]


class Reply(Struct, frozen=True):
    value: Any
    """What the handler returned."""
    node: str
    """Where it ran."""
    hops: int


class CallError(LeafwardError):
    """A call failed. With `outcome` "unknown" it may have taken effect all the same."""

    def __init__(
        self, status: int, kind: str, detail: str, outcome: Outcome, node: str | None = None
    ) -> None:
        super().__init__(status, kind, detail, outcome, node)
        self.status = status
        """0 if no answer came."""
        self.kind = kind
        self.detail = detail
        self.outcome = outcome
        self.node = node

    def __str__(self) -> str:
        cause = f"{self.status} {self.kind}" if self.status else self.kind
        doubt = " (the call may have taken effect)" if self.outcome == "unknown" else ""
        return f"{cause}: {self.detail}{doubt}"


class Response(NamedTuple):
    status: int
    headers: CIMultiDict[str]
    body: bytes


def fields(raw: Iterable[tuple[bytes, bytes]]) -> CIMultiDict[str]:
    return CIMultiDict((name.decode("latin-1"), web.header_text(text)) for name, text in raw)


def read(url: str, response: Response, method: str = "POST") -> Reply | CallError:
    status, headers, body = response
    node = unquote(headers["leafward-node"]) if "leafward-node" in headers else None
    try:
        if node is not None and web.RESPONSE_HEADER in headers:
            own = web.Response(body, status)
            own.headers = headers
            return Reply(own, node, int(headers["leafward-hops"]))
        if status == 200 and node is not None:
            value = None if method == "HEAD" else unpack(body)
            return Reply(value, node, int(headers["leafward-hops"]))
        problem = json.loads(body)
        if problem["type"].startswith(_URN):
            outcome: Outcome = "not-applied" if problem["outcome"] == "not-applied" else "unknown"
            kind = problem["type"].removeprefix(_URN)
            return CallError(status, kind, problem["detail"], outcome, node)
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        pass
    # A proxy, perhaps, which may have passed the call on before it gave up.
    detail = f"{url} did not answer as a node does: {body[:200]!r}"
    return CallError(status, "bad-reply", detail, "unknown")


def unsent(url: str, error: BaseException) -> CallError:
    """No connection was made, so no node has seen the call."""
    kind = "tls-failed" if isinstance(error, ssl.SSLError) else "no-connection"
    return CallError(0, kind, f"cannot connect to {url}: {_words(error)}", "not-applied")


def unanswered(url: str, error: BaseException) -> CallError:
    return CallError(0, "no-answer", f"{url} gave no answer: {_words(error)}", "unknown")


def _words(error: BaseException) -> str:
    return "timed out" if isinstance(error, TimeoutError) else str(error) or type(error).__name__
