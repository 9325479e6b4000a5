"""One WebSocket to one neighbour, the same at both ends."""

import asyncio
import socket
from collections.abc import Callable, Coroutine
from contextlib import suppress
from itertools import count
from math import inf
from typing import Any

import msgspec
from aiohttp import ClientWebSocketResponse, WSMsgType, web

from agent.clock import Timers, now
from agent.core import messages
from agent.core.messages import Chunk, Message
from agent.links import frames
from agent.links.frames import Figures
from agent.links.shaper import Shaper

WebSocket = web.WebSocketResponse | ClientWebSocketResponse

_FLUSH_S = 1.0
_TCP_OPTIONS = {
    # A call cannot overtake bulk that the kernel has already taken.
    "TCP_NOTSENT_LOWAT": 128_000,
    # In ms: a closed link's socket goes, even if its last bytes are never taken.
    "TCP_USER_TIMEOUT": 120_000,
}


class Link:
    """`run` carries it until it ends. It is `up` while the core may hear from it."""

    def __init__(
        self,
        websocket: WebSocket,
        peer: str,
        figures: Figures,
        timers: Timers,
        on_open: Callable[["Link"], None],
        on_message: Callable[["Link", Message], None],
    ) -> None:
        self.peer = peer
        self.process = ""
        """At the parent's end: the `Dial.process` with which the child connected."""
        self.up = False
        self.shaper = Shaper(figures)
        self.sent_bytes = self.received_bytes = 0
        self._websocket = websocket
        self._timers = timers
        self._on_open = on_open
        self._on_message = on_message
        self._loop = asyncio.get_running_loop()
        self._ended: asyncio.Future[str] = self._loop.create_future()
        self._closing: str | None = None
        self._writing = False
        """Whether a write is about to begin, or is waiting for the socket."""
        self._alarm_at = inf
        self._slices = bytearray()
        self._pings: dict[bytes, asyncio.Future[float]] = {}
        self._ping_numbers = count()
        _tune(websocket.get_extra_info("socket"))

    @property
    def alive(self) -> bool:
        return self._closing is None

    async def run(self) -> str:
        """Returns why it ended."""
        reading = asyncio.create_task(self._read())
        try:
            return await asyncio.shield(self._ended)
        finally:
            self.abort("this node is stopping")
            reading.cancel()

    def send(self, message: Message) -> int:
        """Returns its size."""
        content = messages.encode(message)
        if type(message) is Chunk:
            self.shaper.put_bulk(content, frames.SLICE, frames.LAST_SLICE)
            self._schedule()
        else:
            self.send_part(frames.MESSAGE, content)
        return len(content) + frames.OVERHEAD_BYTES

    def send_part(self, kind: int, content: bytes = b"") -> None:
        self.shaper.put(frames.part(kind, content), now())
        self._schedule()

    def reshape(self, figures: Figures) -> None:
        """Give the link new figures, at both of its ends."""
        self.shaper.set(figures)
        self.send_part(frames.FIGURES, msgspec.json.encode(figures))

    async def ping(self, filler_bytes: int = 0) -> float:
        """Seconds there and back, behind so much bulk. Raises ConnectionError."""
        if not self.alive:
            raise ConnectionError(self._closing)
        number = b"%d" % next(self._ping_numbers)
        pong: asyncio.Future[float] = self._loop.create_future()
        self._pings[number] = pong
        filler = bytes(filler_bytes)
        start = now()
        if filler:
            self.shaper.put_bulk(filler, frames.FILLER, frames.FILLER)
            self.shaper.put_bulk(number, frames.PING, frames.PING)
            self._schedule()
        else:
            self.send_part(frames.PING, number)
        try:
            return await pong - start
        finally:
            del self._pings[number]

    def close(self, reason: str) -> None:
        """Hear no more, and end once what was sent has left."""
        if self.alive:
            self.up, self._closing = False, reason
            self._loop.call_later(_FLUSH_S + self.shaper.latency_s, self.abort, reason)
            self._schedule()

    def abort(self, reason: str) -> None:
        """End now, and lose whatever is on its way."""
        self.up, self._closing = False, self._closing or reason
        if not self._ended.done():
            self._ended.set_result(self._closing)
            for pong in self._pings.values():
                if not pong.done():
                    pong.set_exception(ConnectionError(self._closing))

    async def _read(self) -> None:
        reason = "the connection closed"
        try:
            while (frame := await self._websocket.receive()).type is WSMsgType.BINARY:
                self.received_bytes += len(frame.data)
                for kind, content in frames.parts(frame.data):
                    if kind == frames.MESSAGE and self.up:
                        self._on_message(self, messages.decode(content))
                    elif self.alive:
                        self._receive(kind, content)
            if frame.type in (WSMsgType.TEXT, WSMsgType.ERROR):
                reason = "malformed frame: not a binary WebSocket message"
        except (ValueError, RecursionError, OSError) as error:
            reason = str(error)
        finally:
            self.abort(reason)

    def _receive(self, kind: int, content: bytes) -> None:
        match kind:
            case frames.SLICE | frames.LAST_SLICE if self.up:
                self._slices += content
                if len(self._slices) > frames.MAX_FRAME_BYTES:
                    raise ValueError("malformed frame: a message with no end")
                if kind == frames.LAST_SLICE:
                    whole, self._slices = self._slices, bytearray()
                    self._on_message(self, messages.decode(memoryview(whole)))
            case frames.OPEN if not self.up:
                self._on_open(self)
            case frames.FIGURES:
                self.shaper.set(msgspec.json.decode(content, type=Figures))
            case frames.PING:
                self.send_part(frames.PONG, content[:20])
            case frames.PONG:
                if (pong := self._pings.get(content)) and not pong.done():
                    pong.set_result(now())
            case frames.FILLER:
                pass
            case _:
                raise ValueError(f"malformed frame: an unexpected part, of kind {kind}")

    def _schedule(self) -> None:
        """What is due waits for the loop's next turn, so that one turn's messages share a frame."""
        if self._writing:
            return
        at = self.shaper.next_at()
        if at == inf and not self.alive:
            self.abort("the connection closed")
        elif at < self._alarm_at:
            if at <= now():
                self._writing = True
                self._loop.call_soon(self._write)
            else:
                self._alarm_at = at
                self._timers.call_at(at, self._ring)

    def _ring(self) -> None:
        if self._alarm_at <= now():
            self._alarm_at = inf
            if not self._writing:
                self._write()

    def _write(self) -> None:
        if self._ended.done():
            return
        if frame := self.shaper.take(now()):
            self.sent_bytes += len(frame)
            self._push(self._websocket.send_bytes(frame))
        else:
            self._writing = False
            self._schedule()

    def _push(self, sending: Coroutine[Any, Any, None]) -> None:
        """Run a send with no task. It suspends only for a full socket, which is seldom."""
        self._writing = True
        try:
            drained = sending.send(None)
        except StopIteration:
            self._writing = False
            self._schedule()
        except (OSError, asyncio.CancelledError):
            self.abort("the connection closed")
        else:
            drained.add_done_callback(lambda _: self._push(sending))


def _tune(connection: Any) -> None:
    for name, value in _TCP_OPTIONS.items():
        if connection is not None and hasattr(socket, name):
            with suppress(OSError):
                connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
