"""Blocking HTTP to one node, for the client and for the commands."""

import select
import ssl
from collections.abc import Iterable, Mapping
from http.client import HTTPConnection, HTTPResponse, HTTPSConnection
from urllib.parse import quote, urlsplit

Body = bytes | Iterable[bytes] | None


class Connection:
    """A path in the node's URL goes before each request's, as a reverse proxy needs.

    It raises OSError or `http.client.HTTPException`. If making it does, nothing has been sent.
    """

    def __init__(
        self, url: str, tls: ssl.SSLContext | None, *, connect_s: float, timeout_s: float
    ) -> None:
        parts = urlsplit(url)
        self._prefix = quote(parts.path.rstrip("/"), "/%:@!$&'()*+,;=", errors="surrogateescape")
        self._http = (
            HTTPSConnection(parts.netloc, timeout=connect_s, context=tls)
            if parts.scheme == "https"
            else HTTPConnection(parts.netloc, timeout=connect_s)
        )
        try:
            self._http.connect()
        except BaseException:
            self.close()
            raise
        self._http.sock.settimeout(timeout_s)

    def ask(self, method: str, path: str, body: Body, headers: Mapping[str, str]) -> HTTPResponse:
        """The response is to be read and closed before the next request."""
        fields = {name: text.encode(errors="surrogateescape") for name, text in headers.items()}
        self._http.request(method, self._prefix + path, body, fields)
        return self._http.getresponse()

    def is_open(self) -> bool:
        """Between requests, there is something to read only if the node has closed its end."""
        if self._http.sock is None:
            return False
        poll = select.poll()
        poll.register(self._http.sock, select.POLLIN)
        return not poll.poll(0)

    def close(self) -> None:
        self._http.close()
