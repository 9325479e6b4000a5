"""GET /healthz and GET /readyz."""

from aiohttp.web import BaseRequest, StreamResponse

from agent.api.readiness import Readiness
from agent.api.routing import Route, json_response


async def alive(readiness: Readiness, request: BaseRequest, _: str) -> StreamResponse:
    return json_response({"node": readiness.driver.node.name, "status": "alive"})


async def ready(readiness: Readiness, request: BaseRequest, _: str) -> StreamResponse:
    readiness.check()
    return json_response({"node": readiness.driver.node.name, "status": "ready"})


ROUTES = [Route("GET", "/healthz", "anyone", alive), Route("GET", "/readyz", "anyone", ready)]
