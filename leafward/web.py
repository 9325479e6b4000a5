"""What a function with `http: true` takes and returns, and their form inside a tree.

Each is packed behind a byte with which no msgpack value starts. So the core carries them as it does
any payload or reply, and no client can pass a value off as one.
"""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any
from urllib.parse import parse_qsl

import msgspec
from multidict import CIMultiDict, MultiDict

from leafward.errors import Reject
from leafward.jsonform import to_json
from leafward.model import Function
from leafward.values import pack, unpack

Fields = Mapping[str, Any] | Iterable[tuple[str, Any]]

JSON = "application/json"
MSGPACK = "application/msgpack"
BYTES = "application/octet-stream"
BYTES_VALUE = f"{MSGPACK}; value=bytes"
"""How a client, which cannot tell what kind of function it calls, says that it sends only bytes."""
RESPONSE_HEADER = "Leafward-Response"
"""Tells a handler's own response, whose changes apply, from a value and from a problem."""
MARK = b"\xc1"
FRAMING = frozenset(
    {"connection", "content-length", "expect", "keep-alive", "proxy-connection", "te"}
    | {"trailer", "transfer-encoding", "upgrade"}
)
"""Headers that belong to one connection, and not to the message."""
NO_BODY = (204, 205, 304)

# What Python's own HTTP client, and a proxy as it comes, can be relied on to read.
_MOST_HEADERS = 64
_MOST_HEADER_BYTES = 16_000
_NAME = re.compile(r"[\w!#$%&'*+.^`|~-]+", re.ASCII)
_NOT_IN_A_LINE = re.compile(r"[\x00-\x08\x0a-\x1f\x7f\ud800-\udfff]")


class _MalformedError(Reject, ValueError):
    """Left uncaught, it is the caller's mistake and not the handler's."""


class _Message:
    __slots__ = ("body", "headers")

    def __init__(self, body: Any, headers: Fields | None) -> None:
        self.body, kind = _content(body)
        self.headers = CIMultiDict(_pairs(headers))
        if kind is not None:
            self.headers.setdefault("Content-Type", kind)

    def json(self) -> Any:
        """The body's value: JSON, or msgpack if its type says so. An empty body is None."""
        is_packed = "msgpack" in self.headers.get("Content-Type", "").lower()
        try:
            if is_packed and self.body:
                return unpack(self.body)
            text = self.body.removeprefix(b"\xef\xbb\xbf")
            return msgspec.json.decode(text) if text.strip() else None
        except (ValueError, RecursionError) as error:
            form = "msgpack" if is_packed else "JSON"
            raise self._malformed(f"the body is not {form}: {error}") from error

    def _malformed(self, detail: str) -> Exception:
        return ValueError(detail)


class Request(_Message):
    """The `request` of a function with `http: true`. Tests and clients may make one too."""

    __slots__ = ("method", "query")

    def __init__(
        self,
        body: Any = None,
        *,
        method: str = "POST",
        query: Fields | str | None = None,
        headers: Fields | None = None,
    ) -> None:
        super().__init__(body, headers)
        self.method = method.upper()
        if self.method not in ("GET", "HEAD", "POST"):
            raise ValueError(f"a function takes POST, GET or HEAD, not {method!r}")
        if isinstance(query, str):
            query = parse_qsl(query, keep_blank_values=True)
        self.query = MultiDict(_pairs(query))

    def __repr__(self) -> str:
        return f"<Request {self.method}, {len(self.body)} bytes>"

    def _malformed(self, detail: str) -> Exception:
        return _MalformedError(400, detail)


