"""GET /link: the parent's side of a link."""

import asyncio
from typing import TYPE_CHECKING

from aiohttp.web import BaseRequest, StreamResponse, WebSocketResponse

from agent.api.access import bearer
from agent.api.routing import ProblemError, Route, refusal
from agent.core.messages import WIRE_VERSION
from agent.links import frames
from agent.links.frames import Dial
from agent.links.link import Link
from agent.tokens import matches
from leafward.problems import Problem

if TYPE_CHECKING:
    from agent.api.server import Api

_OPEN_WITHIN_S = 90.0


async def join(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    dial = _admit(api, request)
    websocket = WebSocketResponse(max_msg_size=frames.MAX_FRAME_BYTES, compress=False)
    if not websocket.can_prepare(request):
        raise refusal("bad-request", "a link is a WebSocket")
    neighbours, transport = api.driver.neighbours, request.transport
    await websocket.prepare(request)
    link = neighbours.link(websocket, dial.name, dial.figures)
    patience = asyncio.get_running_loop().call_later(_OPEN_WITHIN_S, _end_unless_up, link)
    try:
        await websocket.send_bytes(frames.part(frames.GREETING, api.config.name.encode()))
        await neighbours.carry(link)
    finally:
        patience.cancel()
        # No closing handshake: the child may be gone, or may have stopped reading.
        if transport is not None:
            (transport.abort if transport.get_write_buffer_size() else transport.close)()
    return websocket


def _admit(api: "Api", request: BaseRequest) -> Dial:
    # The version comes first, since a later one may dial in another form.
    version = request.headers.get(frames.WIRE_HEADER)
    if version is not None and version != str(WIRE_VERSION):
        detail = f"this node speaks wire version {WIRE_VERSION}, not {version[:20]}"
        raise ProblemError(Problem(426, "wire-version", detail))
    try:
        dial = Dial.from_header(request.headers.get(frames.DIAL_HEADER, ""))
    except ValueError as error:
        raise refusal("unauthorized", "a link takes a child's name and its token") from error
    if version is None or not matches(bearer(request), api.secrets.token_for(dial.name)):
        raise refusal("unauthorized", "this is not the token of a child of that name")
    if dial.name in (api.config.name, api.driver.node.parent):
        raise refusal("forbidden", "a child cannot have the name of this node or of its parent")
    if api.stopping:
        raise refusal("not-ready", "this node is stopping")
    return dial


def _end_unless_up(link: Link) -> None:
    if not link.up:
        link.abort("it was never opened")


ROUTES = [Route("GET", frames.PATH, "anyone", join)]
