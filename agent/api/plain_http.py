"""Between HTTP and the `Request` and `Response` of a function with `http: true`."""

from http.client import responses

from multidict import CIMultiDict

from agent.api.quick import Answer
from agent.api.routing import Headers
from leafward.web import FRAMING, RESPONSE_HEADER, Request, Response, header_text, pack_request


def payload(method: str, query: str, headers: Headers, body: bytes) -> bytes:
    request = Request(body, method=method, query=_text(query))
    request.headers = CIMultiDict(
        (name, _text(text)) for name, text in headers.items() if _is_shown(name.lower(), text)
    )
    if body:
        request.headers["content-length"] = str(len(body))
    return pack_request(request)


def answer(response: Response, fields: str) -> Answer:
    """A `Response` has checked that each of its headers is one line."""
    headers, status = response.headers, response.status
    # The node says which pages may read a reply, and a browser refuses one that says so twice.
    headers.popall("Access-Control-Allow-Origin", None)
    # Otherwise a browser may run, as a page or a script, what a user uploaded as text.
    headers.setdefault("X-Content-Type-Options", "nosniff")
    headers[RESPONSE_HEADER] = "1"
    headers.add("Access-Control-Expose-Headers", ", ".join(dict.fromkeys(headers)))
    lines = "".join(f"{name}: {text}\r\n" for name, text in headers.items())
    phrase = responses.get(status, "")
    return Answer(f"{status} {phrase}", lines + fields, response.body, status not in (204, 304))


def _is_shown(name: str, text: str) -> bool:
    """A handler sees no bearer token: even one that this node does not know may open another."""
    if name in ("authorization", "proxy-authorization"):
        return not text.lstrip().lower().startswith("bearer")
    return name not in FRAMING


def _text(parsed: str) -> str:
    return parsed if parsed.isascii() else header_text(parsed.encode(errors="surrogateescape"))
