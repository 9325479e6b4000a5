"""POST /admin/link and POST /admin/probe: changing and measuring the link to the parent."""

from dataclasses import dataclass
from math import inf
from typing import Annotated

from aiohttp.web import BaseRequest, StreamResponse
from msgspec import UNSET, Meta, Struct, UnsetType

from agent.api import bodies
from agent.api.admin import command, read_body
from agent.api.routing import Route, json_response, refusal
from agent.clock import now
from agent.config import Amount, Rate
from agent.core.events import Relink
from agent.driver import Driver
from agent.links import measure
from agent.links.uplink import Uplink


@dataclass
class ParentLink:
    driver: Driver
    uplink: Uplink | None
    """None at the root."""


class _LinkChange(Struct, forbid_unknown_fields=True):
    cut: bool | None = None
    latency_ms: Amount | None = None
    bandwidth_mbps: Rate | UnsetType | None = UNSET
    """None is unlimited."""


class _ProbeOrder(Struct, forbid_unknown_fields=True):
    samples: Annotated[int, Meta(ge=1, le=1000)] = 5
    bulk_mb: Annotated[float, Meta(ge=0, le=200)] | None = None


async def change_link(parent: ParentLink, request: BaseRequest, _: str) -> StreamResponse:
    uplink = _uplink(parent)
    change = bodies.parse(await read_body(request), _LinkChange)
    if change == _LinkChange():
        raise refusal("bad-request", "give cut, latency_ms or bandwidth_mbps")
    if change.latency_ms is not None or change.bandwidth_mbps is not UNSET:
        old = parent.driver.core.inspection.state(now())["node"]
        latency_ms = old["latency_ms"] if change.latency_ms is None else change.latency_ms
        mbps = old["bandwidth_mbps"] if change.bandwidth_mbps is UNSET else change.bandwidth_mbps
        await command(parent.driver, Relink(latency_ms, mbps or inf))
        uplink.reshape(latency_ms, mbps)
    if change.cut is not None:
        (uplink.cut if change.cut else uplink.heal)()
    return json_response(None)


async def probe(parent: ParentLink, request: BaseRequest, _: str) -> StreamResponse:
    order = bodies.parse(await read_body(request), _ProbeOrder)
    name = parent.driver.node.name
    down = refusal("unreachable", f"the link from {name!r} to its parent is down")
    if (link := _uplink(parent).link) is None:
        raise down
    try:
        return json_response(await measure.probe(link, order.samples, order.bulk_mb or 0))
    except ConnectionError as error:
        raise down from error


def _uplink(parent: ParentLink) -> Uplink:
    if parent.uplink is None:
        raise refusal("bad-request", f"{parent.driver.node.name!r} is the root, and has no parent")
    return parent.uplink


ROUTES = [
    Route("POST", "/admin/link", "admin", change_link),
    Route("POST", "/admin/probe", "admin", probe),
]
