"""The client for asyncio."""

import asyncio
import io
from typing import Any, Self

import aiohttp
from yarl import URL

from leafward.client.attempts import Attempt, Attempts
from leafward.client.reply import CallError, Reply, Response, fields, unanswered, unsent
from leafward.client.session import Base

CONNECTIONS = 256
"""Calls beyond these wait their turn."""
_ONE_WRITE_BYTES = 2**16


class AsyncClient(Base):
    """As `Client`, for the tasks of one event loop. Close it, or use `async with`."""

    _http: aiohttp.ClientSession | None = None
    _turns: asyncio.Semaphore

    async def call(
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
        reply = await self._make(function, request, partition, latest, idempotency_key, traceparent)
        return reply.value

    async def invoke(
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
        return await self._make(function, request, partition, latest, idempotency_key, traceparent)

    async def close(self) -> None:
        """Close the connections. A later call opens a new one."""
        http, self._http = self._http, None
        if http is not None:
            await http.close()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def _make(self, *call: Any) -> Reply:
        attempts, http = Attempts(self._session, *call), self._open()
        # Not the connector's own queue, in which a call could time out unsent and be in doubt.
        async with self._turns:
            while True:
                attempt = attempts.next()
                if attempt.pause_s:
                    await asyncio.sleep(attempt.pause_s)
                if (reply := attempts.settle(attempt, await _send(http, attempt))) is not None:
                    return reply

    def _open(self) -> aiohttp.ClientSession:
        if self._http is None:
            session = self._session
            self._turns = asyncio.Semaphore(CONNECTIONS)
            self._http = aiohttp.ClientSession(
                connector=aiohttp.TCPConnector(ssl=session.tls or True, limit=0),
                timeout=aiohttp.ClientTimeout(
                    total=session.connect_s + session.timeout_s,
                    connect=session.connect_s,
                    sock_read=session.timeout_s,
                ),
                cookie_jar=aiohttp.DummyCookieJar(),
                auto_decompress=False,
                skip_auto_headers=["Content-Type"],
            )
        return self._http


async def _send(http: aiohttp.ClientSession, attempt: Attempt) -> Response | CallError:
    url, body = attempt.url, attempt.body
    data = body if len(body) <= _ONE_WRITE_BYTES else io.BytesIO(body)
    target = URL(url + attempt.path, encoded=True)  # Else a partition named `..` is resolved.
    try:
        async with http.request(
            attempt.method, target, data=data, headers=attempt.headers, allow_redirects=False
        ) as response:
            return Response(response.status, fields(response.raw_headers), await response.read())
    except (aiohttp.ClientConnectorError, aiohttp.ConnectionTimeoutError) as error:
        return unsent(url, error.__cause__ if isinstance(error.__cause__, OSError) else error)
    except (aiohttp.ClientError, OSError) as error:
        return unanswered(url, error)
