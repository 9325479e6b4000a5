"""What a client keeps from call to call: its settings, its bookmark, and which nodes failed it."""

import ssl
import time
from collections.abc import Sequence
from math import inf
from os import PathLike
from urllib.parse import urlsplit

from leafward.client.marks import NONE, Marks
from leafward.client.memory import Memory
from leafward.errors import InputError

CONNECT_S = 3.0
SHUN_S = 10.0
"""How long a node that failed is passed over, before it is the first choice again."""

Tls = ssl.SSLContext | str | PathLike[str] | None


class Session:
    """Safe to share between threads."""

    def __init__(
        self, urls: str | Sequence[str], token: str | None, tls: Tls, timeout_s: float, retries: int
    ) -> None:
        given = [urls] if isinstance(urls, str) else urls
        self._failed_at = dict.fromkeys(map(_checked_url, given), -inf)
        if not self._failed_at:
            raise InputError("a client needs a node's URL: `leafward status` lists them")
        if not 0 < timeout_s < inf or retries < 0:
            raise InputError("timeout_s must be finite and above 0, and retries at least 0")
        self.headers = {} if token is None else {"Authorization": f"Bearer {_checked(token)}"}
        self.tls = _context(tls, any(url.startswith("https:") for url in self._failed_at))
        self.timeout_s = timeout_s
        self.connect_s = min(timeout_s, CONNECT_S)
        self.retries = retries
        self.memory = Memory()

    def choose(self) -> str:
        """The first node that has not failed lately, or else the one that failed longest ago."""
        lately = time.monotonic() - SHUN_S
        return min(self._failed_at, key=lambda url: max(self._failed_at[url], lately))

    def shun(self, url: str) -> None:
        self._failed_at[url] = time.monotonic()

    def adopt(self, text: str | None) -> None:
        try:
            marks = Marks.parse(text) if text else NONE
        except ValueError:
            raise InputError("not a bookmark: pass one on unchanged") from None
        self.memory = Memory(marks)


class Base:
    """What the two clients have in common."""

    def __init__(
        self,
        urls: str | Sequence[str],
        *,
        token: str | None = None,
        tls: Tls = None,
        timeout_s: float = 35.0,
        retries: int = 8,
    ) -> None:
        """`urls` are nodes of one tree, the preferred one first.

        `tls` is a context, or a PEM file of the authorities to trust. `timeout_s` bounds the wait
        for each attempt's answer, and `retries` the attempts after the first.
        """
        self._session = Session(urls, token, tls, timeout_s, retries)

    @property
    def bookmark(self) -> str | None:
        """All that this client has seen and written. Set it to go on from another's, or to None."""
        marks = self._session.memory.everything()
        return None if marks == NONE else marks.text()

    @bookmark.setter
    def bookmark(self, text: str | None) -> None:
        self._session.adopt(text)


def _checked_url(url: str) -> str:
    try:
        parts = urlsplit(url)
        is_plain = url.isascii() and " " not in url and not (parts.query or parts.fragment)
        if "@" in parts.netloc:
            raise InputError("a node's URL holds no password: give the client a `token`")
        if parts.scheme in ("http", "https") and parts.hostname and parts.port != 0 and is_plain:
            return parts.geturl().rstrip("/")
    except ValueError:
        pass
    raise InputError(f"{url!r} is not a node's URL, which is like http://127.0.0.1:8700")


def _checked(token: str) -> str:
    """One that was read from a file ends in a line break."""
    token = token.strip()
    if not (token and token.isascii() and token.isprintable()):
        raise InputError("a token is one line of ASCII: `leafward token --client` prints it")
    return token


def _context(tls: Tls, needed: bool) -> ssl.SSLContext | None:
    if not needed:
        if tls is not None:
            raise InputError("`tls` is given, but no URL starts with https://")
        return None
    try:
        return tls if isinstance(tls, ssl.SSLContext) else ssl.create_default_context(cafile=tls)
    except OSError as error:
        raise InputError(f"cannot load a PEM authority from {tls}: {error}") from error
