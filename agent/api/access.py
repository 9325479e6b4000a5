"""Who may ask: bearer tokens, and the origins of web pages."""

from ipaddress import ip_address
from urllib.parse import urlsplit

from aiohttp.web import BaseRequest, Response, StreamResponse

from agent.api.routing import Headers, refusal
from agent.tokens import Secrets, matches

_REQUEST_HEADERS = (
    "Authorization, Content-Type, Idempotency-Key, Leafward-Bookmark, Leafward-Consistency, "
    "traceparent, tracestate"
)
_REPLY_HEADERS = "Leafward-Node, Leafward-Hops, Leafward-Bookmark, Server-Timing, Retry-After"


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


def preflight() -> Response:
    headers = {
        "Access-Control-Allow-Methods": "GET, POST",
        "Access-Control-Allow-Headers": _REQUEST_HEADERS,
        "Access-Control-Max-Age": "600",
    }
    return Response(status=204, headers=headers)


def share(response: StreamResponse, origin: str) -> None:
    """Let a page of that origin read the response."""
    response.headers["Access-Control-Allow-Origin"] = origin
    response.headers["Access-Control-Expose-Headers"] = _REPLY_HEADERS
    response.headers["Vary"] = "Origin"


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
