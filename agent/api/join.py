"""GET /link, the parent's side of a link, and the token that a child needs for it."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass

from aiohttp.web import BaseRequest, StreamResponse, WebSocketResponse

from agent.api.access import bearer
from agent.api.readiness import Readiness
from agent.api.routing import ProblemError, Route, json_response, problem_response, refusal
from agent.core.messages import WIRE_VERSION
from agent.links import frames, refusals
from agent.links.frames import Dial, Named
from agent.links.link import Link
from agent.links.neighbours import Neighbours
from agent.tokens import Secrets, matches
from leafward.model import Node
from leafward.problems import Problem

_OPEN_WITHIN_S = 90.0
_PONG_WITHIN_S = 1.0
_LONGEST_WAIT_S = 5.0
"""Well within the time that a child gives its dial."""


@dataclass
class Gate:
    """Where children come in."""

    node: Node
    secrets: Secrets
    neighbours: Neighbours
    readiness: Readiness


async def token(gate: Gate, request: BaseRequest, child: str) -> StreamResponse:
    return json_response({"token": gate.secrets.token_for(child)})


async def join(gate: Gate, request: BaseRequest, _: str) -> StreamResponse:
    # The version comes first, since a later one may dial in another form.
    if (version := request.headers.get(frames.WIRE_HEADER)) not in (None, str(WIRE_VERSION)):
        return _refuse_version(gate, request, version)
    dial = _admit(gate, request)
    websocket = WebSocketResponse(max_msg_size=frames.MAX_FRAME_BYTES, compress=False)
    if not websocket.can_prepare(request):
        raise refusal("bad-request", "a link is a WebSocket")
    neighbours, transport = gate.neighbours, request.transport
    await _check_name_is_free(neighbours, dial)
    await websocket.prepare(request)
    link = neighbours.link(websocket, dial.name, dial.figures)
    link.process = dial.process
    patience = asyncio.get_running_loop().call_later(_OPEN_WITHIN_S, _end_unless_up, link)
    try:
        await websocket.send_bytes(frames.part(frames.GREETING, gate.node.name.encode()))
        await neighbours.carry(link)
    finally:
        patience.cancel()
        # No closing handshake: the child may be gone, or may have stopped reading.
        if transport is not None:
            (transport.abort if transport.get_write_buffer_size() else transport.close)()
    return websocket


def _refuse_version(gate: Gate, request: BaseRequest, version: str | None) -> StreamResponse:
    """Only a child with its token can give this node a problem."""
    with suppress(ValueError):
        child = Named.from_header(request.headers.get(frames.DIAL_HEADER, "")).name
        if matches(bearer(request.headers), gate.secrets.token_for(child)):
            reason = refusals.other_wire(f"node {child!r} is refused: it", version)
            gate.neighbours.refused(child, reason)
    detail = refusals.other_wire("the child", version)
    response = problem_response(Problem(426, "wire-version", detail))
    response.headers[frames.WIRE_HEADER] = str(WIRE_VERSION)
    return response


async def _check_name_is_free(neighbours: Neighbours, dial: Dial) -> None:
    """The agent that has the link keeps it, for as long as the core's heartbeats hear from it."""
    if (link := neighbours.rival(dial.name, dial.process)) is None:
        return
    try:
        async with asyncio.timeout(
            min(_PONG_WITHIN_S + 2 * link.shaper.latency_s, _LONGEST_WAIT_S)
        ):
            await link.ping()
    except ConnectionError:
        return
    except TimeoutError:
        detail = "an earlier link under this name is silent, and not closed yet: dial again"
        raise ProblemError(Problem(frames.NAME_IN_DOUBT, "name-in-use", detail)) from None
    detail = refusals.name_in_use(dial.name)
    neighbours.refused(dial.name, f"a second agent is refused: {detail}")
    raise ProblemError(Problem(frames.NAME_IN_USE, "name-in-use", detail))


def _admit(gate: Gate, request: BaseRequest) -> Dial:
    version = request.headers.get(frames.WIRE_HEADER)
    try:
        dial = Dial.from_header(request.headers.get(frames.DIAL_HEADER, ""))
    except ValueError as error:
        raise refusal("unauthorized", "a link takes a child's name and its token") from error
    if version is None or not matches(bearer(request.headers), gate.secrets.token_for(dial.name)):
        raise refusal("unauthorized", "this is not the token of a child of that name")
    if dial.name in (gate.node.name, gate.node.parent):
        raise refusal("forbidden", "a child cannot have the name of this node or of its parent")
    if gate.readiness.stopping:
        raise refusal("not-ready", "this node is stopping")
    return dial


def _end_unless_up(link: Link) -> None:
    if not link.up:
        link.abort("it was never opened")


ROUTES = [
    Route("POST", "/admin/tokens/{child}", "admin", token),
    Route("GET", frames.PATH, "anyone", join),
]
