"""POST /admin/drain and POST /admin/forget/{child}: a node leaves the tree."""

from collections.abc import Callable
from dataclasses import dataclass

from aiohttp.web import BaseRequest, StreamResponse

from agent.api.admin import command
from agent.api.routing import Route
from agent.core.events import Drain, Forget
from agent.driver import Driver


@dataclass
class Exit:
    driver: Driver
    stop: Callable[[], None]
    """Have the agent shut down, once the requests under way are answered."""


async def drain(way_out: Exit, request: BaseRequest, _: str) -> StreamResponse:
    response = await command(way_out.driver, Drain())
    way_out.stop()
    return response


async def forget(way_out: Exit, request: BaseRequest, child: str) -> StreamResponse:
    return await command(way_out.driver, Forget(child))


ROUTES = [
    Route("POST", "/admin/drain", "admin", drain),
    Route("POST", "/admin/forget/{child}", "admin", forget),
]
