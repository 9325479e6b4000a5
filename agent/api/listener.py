"""The agent's port.

uvloop's own server accepts one connection for each turn of the loop. On a busy node, new clients
and returning children would wait unseen in the kernel, where they cannot even be refused.
"""

import asyncio
import socket
import ssl
from collections.abc import Callable
from contextlib import suppress
from os import strerror

from agent.logs import log
from leafward.errors import LeafwardError

_BACKLOG = 4096
_ACCEPTS_A_TURN = 256
_REST_S = 1.0


class Listener:
    """Connections wait in the kernel until `start`."""

    def __init__(
        self,
        host: str,
        port: int,
        protocol: Callable[[], asyncio.Protocol],
        tls: ssl.SSLContext | None,
    ) -> None:
        self._socket = _bind(host, port)
        self.port: int = self._socket.getsockname()[1]
        self._protocol = protocol
        self._tls = tls
        self._loop = asyncio.get_running_loop()
        self._greetings: set[asyncio.Task[None]] = set()

    def start(self) -> None:
        if self._socket.fileno() >= 0:
            self._loop.add_reader(self._socket, self._accept)

    def close(self) -> None:
        self._loop.remove_reader(self._socket)
        self._socket.close()

    def _accept(self) -> None:
        for _ in range(_ACCEPTS_A_TURN):
            try:
                connection, _address = self._socket.accept()
            except (BlockingIOError, ConnectionAbortedError):
                return
            except OSError as error:
                # Out of descriptors, the port stays readable, and the loop would spin.
                log.warning("cannot accept a connection: %s", error.strerror)
                self._loop.remove_reader(self._socket)
                self._loop.call_later(_REST_S, self.start)
                return
            greeting = self._loop.create_task(self._greet(connection))
            self._greetings.add(greeting)
            greeting.add_done_callback(self._greetings.discard)

    async def _greet(self, connection: socket.socket) -> None:
        with suppress(OSError):  # A failed TLS handshake is the client's affair.
            await self._loop.connect_accepted_socket(self._protocol, connection, ssl=self._tls)


def _bind(host: str, port: int) -> socket.socket:
    """A name with addresses of both families gets its IPv4 one. `::` takes both."""
    try:
        found = socket.getaddrinfo(host or None, port, 0, socket.SOCK_STREAM, 0, socket.AI_PASSIVE)
        family, *_, address = min(found, key=lambda each: each[0] != socket.AF_INET)
        both = host == "::" and socket.has_dualstack_ipv6()
        bound = socket.create_server(address, family=family, backlog=_BACKLOG, dualstack_ipv6=both)
    except (OSError, UnicodeError) as error:
        number = getattr(error, "errno", None) or 0
        reason = strerror(number) if number > 0 else error
        raise LeafwardError(f"cannot listen on {host}, port {port}: {reason}") from error
    bound.setblocking(False)
    return bound
