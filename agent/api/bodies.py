"""Between the bodies of requests and replies, and the packed values inside a tree."""

import asyncio
import json
from base64 import b64encode
from collections.abc import AsyncGenerator
from contextlib import aclosing
from typing import Any, TypeVar

import msgspec
from aiohttp.web import BaseRequest, RequestPayloadError

from agent.api.routing import ProblemError, refusal
from agent.unicode import as_utf8
from leafward.model import MB
from leafward.values import nests_deeper, pack, unpack

JSON = "application/json"
MSGPACK = "application/msgpack"

_SILENCE_S = 30.0
_NULL = pack(None)

_decode_json = msgspec.json.Decoder().decode
_encode_json = msgspec.json.Encoder().encode
_encode_msgpack = msgspec.msgpack.Encoder().encode

T = TypeVar("T")


async def read(request: BaseRequest, limit_mb: float, limit: str) -> bytes:
    """`limit` names the limit in the refusal."""
    content, most = request.content, limit_mb * MB
    try:
        if content.is_eof():
            body = content.read_nowait()
            if len(body) <= most:
                return body
        elif (request.content_length or 0) <= most:
            body = await _stream(request, most)
            if len(body) <= most:
                return body
    except (RequestPayloadError, OSError) as error:
        raise _broke_off() from error
    raise too_large(limit_mb, limit)


def too_large(limit_mb: float, limit: str) -> ProblemError:
    return refusal("too-large", f"the body is over {limit} ({limit_mb:g})")


async def pieces(request: BaseRequest) -> AsyncGenerator[bytes, None]:
    """A body of any size, as it arrives."""
    try:
        if request.headers.get("Expect", "").lower() == "100-continue":
            await request.writer.write(b"HTTP/1.1 100 Continue\r\n\r\n")
            request.writer.output_size = 0
        while not request.content.at_eof():
            async with asyncio.timeout(_SILENCE_S):
                piece = await request.content.readany()
            yield piece
    except (RequestPayloadError, OSError) as error:
        raise _broke_off() from error


async def _stream(request: BaseRequest, most: float) -> bytes:
    body = bytearray()
    async with aclosing(pieces(request)) as arriving:
        async for piece in arriving:
            body += piece
            if len(body) > most:
                break
    return bytes(body)


def parse(body: bytes, shape: type[T]) -> T:
    """An operator's JSON. An empty body leaves every default."""
    try:
        return msgspec.json.decode(body or b"{}", type=shape)
    except (ValueError, RecursionError) as error:
        raise refusal("bad-request", f"bad body: {error}") from error


def parse_msgpack(body: bytes, shape: Any) -> Any:
    try:
        return msgspec.msgpack.decode(body, type=shape)
    except (ValueError, TypeError, OverflowError, RecursionError) as error:
        raise refusal("bad-request", f"bad body: {error}") from error


def from_json(body: bytes, nesting: int) -> bytes:
    try:
        value = _decode_json(body)
    except RecursionError as error:
        raise _too_deep(nesting) from error
    except ValueError as error:
        if (recoded := as_utf8(body)) != body and as_utf8(recoded) == recoded:
            return from_json(recoded, nesting)
        if not body.strip():
            return _NULL
        raise refusal("bad-request", f"the body is not JSON: {error}") from error
    many_brackets = len(body) > nesting and body.count(b"[") + body.count(b"{") > nesting
    if many_brackets and nests_deeper(value, nesting):
        raise _too_deep(nesting)
    try:
        return _encode_msgpack(value)
    except OverflowError:
        return pack(value)


def from_msgpack(body: bytes, nesting: int) -> bytes:
    if not body:
        return _NULL
    try:
        value = unpack(body)
    except ValueError as error:
        raise refusal("bad-request", f"the body is not msgpack: {error}") from error
    if len(body) > nesting and nests_deeper(value, nesting):
        raise _too_deep(nesting)
    return body


def to_json(packed: bytes) -> bytes:
    """Raises ValueError for an integer with more digits than Python will print."""
    try:
        return _encode_json(_decode_plain(packed))
    except (TypeError, ValueError):
        return _encode_json(jsonable(unpack(packed)))


def jsonable(value: Any) -> Any:
    """Sets become sorted arrays, and keys that JSON has no place for become their JSON text."""
    if isinstance(value, dict):
        return {_key(key): jsonable(item) for key, item in value.items()}
    if isinstance(value, set | frozenset):
        return sorted(value, key=_member_order)
    if isinstance(value, list | tuple):
        return [jsonable(item) for item in value]
    if value is None or isinstance(value, str | bytes | int | float):
        return value
    return str(value)


def _key(key: Any) -> str:
    if isinstance(key, bytes):
        return b64encode(key).decode()
    return key if isinstance(key, str) else json.dumps(jsonable(key), default=_key)


def _member_order(member: Any) -> tuple[int, Any]:
    if isinstance(member, int | float):
        return 0, member
    return (1, member) if isinstance(member, str) else (2, repr(member))


def _no_extension(code: int, data: memoryview) -> Any:
    raise ValueError("a set or a large integer, which `unpack` knows")


_decode_plain = msgspec.msgpack.Decoder(ext_hook=_no_extension).decode


def _broke_off() -> ProblemError:
    return refusal("bad-request", "the body broke off, or stalled")


def _too_deep(nesting: int) -> ProblemError:
    return refusal("too-large", f"the body is nested deeper than limits.nesting ({nesting})")
