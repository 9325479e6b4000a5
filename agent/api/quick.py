"""A response that is formatted in one piece and sent in one write.

aiohttp's own weighs cookies, compression and chunking for each reply, which was a fifth of the
cost of a read.
"""

import time
from email.utils import formatdate
from functools import lru_cache

from aiohttp import HttpVersion11
from aiohttp.web import BaseRequest, StreamResponse


class QuickResponse(StreamResponse):
    """Always a 200. `fields` are not checked: they must be ASCII with no line break."""

    def __init__(self, content_type: str, fields: dict[str, str], content: bytes) -> None:
        super().__init__()
        self._fields = fields
        self._media_type = content_type
        self._content = content
        self._reusable = False

    @property
    def keep_alive(self) -> bool:
        return self._reusable

    async def prepare(self, request: BaseRequest) -> None:
        self._reusable = request.keep_alive
        head = (
            f"HTTP/1.1 200 OK\r\nDate: {_date(int(time.time()))}\r\n"
            f"Content-Type: {self._media_type}\r\nContent-Length: {len(self._content)}\r\n"
        )
        for name, value in self._fields.items():
            head += f"{name}: {value}\r\n"
        if headers := self.headers:
            head += "".join(f"{name}: {value}\r\n" for name, value in headers.items())
        if not self._reusable:
            head += "Connection: close\r\n"
        elif request.version != HttpVersion11:
            head += "Connection: keep-alive\r\n"
        await request.writer.write_eof(f"{head}\r\n".encode(errors="replace") + self._content)

    async def write_eof(self, data: bytes = b"") -> None:
        """`prepare` has sent it all."""


@lru_cache(maxsize=1)
def _date(second: int) -> str:
    return formatdate(second, usegmt=True)
