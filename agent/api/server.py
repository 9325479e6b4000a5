"""Finds each request's route, checks who asks, and turns every error into a problem document."""

import asyncio
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from aiohttp import web
from aiohttp.web import BaseRequest, StreamResponse
from multidict import istr

from agent.api import access, admin, health, invoke, join, metrics, openapi, recovery
from agent.api.admission import LONGEST_WAIT_S, Admission
from agent.api.routing import ProblemError, Route, problem_response, refusal
from agent.backups import Backups
from agent.config import AgentConfig
from agent.driver import Driver
from agent.links.uplink import Uplink
from agent.live import routes as live
from agent.live.feed import Feed
from agent.logs import log
from agent.tokens import Secrets
from leafward.problems import Problem, problem

ROUTES = [*invoke.ROUTES, *health.ROUTES, *metrics.ROUTES, *admin.ROUTES, *join.ROUTES]
ROUTES += [*recovery.ROUTES, *live.ROUTES]
ROUTES.append(openapi.route_for(ROUTES.copy()))

_ORIGIN = istr("Origin")
_OPTIONS: dict[str, Any] = {"access_log": None, "auto_decompress": False}
_BUG = problem("handler-failed", "the agent failed: see the node's log", unknown=True)


class Api:
    """What a route's handler has to work with."""

    def __init__(
        self,
        config: AgentConfig,
        secrets: Secrets,
        driver: Driver,
        uplink: Uplink | None,
        stop: Callable[[], None],
    ) -> None:
        self.config = config
        self.secrets = secrets
        self.driver = driver
        self.uplink = uplink
        self.stop = stop
        """Have the agent shut down, once the requests under way are answered."""
        self.stopping = False
        self.admission = Admission(driver.invoke)
        self.backups = Backups(config.name, Path(config.data_dir), driver.writer)
        self.meters = metrics.Meters()
        self.feed = Feed(driver)

    def check_ready(self) -> None:
        runner = self.driver.runner
        if self.stopping:
            why = "is stopping"
        elif not self.driver.core.inspection.ready:
            why = "has not joined its tree yet"
        elif runner.digest is None:
            why = "cannot load the code: see its log" if runner.error else "is loading the code"
        else:
            return
        raise refusal("not-ready", f"node {self.config.name!r} {why}")

    def check_room_for(self, function: str) -> None:
        """Before the body is read, so that a refusal costs as little as it can."""
        driver = self.driver
        # A node that restarted during a cut is not ready, but may serve what it holds.
        if self.stopping or driver.core.catalogue.deployed is None:
            self.check_ready()
        if function not in driver.functions:
            raise refusal("not-found", f"there is no function {function[:200]!r}")
        if len(driver.awaited) >= driver.limits.calls_in_flight:
            limit = f"limits.calls_in_flight ({driver.limits.calls_in_flight})"
        elif self.admission.is_behind():
            limit = f"its limit on waiting for the processor ({LONGEST_WAIT_S:g} s)"
        else:
            return
        self.meters.shed += 1
        raise refusal("overloaded", f"node {self.config.name!r} is at {limit}")

    async def handle(self, request: BaseRequest) -> StreamResponse:
        origin = request.headers.get(_ORIGIN)
        try:
            if origin is not None:
                access.check_origin(request, origin, self.config.allowed_origins, self.secrets)
            if origin is not None and request.method == "OPTIONS":
                response: StreamResponse = access.preflight()
            else:
                route, name = _resolve(request.method, request.rel_url.raw_path)
                access.check_token(request, route.access, self.secrets)
                response = await route.handler(self, request, name)
        except _MethodError as error:
            response = problem_response(error.problem)
            response.headers["Allow"] = error.allowed
        except ProblemError as error:
            response = problem_response(error.problem)
        if origin is not None and access.is_listed(origin, self.config.allowed_origins):
            access.share(response, origin)
        return response


class Server(web.Server):
    """aiohttp's low-level server, which spares each call the work of a framework."""

    def __call__(self) -> web.RequestHandler:
        loop = asyncio.get_running_loop()
        return _Connection(self, loop=loop, **_OPTIONS)


class _Connection(web.RequestHandler):
    def handle_error(
        self,
        request: BaseRequest,
        status: int = 500,
        exc: BaseException | None = None,
        message: str | None = None,
    ) -> StreamResponse:
        """aiohttp's own would log the line that it could not parse, which may hold a token."""
        if status == 400:
            failure = problem("bad-request", "not an HTTP request, or a header is over 8 KB")
        else:
            failure = _BUG
            if not isinstance(exc, ConnectionError):
                log.error("cannot answer %s %s", request.method, request.path, exc_info=exc)
        if request.writer.output_size > 0:
            raise ConnectionError("the response has begun")
        response = problem_response(failure)
        response.force_close()
        return response


class _MethodError(ProblemError):
    def __init__(self, allowed: str) -> None:
        super().__init__(Problem(405, "method-not-allowed", f"this route takes {allowed}"))
        self.allowed = allowed


@lru_cache(maxsize=512)
def _resolve(method: str, path: str) -> tuple[Route, str]:
    allowed = []
    for route in ROUTES:
        prefix, named, _ = route.path.partition("{")
        if path.startswith(prefix) and (path != prefix) == bool(named):
            if route.method == method or (route.method, method) == ("GET", "HEAD"):
                return route, unquote(path.removeprefix(prefix)).encode(errors="replace").decode()
            allowed.append(route.method)
    if allowed:
        raise _MethodError(", ".join(allowed))
    raise refusal("not-found", f"there is no route {path[:200]}")
