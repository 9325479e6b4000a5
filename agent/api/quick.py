"""The reply to a call, which is formatted in one piece and sent in one write.

aiohttp's own weighs cookies, compression and chunking for each reply, which was a fifth of the
cost of a read.
"""

import time
from collections.abc import Mapping
from functools import lru_cache
from typing import Self
from wsgiref.handlers import format_date_time

from aiohttp import HttpVersion11
from aiohttp.web import BaseRequest, Response, StreamResponse
from msgspec import Struct


class Answer(Struct):
    status: str
    """As in `200 OK`."""
    fields: str
    """Whole lines of the head. They are not checked."""
    content: bytes
    has_length: bool = True

    @classmethod
    def of(cls, response: Response, fields: str = "") -> Self:
        assert isinstance(response.body, bytes)
        status = f"{response.status} {response.reason}"
        return cls(status, _lines(response.headers) + fields, response.body)

    def head(self) -> bytes:
        length = f"Content-Length: {len(self.content)}\r\n" if self.has_length else ""
        return (
            f"HTTP/1.1 {self.status}\r\nDate: {_date(int(time.time()))}\r\n"
            f"{length}{self.fields}\r\n"
        ).encode(errors="replace")


class QuickResponse(StreamResponse):
    """An `Answer`, for a request that aiohttp has read."""

    def __init__(self, answer: Answer) -> None:
        super().__init__()
        self._answer = answer
        self._reusable = False

    @property
    def keep_alive(self) -> bool:
        return self._reusable

    async def prepare(self, request: BaseRequest) -> None:
        self._reusable, answer = request.keep_alive, self._answer
        if self.headers:
            answer.fields += _lines(self.headers)
        if not self._reusable:
            answer.fields += "Connection: close\r\n"
        elif request.version != HttpVersion11:
            answer.fields += "Connection: keep-alive\r\n"
        content = b"" if request.method == "HEAD" else answer.content
        await request.writer.write_eof(answer.head() + content)

    async def write_eof(self, data: bytes = b"") -> None:
        """`prepare` has sent it all."""


def _lines(headers: Mapping[str, str]) -> str:
    return "".join(f"{name}: {value}\r\n" for name, value in headers.items())


_date = lru_cache(maxsize=1)(format_date_time)
