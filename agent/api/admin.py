"""The routes under /admin, for operators and the controller."""

from math import inf
from typing import TYPE_CHECKING, Annotated, Any

import msgspec
from aiohttp.web import BaseRequest, Response, StreamResponse
from msgspec import UNSET, Meta, Struct, UnsetType

from agent.api import bodies
from agent.api.routing import ProblemError, Route, json_response, refusal
from agent.clock import now
from agent.config import Amount, Rate
from agent.core.catalogue import RESTORE
from agent.core.events import (
    ClearSetAside,
    Deploy,
    Drain,
    Failover,
    FailoverNode,
    Forget,
    Instruct,
    Invoke,
    Relink,
    Request,
    Survey,
)
from agent.links import measure
from agent.links.uplink import Uplink
from leafward.errors import InputError
from leafward.model import Application

if TYPE_CHECKING:
    from agent.api.server import Api

_BODY_MB = 512
_TOPICS = ("state", "demand")


class _LinkChange(Struct, forbid_unknown_fields=True):
    cut: bool | None = None
    latency_ms: Amount | None = None
    bandwidth_mbps: Rate | UnsetType | None = UNSET
    """None is unlimited."""


class _ProbeOrder(Struct, forbid_unknown_fields=True):
    samples: Annotated[int, Meta(ge=1, le=1000)] = 5
    bulk_mb: Annotated[float, Meta(ge=0, le=200)] | None = None


class _Clearing(Struct, forbid_unknown_fields=True):
    clear: list[str]


async def state(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    return json_response(api.driver.annotate(api.driver.core.inspection.state(now())))


async def survey(api: "Api", request: BaseRequest, topic: str) -> StreamResponse:
    if topic not in _TOPICS:
        raise refusal("not-found", f"a survey's topic is {' or '.join(_TOPICS)}")
    return await command(api, Survey(topic))


async def contents(api: "Api", request: BaseRequest, name: str) -> StreamResponse:
    values = api.driver.core.inspection.contents(name)
    if values is None:
        raise refusal("not-found", f"node {api.config.name!r} has no replica of {name!r}")
    return Response(body=msgspec.msgpack.encode(values), content_type=bodies.MSGPACK)


async def restore(api: "Api", request: BaseRequest, name: str) -> StreamResponse:
    _check_collection(api, name)
    # A page holds its values two levels down.
    page = bodies.from_msgpack(await _body(request), api.driver.limits.nesting + 2)
    pending = api.driver.expect_reply()
    api.driver.invoke(Invoke(pending, RESTORE + name, page))
    if problem := (await pending).problem:
        raise ProblemError(problem)
    return json_response(None)


async def set_aside(api: "Api", request: BaseRequest, name: str) -> StreamResponse:
    # Writes may be set aside for a collection that the application no longer has.
    if not (writes := api.driver.core.inspection.set_aside(name)):
        _check_collection(api, name)
    return json_response(bodies.jsonable(writes))


async def clear_set_aside(api: "Api", request: BaseRequest, name: str) -> StreamResponse:
    ids = bodies.parse(await _body(request), _Clearing).clear
    if not api.driver.core.inspection.set_aside(name):
        _check_collection(api, name)
    return await command(api, ClearSetAside(name, ids))


async def deploy(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    if api.uplink is not None:
        raise refusal("bad-request", "only the root takes an application")
    drop_data = request.query.get("drop_data", "0")
    if drop_data not in ("0", "1"):
        raise refusal("bad-request", "drop_data is 0 or 1")
    application = bodies.parse_msgpack(await _body(request), Application)
    try:
        await api.driver.library.check(application)
    except InputError as error:
        raise refusal("bad-request", str(error)) from error
    return await command(api, Deploy(application, drop_data == "1"))


async def failover(api: "Api", request: BaseRequest, name: str) -> StreamResponse:
    return await command(api, Failover(name))


async def failover_node(api: "Api", request: BaseRequest, node: str) -> StreamResponse:
    return await command(api, FailoverNode(node))


async def plan(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    return await command(api, Instruct(bodies.parse_msgpack(await _body(request), Any)))


async def drain(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    response = await command(api, Drain())
    api.stop()
    return response


async def forget(api: "Api", request: BaseRequest, child: str) -> StreamResponse:
    return await command(api, Forget(child))


async def change_link(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    uplink = _uplink(api)
    change = bodies.parse(await _body(request), _LinkChange)
    if change == _LinkChange():
        raise refusal("bad-request", "give cut, latency_ms or bandwidth_mbps")
    if change.latency_ms is not None or change.bandwidth_mbps is not UNSET:
        old = api.driver.core.inspection.state(now())["node"]
        latency_ms = old["latency_ms"] if change.latency_ms is None else change.latency_ms
        mbps = old["bandwidth_mbps"] if change.bandwidth_mbps is UNSET else change.bandwidth_mbps
        await command(api, Relink(latency_ms, mbps or inf))
        uplink.reshape(latency_ms, mbps)
    if change.cut is not None:
        (uplink.cut if change.cut else uplink.heal)()
    return json_response(None)


async def probe(api: "Api", request: BaseRequest, _: str) -> StreamResponse:
    order = bodies.parse(await _body(request), _ProbeOrder)
    down = refusal("unreachable", f"the link from {api.config.name!r} to its parent is down")
    if (link := _uplink(api).link) is None:
        raise down
    try:
        return json_response(await measure.probe(link, order.samples, order.bulk_mb or 0))
    except ConnectionError as error:
        raise down from error


async def token(api: "Api", request: BaseRequest, child: str) -> StreamResponse:
    return json_response({"token": api.secrets.token_for(child)})


async def _body(request: BaseRequest) -> bytes:
    return await bodies.read(request, _BODY_MB, "the limit in MB of an admin request")


async def command(api: "Api", request: Request) -> StreamResponse:
    answer = await api.driver.command(request)
    if answer.problem:
        raise ProblemError(answer.problem)
    try:
        return json_response(answer.result)
    except TypeError:
        return json_response(bodies.jsonable(answer.result))


def _uplink(api: "Api") -> Uplink:
    if api.uplink is None:
        raise refusal("bad-request", f"{api.config.name!r} is the root, and has no parent")
    return api.uplink


def _check_collection(api: "Api", name: str) -> None:
    application = api.driver.core.catalogue.deployed
    if application is None:
        raise refusal("not-ready", f"node {api.config.name!r} has no application yet")
    if all(collection.name != name for collection in application.collections):
        raise refusal("not-found", f"there is no collection {name!r}")


ROUTES = [
    Route("GET", "/admin/state", "admin", state),
    Route("GET", "/admin/survey/{topic}", "admin", survey),
    Route("GET", "/admin/collections/{name}", "admin", contents),
    Route("POST", "/admin/collections/{name}", "admin", restore),
    Route("GET", "/admin/set-aside/{name}", "admin", set_aside),
    Route("POST", "/admin/set-aside/{name}", "admin", clear_set_aside),
    Route("POST", "/admin/application", "admin", deploy),
    Route("POST", "/admin/failover/{name}", "admin", failover),
    Route("POST", "/admin/failover-node/{node}", "admin", failover_node),
    Route("POST", "/admin/plan", "admin", plan),
    Route("POST", "/admin/drain", "admin", drain),
    Route("POST", "/admin/forget/{child}", "admin", forget),
    Route("POST", "/admin/link", "admin", change_link),
    Route("POST", "/admin/probe", "admin", probe),
    Route("POST", "/admin/tokens/{child}", "admin", token),
]
