"""GET /healthz and GET /readyz."""

from typing import TYPE_CHECKING

from aiohttp.web import BaseRequest, StreamResponse

from agent.api.routing import Route, json_response

if TYPE_CHECKING:
    from agent.api.server import Api


async def alive(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    return json_response({"node": api.config.name, "status": "alive"})


async def ready(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    api.check_ready()
    return json_response({"node": api.config.name, "status": "ready"})


ROUTES = [Route("GET", "/healthz", "anyone", alive), Route("GET", "/readyz", "anyone", ready)]
