"""Just enough of an HTTP/1.1 client to call an agent.

The generator shares its machine with the tree, and at thousands of calls a second aiohttp's client
would take a whole core. Here a request is bytes made beforehand, and a reply is timed in the
callback that receives it.
"""

import asyncio
import os
import re
import socket
import ssl
from collections.abc import Callable
from typing import Any, NamedTuple, cast
from urllib.parse import unquote, urlsplit

from leafward.partitions import invoke_path
from leafward.values import pack
from leafward.web import type_of_packed

_STATUS = re.compile(rb"HTTP/1\.[01] (\d{3})")
_HEADERS = re.compile(
    rb"\r\n(content-length|connection|leafward-node|leafward-hops): *([^\r]*)", re.IGNORECASE
)
_QUEUE = re.compile(rb"\r\nServer-Timing: queue;dur=([0-9.]+)", re.IGNORECASE)
_MAX_HEAD = 65_536
_OPEN_S = 5.0


class Reply(NamedTuple):
    status: int
    node: str = ""
    hops: int = 0
    queue_ms: float = 0.0
    cause: str = ""
    """Why there was no reply, when the status is 0."""


OnReply = Callable[[Reply], None]


class Pool:
    """Connections to one node. A call never waits for another: with none idle, it opens one."""

    def __init__(self, url: str, token: str | None, tls: ssl.SSLContext | None) -> None:
        self._url = urlsplit(url)
        self._tls = tls
        self._headers = f"Host: {self._url.netloc}\r\n"
        if token:
            self._headers += f"Authorization: Bearer {token}\r\n"
        self._open: set[_Connection] = set()
        self._idle: dict[_Connection, None] = {}
        self._dialling: set[asyncio.Task[None]] = set()

    def request(self, function: str, payload: Any = None, partition: str | None = None) -> bytes:
        body = pack(payload)
        head = (
            f"POST {invoke_path(function, partition)} HTTP/1.1\r\n{self._headers}"
            f"Content-Type: {type_of_packed(payload)}\r\nContent-Length: {len(body)}\r\n\r\n"
        )
        return head.encode() + body

    async def open(self) -> None:
        """Leave a connection idle, if the node answers.

        No function is named `.`. Unlike another route, a call leaves the connection in the node's
        quick lane.
        """
        answered = asyncio.Event()
        self.send(self.request("."), _OPEN_S, lambda _: answered.set())
        await answered.wait()

    def send(self, request: bytes, timeout_s: float, on_reply: OnReply) -> None:
        """`on_reply` is called once, unless the pool is closed first."""
        if self._idle:
            self._idle.popitem()[0].send(request, timeout_s, on_reply)
            return
        task = asyncio.create_task(self._dial(request, timeout_s, on_reply))
        self._dialling.add(task)
        task.add_done_callback(self._dialling.discard)

    async def close(self) -> None:
        for task in self._dialling:
            task.cancel()
        await asyncio.gather(*self._dialling, return_exceptions=True)
        for connection in list(self._open):
            connection.abort()
        await asyncio.sleep(0)  # A transport lets go of its socket on the loop's next turn.

    async def _dial(self, request: bytes, timeout_s: float, on_reply: OnReply) -> None:
        loop = asyncio.get_running_loop()
        deadline = loop.time() + timeout_s
        try:
            async with asyncio.timeout_at(deadline):
                _, connection = await loop.create_connection(
                    lambda: _Connection(self._open, self._idle),
                    self._url.hostname or "",
                    self._url.port or 0,
                    ssl=self._tls,
                )
        except OSError as error:
            on_reply(Reply(0, cause=_cause(error)))
        else:
            connection.send(request, deadline - loop.time(), on_reply)


class _Connection(asyncio.Protocol):
    """Carries one call at a time."""

    def __init__(self, open_: set["_Connection"], idle: dict["_Connection", None]) -> None:
        self._open = open_
        self._idle = idle
        self._waiting: tuple[OnReply, asyncio.TimerHandle] | None = None
        self._head = b""
        self._reply: Reply | None = None
        self._body_left = 0
        self._reusable = True

    def send(self, request: bytes, timeout_s: float, on_reply: OnReply) -> None:
        timer = asyncio.get_running_loop().call_later(timeout_s, self._fail, "timed out")
        self._waiting = on_reply, timer
        if self._transport.is_closing():
            self._fail("connection lost")
        else:
            self._transport.write(request)

    def abort(self) -> None:
        self._idle.pop(self, None)
        self._transport.abort()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._open.add(self)

    def eof_received(self) -> None:
        self._idle.pop(self, None)

    def connection_lost(self, exc: Exception | None) -> None:
        self._open.discard(self)
        self._idle.pop(self, None)
        self._answer(Reply(0, cause="connection lost"))

    def data_received(self, data: bytes) -> None:
        if self._reply is None:
            self._head, ended, data = (self._head + data).partition(b"\r\n\r\n")
            if not ended and len(self._head) < _MAX_HEAD:
                return
            try:
                self._reply = self._read_head()
            except ValueError:
                self._fail("the reply was not an agent's")
                return
        self._body_left -= len(data)
        if self._body_left <= 0:
            reply, self._reply, self._head = self._reply, None, b""
            if self._reusable:
                self._idle[self] = None
            else:
                self.abort()
            self._answer(reply)

    def _read_head(self) -> Reply:
        status = _STATUS.match(self._head)
        headers = {name.lower(): value for name, value in _HEADERS.findall(self._head)}
        if status is not None and status[1] in (b"204", b"304"):
            headers[b"content-length"] = b"0"
        if status is None or b"content-length" not in headers:
            raise ValueError("an agent always states its body's length")
        self._body_left = int(headers[b"content-length"])
        self._reusable = headers.get(b"connection", b"").lower() != b"close"
        node = unquote(headers.get(b"leafward-node", b""))
        queue = _QUEUE.search(self._head)
        hops, queue_ms = int(headers.get(b"leafward-hops", 0)), float(queue[1]) if queue else 0.0
        return Reply(int(status[1]), node, hops, queue_ms)

    def _fail(self, cause: str) -> None:
        self.abort()
        self._answer(Reply(0, cause=cause))

    def _answer(self, reply: Reply) -> None:
        if self._waiting is not None:
            (on_reply, timer), self._waiting = self._waiting, None
            timer.cancel()
            on_reply(reply)


def _cause(error: OSError) -> str:
    if isinstance(error, TimeoutError):
        return "timed out"
    if isinstance(error, ssl.SSLError):
        return "TLS failed"
    if isinstance(error, socket.gaierror):
        return "host name not found"
    return os.strerror(error.errno).lower() if error.errno else "could not connect"
