"""Between the bodies of requests and replies, and the packed values inside a tree."""

import asyncio
import re
import sys
import zlib
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import lru_cache
from typing import Any, TypeVar

import msgspec
from aiohttp.web import BaseRequest, RequestPayloadError

from agent.api.routing import ProblemError, refusal
from agent.unicode import as_utf8
from leafward.model import MB
from leafward.values import nests_deeper, pack, unpack
from leafward.web import JSON, MSGPACK

_SILENCE_S = 30.0
_NULL = pack(None)
_GZIP = 16 + zlib.MAX_WBITS
_MOST_MEMBERS = 64
"""How many gzip files a body may join end to end. Each costs a copy of all that follows it."""
_QUALITY = re.compile(r";\s*q\s*=([^;]*)")

_decode_json = msgspec.json.Decoder().decode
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


def inflate(body: bytes, limit_mb: float, limit: str) -> bytes:
    """A gzip body. It never makes more than one byte past the limit."""
    most, plain = int(limit_mb * MB), b""
    for _ in range(_MOST_MEMBERS):
        member = zlib.decompressobj(_GZIP)
        try:
            plain += member.decompress(body, most + 1 - len(plain))
        except zlib.error as error:
            raise refusal("bad-request", f"the body is not gzip: {error}") from error
        if len(plain) > most:
            raise refusal("too-large", f"the body inflates to over {limit} ({limit_mb:g})")
        if not member.eof:
            raise refusal("bad-request", "the body is not gzip: it ends too soon")
        if not (body := member.unused_data):
            return plain
    raise refusal("bad-request", f"the body is more than {_MOST_MEMBERS} gzip files")


@lru_cache(maxsize=256)
def wants_msgpack(accept: str, sent_msgpack: bool) -> bool | None:
    """None if `Accept` refuses JSON and msgpack alike. One that names neither has no say."""
    qualities = {}
    for item in accept.lower().split(","):
        qualities[kind := item.partition(";")[0].strip()] = 1.0
        if given := _QUALITY.search(item):
            with suppress(ValueError):
                qualities[kind] = float(given[1])

    def rank(kind: str) -> tuple[float, bool]:
        ranges = (each for each in (kind, "application/*", "*/*") if each in qualities)
        return qualities.get(next(ranges, ""), sys.float_info.min), kind in qualities

    as_json, as_msgpack = rank(JSON), rank(MSGPACK)
    if as_json[0] <= 0 and as_msgpack[0] <= 0:
        return None
    return (sent_msgpack or MSGPACK in qualities) if as_json == as_msgpack else as_msgpack > as_json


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


def _broke_off() -> ProblemError:
    return refusal("bad-request", "the body broke off, or stalled")


def _too_deep(nesting: int) -> ProblemError:
    return refusal("too-large", f"the body is nested deeper than limits.nesting ({nesting})")
