"""What a route is, and the replies that all routes share."""

from collections.abc import Awaitable, Callable, Iterable, Mapping
from types import MethodType
from typing import Any, Concatenate, Generic, Literal, TypeVar
from urllib.parse import unquote_to_bytes

import msgspec
from aiohttp.web import BaseRequest, Response, StreamResponse
from msgspec import Struct

from leafward.problems import Problem, problem
from leafward.web import JSON

BUG = problem("handler-failed", "the agent failed: see the node's log", unknown=True)

Headers = Mapping[str, str]
"""A request's, by their names in any case."""
Part = TypeVar("Part")
Handler = Callable[Concatenate[BaseRequest, str, ...], Awaitable[StreamResponse]]
"""A route's handler that has been given its part."""


class Route(Struct, Generic[Part], frozen=True):
    method: str
    """Or several, as in `POST, GET`. The handler of such a route judges every method itself."""
    path: str
    """It may end in `{name}`s. The last takes all that is left, with any `/`."""
    access: Literal["anyone", "client", "admin"]
    handler: Callable[Concatenate[Part, BaseRequest, str, ...], Awaitable[StreamResponse]]
    """Its last arguments are the names in the path, decoded, or one empty name."""


def bind(routes: Iterable[Route[Part]], part: Part) -> dict[Route[Any], Handler]:
    return {route: MethodType(route.handler, part) for route in routes}


class ProblemError(Exception):
    """Ends a request with a problem document."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem


class MethodError(ProblemError):
    def __init__(self, allowed: str, why: str = "") -> None:
        super().__init__(Problem(405, "method-not-allowed", f"this route takes {allowed}{why}"))
        self.allowed = allowed


def refusal(kind: str, detail: str) -> ProblemError:
    return ProblemError(problem(kind, detail))


def decoded(name: str) -> str:
    """A name in a path. To replace what is not UTF-8 would make two names one."""
    if "%" not in name and name.isascii():
        return name
    try:
        return unquote_to_bytes(name.encode(errors="surrogateescape")).decode()
    except UnicodeError:
        raise refusal("bad-request", "a name in the path is not percent-encoded UTF-8") from None


def json_response(content: Any) -> Response:
    return Response(body=msgspec.json.encode(content), content_type=JSON)


def problem_response(problem: Problem) -> Response:
    # A detail may quote a request, whose text need not be valid Unicode.
    document = problem.document() | {"detail": problem.detail.encode(errors="replace").decode()}
    response = Response(
        status=problem.status,
        body=msgspec.json.encode(document),
        content_type="application/problem+json",
    )
    if problem.kind == "unauthorized":
        response.headers["WWW-Authenticate"] = "Bearer"
    elif problem.kind in ("overloaded", "not-ready"):
        response.headers["Retry-After"] = "1"
    return response
