"""An agent's life, from its configuration to a clean exit.

Importing this starts nothing, so a process may import it once and then fork many agents.
"""

import asyncio
import gc
from collections.abc import Callable
from contextlib import AsyncExitStack, closing, suppress
from functools import partial
from math import inf
from pathlib import Path
from urllib.parse import urlsplit

import msgspec

from agent import forks, logs, loop, tls, tokens
from agent.api.listener import Listener
from agent.api.server import Api, Server
from agent.config import REFUSED, AgentConfig, check
from agent.core.events import Deploy
from agent.database import LOCK_NAME, Database
from agent.descriptors import allow_many_descriptors
from agent.driver import Driver
from agent.links.uplink import Dialler, Uplink
from agent.logs import log
from leafward.errors import InputError, LeafwardError
from leafward.model import Application, Node
from leafward.problems import problem

_GRACE_S = 3.0
"""How long calls in flight may go on after SIGTERM."""
_LAST_WORDS_S = 1.0


def serve(config: AgentConfig) -> None:
    """Run until SIGTERM, SIGINT or a drain. Raises LeafwardError if it cannot start or go on."""
    secrets = tokens.read(Path(config.secrets_file))
    check(config, secrets)
    logs.configure(config.name, config.log_format)
    allow_many_descriptors()
    # Frozen, the imports' objects are never scanned, and so stay shared among forked agents.
    gc.freeze()
    gc.set_threshold(20_000, 20, 20)
    with closing(Database(Path(config.data_dir), config.name)) as database:
        loop.run(_Agent(config, secrets, database).live())


class _Agent:
    def __init__(self, config: AgentConfig, secrets: tokens.Secrets, database: Database) -> None:
        self._config = config
        self._secrets = secrets
        self._database = database
        self._stopped = asyncio.Event()
        self._failure: str | None = None

    async def live(self) -> None:
        loop.on_ending(self._stopped.set)
        async with AsyncExitStack() as resources:
            starting = asyncio.create_task(self._start(resources))
            stopped = asyncio.create_task(self._stopped.wait())
            await asyncio.wait([starting, stopped], return_when=asyncio.FIRST_COMPLETED)
            starting.cancel()
            with suppress(asyncio.CancelledError):
                await starting
            await stopped
        if self._failure:
            raise LeafwardError(self._failure)
        log.info("stopped")

    async def _start(self, resources: AsyncExitStack) -> None:
        config, dialler, parent = self._config, None, None
        server_tls = tls.for_server(config.tls)
        if config.parent_url is not None:
            authority = tls.trusting(config.tls.authority_file)
            dialler = Dialler(config, str(self._secrets.parent_link), authority)
            parent = config.parent or await self._parent_name(dialler)
        driver = Driver(config, _node(config, parent), self._database, self._give_up)
        resources.push_async_callback(driver.close)
        driver.boot()
        uplink = None
        if dialler is not None and parent is not None:
            report = driver.command if config.latency_ms is None else None
            uplink = Uplink(dialler, parent, driver.neighbours, report)
        api = Api(config, self._secrets, driver, uplink, self._stopped.set)
        server = Server(api)
        listener = Listener(config.host, config.port, server.lane, server_tls)
        lock = Path(config.data_dir, LOCK_NAME).resolve()
        forks.withhold(partial(forks.is_agents, lock, listener.port, _parent_port(config)))
        resources.push_async_callback(_shut_down, driver, uplink, api, server, listener)
        if config.application_file is not None:
            await self._deploy(driver, Path(config.application_file))
        listener.start()
        scheme = "https" if server_tls else "http"
        log.info("listening on %s://%s:%d", scheme, config.host, listener.port)
        if uplink is not None:
            uplink.start(cut=config.cut)

    async def _parent_name(self, dialler: Dialler) -> str:
        """Remembered, so that the node can start again while its parent is away."""
        name: str | None = self._database.notes.get("parent")
        if name is None:
            name = await dialler.introduce()
            self._database.note("parent", name)
        return name

    async def _deploy(self, driver: Driver, path: Path) -> None:
        """A restart with the same file must not undo what was deployed since."""
        application = _read_application(path)
        if self._database.notes.get("started_with") == application.digest:
            return
        if refused := (await driver.command(Deploy(application))).problem:
            raise InputError(f"{REFUSED}: {refused.detail}")
        driver.writer.note("started_with", application.digest)

    def _give_up(self, reason: str) -> None:
        self._failure = reason
        self._stopped.set()


async def _shut_down(
    driver: Driver, uplink: Uplink | None, api: Api, server: Server, listener: Listener
) -> None:
    """Links and the store work on through the grace, since calls in flight need both."""
    log.info("stopping")
    api.readiness.stopping = True
    listener.close()
    await _until(lambda: not (driver.in_flight() or driver.writer.busy), _GRACE_S)
    api.admission.waiting.clear()
    driver.fail_all(problem("not-ready", f"node {driver.node.name!r} stopped", unknown=True))
    if uplink is not None:
        uplink.stop()
    driver.neighbours.close()
    await _until(lambda: not (driver.neighbours.connected or driver.writer.busy), _LAST_WORDS_S)
    server.pre_shutdown()
    await server.shutdown(_LAST_WORDS_S / 2)
    await _until(lambda: not server.lanes, _LAST_WORDS_S / 2)


async def _until(condition: Callable[[], bool], patience_s: float) -> None:
    with suppress(TimeoutError):
        async with asyncio.timeout(patience_s):
            while not condition():
                await asyncio.sleep(0.01)


def _parent_port(config: AgentConfig) -> int | None:
    parts = urlsplit(config.parent_url or "")
    return parts.port or {"http": 80, "https": 443}.get(parts.scheme)


def _node(config: AgentConfig, parent: str | None) -> Node:
    storage_mb = inf if config.storage_mb is None or parent is None else config.storage_mb
    latency_ms, bandwidth_mbps = config.latency_ms or 0.0, config.bandwidth_mbps or inf
    cores = None if parent is None else config.cores
    return Node(config.name, parent, latency_ms, bandwidth_mbps, storage_mb, config.speed, cores)


def _read_application(path: Path) -> Application:
    try:
        return msgspec.msgpack.decode(path.read_bytes(), type=Application)
    except OSError as error:
        raise InputError(f"cannot read the application in {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is not an application: {error}") from error
