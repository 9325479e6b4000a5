"""GET and POST /admin/partitions/{name}, at the root: what `dump` and `restore` are made of."""

import asyncio
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import msgspec
from aiohttp.web import BaseRequest, Response, StreamResponse

from agent import shelves
from agent.api import bodies
from agent.api.admin import apply_page, check_root, checked_page, declared, partition_in, read_body
from agent.api.routing import ProblemError, Route, json_response, refusal
from agent.core.events import Tick
from agent.database import Database
from agent.driver import Driver
from leafward.errors import LeafwardError
from leafward.model import Collection
from leafward.partitions import fault_in
from leafward.problems import Problem
from leafward.web import MSGPACK

_AT_ONCE = 128
"""Calls of a restore that are in flight together, and so share their syncs."""

T = TypeVar("T")


async def read(driver: Driver, request: BaseRequest, name: str) -> StreamResponse:
    initial, catalogue = _partitioned(driver, name).initial, driver.core.catalogue
    driver.feed(Tick())  # What has expired goes by the time of the last event.
    cutoff = driver.core.lifetimes.cutoff(name)
    if (partition := partition_in(request)) is not None:
        full_name = catalogue.name_of(name, partition)
        contents = await _from_store(driver, partial(shelves.one, name=full_name, cutoff=cutoff))
        found, last = {} if contents is None else {partition: contents}, None
    else:
        prefix, after = catalogue.collections.prefixes[name], partition_in(request, "after") or ""
        page = partial(shelves.page, prefix=prefix, after=after, cutoff=cutoff)
        found, last = await _from_store(driver, page)
    # An emptied partition is stored for as long as it has tombstones or receipts.
    found = {partition: contents for partition, contents in found.items() if contents or initial}
    body = msgspec.msgpack.encode({"partitions": found, "after": last, "initial": initial})
    return Response(body=body, content_type=MSGPACK)


async def restore(driver: Driver, request: BaseRequest, name: str) -> StreamResponse:
    _partitioned(driver, name)
    pages = bodies.parse_msgpack(await read_body(request), dict[str, msgspec.Raw])
    if fault := next(filter(None, map(fault_in, pages)), None):
        raise refusal("bad-request", fault)
    checked = {partition: checked_page(driver, bytes(page)) for partition, page in pages.items()}
    waiting, failures = iter(checked.items()), list[Problem]()

    async def apply() -> None:
        while not failures and (step := next(waiting, None)):
            partition, page = step
            if failure := await apply_page(driver, name, page, partition):
                detail = f"partition {partition!r}: {failure.detail}"
                failures.append(msgspec.structs.replace(failure, detail=detail))

    # Half of the room, since the tree's clients need some too.
    room = min(driver.limits.partitions_in_flight, driver.limits.calls_in_flight) // 2
    await asyncio.gather(*(apply() for _ in range(min(_AT_ONCE, room) or 1)))
    if failures:
        raise ProblemError(failures[0])
    return json_response(None)


def _partitioned(driver: Driver, name: str) -> Collection:
    check_root(driver.node)
    if not (collection := declared(driver, name)).partitioned:
        raise refusal("bad-request", f"{name!r} is not partitioned")
    return collection


async def _from_store(driver: Driver, read: Callable[[Database], T]) -> T:
    if driver.writer.failure is not None:
        raise refusal("disk-failed", f"the root's disk is failing: {driver.writer.failure}")
    try:
        return await driver.writer.ask(read)
    except LeafwardError as error:
        raise refusal("disk-failed", str(error)) from error


ROUTES = [
    Route("GET", "/admin/partitions/{name}", "admin", read),
    Route("POST", "/admin/partitions/{name}", "admin", restore),
]
