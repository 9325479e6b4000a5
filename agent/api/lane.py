"""Each connection starts in this lane, which answers plain calls with no task and no future.

aiohttp's work on a request costs as much as a whole read. But the lane is no HTTP server: it knows
one strict form of request, and at the first that differs, in any way, it gives the connection to
aiohttp for good, with every byte that it has not answered. So all that is odd or malformed is
still judged by a full parser.
"""

import asyncio
import re
from collections.abc import Callable
from functools import lru_cache
from typing import cast

from multidict import CIMultiDict, CIMultiDictProxy

from agent.api import access
from agent.api.invoke import Door
from agent.api.quick import Answer
from agent.api.routing import BUG, Headers, ProblemError, decoded, problem_response
from agent.logs import log
from agent.tokens import Secrets

_START = b"POST /invoke/"
_LINE = re.compile(rb"POST /invoke/([\w.~%-]++)(?:/([\w.~%/:@-]*+))?(?<!/) HTTP/1\.1")
_FIELDS = re.compile(
    r"""
    \r\n
    (?:
        (?!(?i:  # Fields that ask for what only aiohttp does.
            content-encoding: | expect: | origin: | transfer-encoding: | upgrade:
            | connection:(?![ ]keep-alive\r) | content-length:(?![ ]\d{1,9}\r)
        ))
        [\w-]++:[ ][ -~]*+\r\n
    ){1,64}
    \r\n
    """,
    re.ASCII | re.VERBOSE,
)
_FIELD = re.compile(r"\n([^:]+): +([^\r]*[^\r ]|)")
_LONGEST_HEAD = 8190
_LONGEST_BODY = 65_536
_PATIENCE_S = 1.0
"""How long the lane waits for the rest of a request. aiohttp then takes the waiting over."""
_IDLE_S = 3630.0
"""As aiohttp's, which outlasts that of a proxy."""


@lru_cache(maxsize=256)
def _plain_fields(raw: bytes) -> tuple[Headers, int] | None:
    """The fields of a plain call and the length of its body, or None for any other form.

    A client without bookmarks sends the same few again and again, so they are remembered. Only the
    parsing is: the token and all else are checked at each call.
    """
    if not _FIELDS.fullmatch(text := raw.decode("latin-1")):
        return None
    headers = CIMultiDictProxy(CIMultiDict(_FIELD.findall(text, 0, len(text) - 4)))
    length, *others = headers.getall("Content-Length", ["0"])
    if others or int(length) > _LONGEST_BODY or "Host" not in headers:
        return None
    return headers, int(length)


class Lane(asyncio.Protocol):
    """One call at a time. It reads no further while a reply is due, or lies unsent."""

    def __init__(
        self,
        door: Door,
        secrets: Secrets,
        successor: Callable[[], asyncio.Protocol],
        lanes: set["Lane"],
    ) -> None:
        """It is in `lanes` for as long as the connection is its own."""
        self._door = door
        self._secrets = secrets
        self._successor = successor
        self._lanes = lanes
        self._loop = asyncio.get_running_loop()
        self._unread = b""
        self._busy = self._blocked = self._used = False
        self._patience: asyncio.TimerHandle | None = None

    def close(self) -> None:
        self._transport.close()

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)
        self._lanes.add(self)
        self._idling = self._loop.call_later(_IDLE_S, self._close_if_idle)

    def connection_lost(self, exc: Exception | None) -> None:
        self._lanes.discard(self)
        self._unread = b""
        self._idling.cancel()
        self._stop_waiting()

    def data_received(self, data: bytes) -> None:
        self._unread += data
        if self._busy or self._blocked:
            self._transport.pause_reading()
        else:
            self._serve()

    def pause_writing(self) -> None:
        self._blocked = True

    def resume_writing(self) -> None:
        self._blocked = False
        self._loop.call_soon(self._carry_on)

    def _serve(self) -> None:
        unread = self._unread
        start = unread.find(b"\r\n\r\n", 0, _LONGEST_HEAD) + 4
        if start < 4 and len(unread) < _LONGEST_HEAD and unread.startswith(_START):
            self._wait()
            return
        line = _LINE.match(unread)
        if not (line and (fields := _plain_fields(unread[line.end() : start]))):
            self._hand_over()
        elif len(unread) < (end := start + fields[1]):
            self._wait()
        else:
            self._stop_waiting()
            self._unread, self._busy, self._used = unread[end:], True, True
            self._call(line[1].decode(), (line[2] or b"").decode(), fields[0], unread[start:end])

    def _call(self, function: str, in_path: str, headers: Headers, body: bytes) -> None:
        try:
            function, partition = decoded(function), decoded(in_path) if in_path else None
            access.check_token(headers, "client", self._secrets)
            self._door.check(function, partition)
            self._door.enter(function, partition, headers, body, self._respond)
        except ProblemError as error:
            self._respond(Answer.of(problem_response(error.problem)))
        except Exception as error:
            log.error("cannot answer a call of %r", function, exc_info=error)
            self._respond(Answer.of(problem_response(BUG)))

    def _respond(self, answer: Answer) -> None:
        self._busy = False
        if not self._transport.is_closing():
            self._transport.write(answer.head() + answer.content)
            if self._unread:
                self._loop.call_soon(self._carry_on)

    def _carry_on(self) -> None:
        if self._unread and not (self._busy or self._blocked or self._transport.is_closing()):
            self._transport.resume_reading()
            self._serve()

    def _wait(self) -> None:
        if self._patience is None:
            self._patience = self._loop.call_later(_PATIENCE_S, self._hand_over)

    def _stop_waiting(self) -> None:
        if self._patience is not None:
            self._patience.cancel()
            self._patience = None

    def _hand_over(self) -> None:
        if self._transport.is_closing():
            return
        unread, successor = self._unread, self._successor()
        self.connection_lost(None)
        self._transport.set_protocol(successor)
        successor.connection_made(self._transport)
        successor.data_received(unread)

    def _close_if_idle(self) -> None:
        if self._used or self._busy:
            self._used = False
            self._idling = self._loop.call_later(_IDLE_S, self._close_if_idle)
        else:
            self._transport.abort()
