"""Finds each request's route, checks who asks, and turns every error into a problem document."""

import asyncio
from collections.abc import Callable
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from aiohttp import web
from aiohttp.web import BaseRequest, StreamResponse
from multidict import istr

from agent.api import (
    access,
    admin,
    health,
    invoke,
    join,
    leaving,
    live,
    metrics,
    openapi,
    parent_link,
    partitions,
    recovery,
)
from agent.api.admission import Admission
from agent.api.lane import Lane
from agent.api.readiness import Readiness
from agent.api.routing import (
    BUG,
    Handler,
    MethodError,
    ProblemError,
    Route,
    bind,
    decoded,
    problem_response,
    refusal,
)
from agent.backups import Backups
from agent.config import AgentConfig
from agent.driver import Driver
from agent.links.uplink import Uplink
from agent.live.feed import Feed
from agent.logs import log
from agent.tokens import Secrets
from leafward.problems import problem

ROUTES: list[Route[Any]] = [
    route
    for module in (
        invoke,
        health,
        metrics,
        admin,
        partitions,
        leaving,
        parent_link,
        join,
        recovery,
        live,
        openapi,
    )
    for route in module.ROUTES
]

_ORIGIN = istr("Origin")
_OPTIONS: dict[str, Any] = {"access_log": None, "auto_decompress": False}


class Api:
    """Builds the part that each module of routes works with, and hands it its requests."""

    def __init__(
        self,
        config: AgentConfig,
        secrets: Secrets,
        driver: Driver,
        uplink: Uplink | None,
        stop: Callable[[], None],
    ) -> None:
        self.readiness = readiness = Readiness(driver)
        self.admission = admission = Admission(driver.invoke)
        self.secrets = secrets
        self._origins = config.allowed_origins
        meters = metrics.Meters()
        data_dir = Path(config.data_dir)
        backups = Backups(config.name, data_dir, driver.writer)
        self.door = invoke.Door(driver, readiness, admission, meters, access.Hosts(config, secrets))
        handlers = {
            **bind(invoke.ROUTES, self.door),
            **bind(health.ROUTES, readiness),
            **bind(metrics.ROUTES, metrics.Scrape(driver, admission, meters)),
            **bind(admin.ROUTES, driver),
            **bind(partitions.ROUTES, driver),
            **bind(leaving.ROUTES, leaving.Exit(driver, stop)),
            **bind(parent_link.ROUTES, parent_link.ParentLink(driver, uplink)),
            **bind(join.ROUTES, join.Gate(driver.node, secrets, driver.neighbours, readiness)),
            **bind(recovery.ROUTES, recovery.Archive(driver, backups, data_dir)),
            **bind(live.ROUTES, Feed(driver)),
            **bind(openapi.ROUTES, ROUTES),
        }
        assert list(handlers) == ROUTES
        self._resolve = lru_cache(maxsize=512)(partial(_resolve, handlers))

    async def handle(self, request: BaseRequest) -> StreamResponse:
        origin = request.headers.get(_ORIGIN)
        try:
            if origin is not None:
                access.check_origin(request, origin, self._origins, self.secrets)
            if origin is not None and request.method == "OPTIONS":
                response: StreamResponse = access.preflight(request.headers)
            else:
                needs, handler, names = self._resolve(request.method, request.rel_url.raw_path)
                access.check_token(request.headers, needs, self.secrets)
                response = await handler(request, *names)
        except MethodError as error:
            response = problem_response(error.problem)
            response.headers["Allow"] = error.allowed
        except ProblemError as error:
            response = problem_response(error.problem)
        if origin is not None and access.is_listed(origin, self._origins):
            access.share(response, origin)
        return response


class Server(web.Server):
    """aiohttp's low-level server, which spares each request the work of a framework."""

    def __init__(self, api: Api) -> None:
        super().__init__(api.handle)
        self.lanes: set[Lane] = set()
        self._api = api

    def __call__(self) -> web.RequestHandler:
        loop = asyncio.get_running_loop()
        return _Connection(self, loop=loop, **_OPTIONS)

    def lane(self) -> Lane:
        """For a new connection."""
        return Lane(self._api.door, self._api.secrets, self, self.lanes)

    def pre_shutdown(self) -> None:
        super().pre_shutdown()
        for lane in list(self.lanes):
            lane.close()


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
            failure = BUG
            if not isinstance(exc, ConnectionError):
                log.error("cannot answer %s %s", request.method, request.path, exc_info=exc)
        if request.writer.output_size > 0:
            raise ConnectionError("the response has begun")
        response = problem_response(failure)
        response.force_close()
        return response


def _resolve(
    handlers: dict[Route[Any], Handler], method: str, path: str
) -> tuple[str, Handler, list[str]]:
    """Who may ask, what answers, and the names in the path."""
    allowed = []
    for route, handler in handlers.items():
        prefix, named, rest = route.path.partition("{")
        if path.startswith(prefix) and (path != prefix) == bool(named):
            names = path.removeprefix(prefix).split("/", slashes := rest.count("/"))
            if len(names) <= slashes:
                continue
            if slashes and path.endswith("/"):  # A stray one would quietly name another partition.
                raise refusal("bad-request", "the path ends with /: in a name, write that as %2F")
            is_head = (route.method, method) == ("GET", "HEAD")
            if route.method == method or is_head or "," in route.method:
                return route.access, handler, [decoded(name) for name in names]
            allowed.append(route.method)
    if allowed:
        raise MethodError(", ".join(dict.fromkeys(allowed)))
    raise refusal("not-found", f"there is no route {path[:200]}")
