"""GET /admin/backup and POST /admin/recover, at the root."""

import asyncio
import sqlite3
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from aiohttp.web import BaseRequest, StreamResponse

from agent import backupfile
from agent.api import bodies
from agent.api.admin import check_root, command, deployed
from agent.api.routing import Route, refusal
from agent.backups import Backups
from agent.core.effects import Records
from agent.core.events import Recover
from agent.driver import Driver
from agent.logs import log
from agent.spool import Spool
from leafward.application import with_secrets
from leafward.errors import InputError
from leafward.model import Application

_STALLED_S = 60.0


@dataclass
class Archive:
    driver: Driver
    backups: Backups
    data_dir: Path


async def backup(archive: Archive, request: BaseRequest, _: str) -> StreamResponse:
    driver = archive.driver
    check_root(driver.node)
    deployed(driver)
    response = StreamResponse(headers={"Content-Type": backupfile.MEDIA_TYPE})
    if request.method == "HEAD":
        return response

    async def write(piece: bytes) -> None:
        async with asyncio.timeout(_STALLED_S):
            await response.prepare(request)
            await response.write(piece)

    try:
        await archive.backups.send(write)
    except (OSError, sqlite3.Error) as error:
        cause = getattr(error, "strerror", None) or str(error) or "its client has stalled"
        log.warning("a backup has failed: %s", cause)
        if not response.prepared:
            raise refusal("disk-failed", f"the root cannot take a backup: {cause}") from error
        # With no last chunk, so that no client can take what it has for the whole.
        if request.transport is not None:
            request.transport.abort()
    return response


async def recover(archive: Archive, request: BaseRequest, _: str) -> StreamResponse:
    """The source is named, so that a backup which has lost all its bytes cannot mean the disk."""
    driver = archive.driver
    check_root(driver.node)
    source = request.query.get("from")
    if source not in ("backup", "disk") or (source == "disk" and request.body_exists):
        raise refusal("bad-request", "send a backup with ?from=backup, or nothing with ?from=disk")
    if source == "disk":
        return await command(driver, Recover())
    try:
        with closing(Spool(archive.data_dir)) as partitions:
            records = await _checked_records(driver, request, partitions)
            return await command(driver, Recover(records, partitions))
    except InputError as error:
        raise refusal("bad-request", str(error)) from error
    except OSError as error:
        detail = f"the root cannot put the backup on its disk: {error.strerror or error}"
        raise refusal("disk-failed", detail) from error


async def _checked_records(driver: Driver, request: BaseRequest, partitions: Spool) -> Records:
    records: Records = {}
    reader = backupfile.Reader("the backup", records, lazy=partitions.add)
    async for piece in bodies.pieces(request):
        await asyncio.to_thread(reader.feed, piece)
    reader.finish()
    application = _with_own_secrets(driver, backupfile.application_in(records))
    try:
        await driver.library.check(application)
    except InputError as error:
        raise InputError(f"the backup's code does not load at the root: {error}") from error
    records[backupfile.APPLICATION_SPACE]["application"] = application
    return records


def _with_own_secrets(driver: Driver, application: Application) -> Application:
    own = driver.core.catalogue.application.secrets.values
    if missing := sorted(application.secrets.values.keys() - own.keys()):
        raise InputError(
            f"a backup holds no secrets, and its application needs {', '.join(missing)}, which "
            "the root lacks. List that under `secrets`, `leafward deploy`, and recover again"
        )
    return with_secrets(application, own)


ROUTES = [
    Route("GET", "/admin/backup", "admin", backup),
    Route("POST", "/admin/recover", "admin", recover),
]
