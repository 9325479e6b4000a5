"""The client for code that blocks."""

import time
import weakref
from collections import deque
from functools import cached_property
from http.client import HTTPException
from typing import Any, Self

from leafward.client.attempts import Attempt, Attempts
from leafward.client.connection import Connection
from leafward.client.reply import CallError, Reply, Response, fields, unanswered, unsent
from leafward.client.session import Base

Idle = dict[str, deque[Connection]]


class Client(Base):
    """Calls functions on a tree, and sees its own writes at any node. Threads may share one."""

    def call(
        self,
        function: str,
        request: Any = None,
        *,
        partition: str | None = None,
        latest: bool = False,
        idempotency_key: str | None = None,
        traceparent: str | None = None,
    ) -> Any:
        """What the handler returned. Raises `CallError`."""
        return self._make(function, request, partition, latest, idempotency_key, traceparent).value

    def invoke(
        self,
        function: str,
        request: Any = None,
        *,
        partition: str | None = None,
        latest: bool = False,
        idempotency_key: str | None = None,
        traceparent: str | None = None,
    ) -> Reply:
        """As `call`, with where the call ran."""
        return self._make(function, request, partition, latest, idempotency_key, traceparent)

    def close(self) -> None:
        """Close the idle connections. A later call opens a new one."""
        _close(self._idle)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _idle(self) -> Idle:
        idle: Idle = {}
        weakref.finalize(self, _close, idle)
        return idle

    def _make(self, *call: Any) -> Reply:
        attempts = Attempts(self._session, *call)
        while True:
            attempt = attempts.next()
            if attempt.pause_s:
                time.sleep(attempt.pause_s)
            if (reply := attempts.settle(attempt, self._send(attempt))) is not None:
                return reply

    def _send(self, attempt: Attempt) -> Response | CallError:
        url, idle = attempt.url, self._idle.setdefault(attempt.url, deque())
        try:
            connection = _reuse(idle) or self._connect(url)
        except OSError as error:
            return unsent(url, error)
        try:
            response = _exchange(connection, attempt)
        except BaseException as error:
            connection.close()
            if isinstance(error, OSError | HTTPException):
                return unanswered(url, error)
            raise
        idle.append(connection)
        return response

    def _connect(self, url: str) -> Connection:
        given = self._session
        return Connection(url, given.tls, connect_s=given.connect_s, timeout_s=given.timeout_s)


def _exchange(connection: Connection, attempt: Attempt) -> Response:
    with connection.ask(attempt.method, attempt.path, attempt.body, attempt.headers) as response:
        raw = ((name.encode(), text.encode("latin-1")) for name, text in response.getheaders())
        return Response(response.status, fields(raw), response.read())


def _reuse(idle: deque[Connection]) -> Connection | None:
    """A call sent on a connection that its node has closed would be in doubt for no reason."""
    while (connection := _take(idle)) is not None:
        if connection.is_open():
            return connection
        connection.close()
    return None


def _take(idle: deque[Connection]) -> Connection | None:
    try:
        return idle.pop()
    except IndexError:
        return None


def _close(idle: Idle) -> None:
    for connections in list(idle.values()):
        while (connection := _take(connections)) is not None:
            connection.close()
