"""Who may ask: bearer tokens, and the origins and host names of web pages."""

import re
from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp.web import BaseRequest, Response, StreamResponse

from agent.api.routing import Headers, refusal
from agent.config import AgentConfig, is_loopback
from agent.tokens import Secrets, matches

_REQUEST_HEADERS = (
    "Authorization, Content-Type, Idempotency-Key, Leafward-Bookmark, Leafward-Consistency, "
    "traceparent, tracestate"
)
_REPLY_HEADERS = "Leafward-Node, Leafward-Hops, Leafward-Bookmark, Server-Timing, Retry-After"
_HEADER_LIST = re.compile(r"[\w!#$%&'*+.^`|~, -]+", re.ASCII)
_PRIVATE_DOMAINS = (".localhost", ".internal", ".svc", ".cluster.local")


class Hosts:
    """The names under which a node that only its loopback address guards answers a GET.

    Another site can point its own name at 127.0.0.1. Its page is then of the node's origin, and its
    GET, unlike its POST, comes with no `Origin` to refuse. But it does come with that name.
    """

    def __init__(self, config: AgentConfig, secrets: Secrets) -> None:
        on_loopback = is_loopback(config.host) or config.published_on_loopback
        origins = config.allowed_origins
        self._is_open = not on_loopback or secrets.client is not None or "*" in origins
        self._listed = {_host_name(origin.partition("//")[2]) for origin in origins}
        self._admin = secrets.admin

    def check(self, headers: Headers) -> None:
        """A request with an `Origin` has been judged by that."""
        if self._is_open or "Origin" in headers:
            return
        host = headers.get("Host", "localhost")
        name = _host_name(host)
        if not (name in self._listed or _is_no_site(name) or matches(bearer(headers), self._admin)):
            raise refusal(
                "forbidden",
                f"this node is on loopback, and {name[:200]!r} may be another site's name for it. "
                f"If the name is yours, give its origin, as in `--allow-origin http://{host[:200]}`"
                ", or require a client token",
            )


def bearer(headers: Headers) -> str:
    scheme, _, token = headers.get("Authorization", "").partition(" ")
    return token.strip() if scheme.lower() == "bearer" else ""


def check_token(headers: Headers, access: str, secrets: Secrets) -> None:
    """The admin token also opens what the client token does."""
    if access == "anyone" or (access == "client" and secrets.client is None):
        return
    offered = bearer(headers)
    if access == "client" and secrets.client is not None and matches(offered, secrets.client):
        return
    if not matches(offered, secrets.admin):
        raise refusal("unauthorized", f"send the {access} token as `Authorization: Bearer TOKEN`")


def check_origin(
    request: BaseRequest, origin: str, allowed: tuple[str, ...], secrets: Secrets
) -> None:
    if not (is_listed(origin, allowed) or _is_own_page(request, origin, secrets)):
        raise refusal("forbidden", f"origin {origin[:200]!r} is not one of the allowed origins")


def is_listed(origin: str, allowed: tuple[str, ...]) -> bool:
    return any(one == "*" or one.rstrip("/").lower() == origin for one in allowed)


def preflight(asked: Headers) -> Response:
    """A page that is allowed may send any header, since a handler may read any."""
    names = asked.get("Access-Control-Request-Headers", "")
    more = f", {names}" if _HEADER_LIST.fullmatch(names) else ""
    headers = {
        "Access-Control-Allow-Methods": "GET, HEAD, POST",
        "Access-Control-Allow-Headers": _REQUEST_HEADERS + more,
        "Access-Control-Allow-Private-Network": "true",
        "Access-Control-Max-Age": "600",
    }
    return Response(status=204, headers=headers)


def share(response: StreamResponse, origin: str) -> None:
    """Let a page of that origin read the response."""
    response.headers["Access-Control-Allow-Origin"] = origin
    response.headers["Access-Control-Expose-Headers"] = _REPLY_HEADERS
    response.headers["Vary"] = "Origin"


def _host_name(address: str) -> str:
    try:
        return urlsplit(f"//{address}").hostname or address
    except ValueError:
        return address


def _is_no_site(name: str) -> bool:
    """Whether nobody can register it: an IP address, or the name of a container or a service."""
    try:
        ip_address(name)
    except ValueError:
        return "." not in name or name.removesuffix(".").endswith(_PRIVATE_DOMAINS)
    return True


def _is_own_page(request: BaseRequest, origin: str, secrets: Secrets) -> bool:
    """Anyone can point a name of theirs at this address, so under a name it takes a token too."""
    try:
        parts = urlsplit(origin)
        if parts.netloc != request.headers.get("Host"):
            return False
        if parts.hostname != "localhost" and not matches(bearer(request.headers), secrets.admin):
            ip_address(parts.hostname or "")
    except ValueError:
        return False
    return True