class Response(_Message):
    """What a function with `http: true` may return. Its changes apply whatever the status."""

    __slots__ = ("status",)

    def __init__(self, body: Any = None, status: int = 200, headers: Fields | None = None) -> None:
        """Bytes are sent as they are, text as UTF-8, and any other value as JSON."""
        super().__init__(body, headers)
        self.status = status
        self._check()

    def __repr__(self) -> str:
        return f"<Response {self.status}, {len(self.body)} bytes>"

    def _check(self) -> None:
        if not (isinstance(self.status, int) and 200 <= self.status <= 599):
            raise ValueError(f"a Response has a status from 200 to 599, not {self.status!r}")
        if self.body and self.status in NO_BODY:
            raise ValueError(f"a Response with status {self.status} has no body")
        size = 0
        for name, text in self.headers.items():
            check_header(name, text)
            if (lower := name.lower()) in FRAMING or lower == "date" or lower[:9] == "leafward-":
                raise ValueError(f"the header {name} is the node's to set, and not a handler's")
            size += len(name) + len(text.encode())
        if len(self.headers) > _MOST_HEADERS or size > _MOST_HEADER_BYTES:
            most = f"{_MOST_HEADERS} headers, of {_MOST_HEADER_BYTES:,} bytes in all"
            raise ValueError(f"a Response has at most {most}")


def check_header(name: str, text: str) -> None:
    """Raises ValueError for what would not stay one line of a message's head."""
    if not _NAME.fullmatch(name):
        raise ValueError(f"{name[:60]!r} cannot be the name of a header")
    if _NOT_IN_A_LINE.search(text):
        raise ValueError(f"the header {name} holds a line break, or another control character")


def header_text(raw: bytes) -> str:
    """HTTP names no encoding for a header. Most send UTF-8, and browsers send Latin-1."""
    with suppress(UnicodeDecodeError):
        return raw.decode()
    return raw.decode("latin-1")


def type_of_packed(value: Any) -> str:
    """The `Content-Type` under which a client sends a value."""
    return BYTES_VALUE if isinstance(value, bytes | bytearray | memoryview) else MSGPACK


def pack_request(request: Request) -> bytes:
    headers = pack([(name.lower(), text) for name, text in request.headers.items()])
    rest = pack((request.method, [*request.query.items()], request.body))
    return b"".join((MARK, len(headers).to_bytes(4), headers, rest))


def essence(payload: bytes) -> bytes:
    """What a retry must repeat. Its headers may differ, as by a date or a proxy's request id."""
    return payload[5 + int.from_bytes(payload[1:5]) :] if payload[:1] == MARK else payload


def request_for(function: Function, payload: bytes) -> Any:
    """A handler's second argument.

    A sent call or a simulated client has only a value to give. That arrives as it would from a
    `Client`: bytes as the body, and anything else in msgpack.
    """
    if not function.http:
        return unpack(payload)
    if payload[:1] == MARK:
        rest = essence(payload)
        method, query, body = unpack(rest)
        request = Request(body, method=method, query=query)
        request.headers = CIMultiDict(unpack(payload[5 : -len(rest)]))
        return request
    if isinstance(value := unpack(payload), bytes):
        return Request(value)
    return Request(payload, headers={"content-type": MSGPACK})


def pack_reply(function: Function, result: Any) -> bytes:
    """Raises TypeError or ValueError."""
    if not isinstance(result, Response):
        return pack(result)
    if not function.http:
        raise TypeError("only a function with `http: true` can return a Response")
    # Made anew, and so checked again, since the handler may have changed it.
    final = Response(result.body, result.status, result.headers)
    return MARK + pack((final.body, final.status, [*final.headers.items()]))


def unpack_reply(packed: bytes) -> Any:
    return Response(*unpack(packed[1:])) if packed[:1] == MARK else unpack(packed)


def status_of(packed: bytes) -> int:
    """Of a call whose handler returned."""
    return int(unpack(packed[1:])[1]) if packed[:1] == MARK else 200


def _content(body: Any) -> tuple[bytes, str | None]:
    if body is None:
        return b"", None
    if isinstance(body, bytes | bytearray | memoryview):
        return bytes(body), BYTES if body else None
    if isinstance(body, str):
        return body.encode(), "text/plain; charset=utf-8"
    return to_json(pack(body)), JSON


def _pairs(fields: Fields | None) -> list[tuple[str, str]]:
    pairs = []
    for name, value in fields.items() if isinstance(fields, Mapping) else fields or ():
        if not (isinstance(name, str) and isinstance(value, str | int | float)):
            kind = type(value).__name__
            raise TypeError(f"{name!r} needs text or a number for its value, not a {kind}")
        pairs.append((str(name), str(value)))
    return pairs
