"""The child's side of a link: it dials, and dials again for as long as it runs."""

import asyncio
import random
import secrets
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator
from contextlib import asynccontextmanager, suppress

import aiohttp
from aiohttp import ClientWebSocketResponse, WSMsgType
from msgspec.structs import replace

from agent.config import AgentConfig
from agent.core.events import Relink
from agent.core.messages import WIRE_VERSION
from agent.links import frames, measure, refusals
from agent.links.frames import Dial, Figures
from agent.links.link import Link
from agent.links.neighbours import Neighbours
from agent.links.refusals import NameInDoubtError, RefusedError
from agent.logs import log

_DIAL_S = 10.0
_CLOSE_S = 0.25
_MEASURE_S = 60.0
_BACK_OFF_S = (0.05, 2.0)
_STEADY_S = 5.0
"""A link that lasted this long was no failed attempt."""


class Dialler:
    """Opens WebSockets to the parent's address."""

    def __init__(self, config: AgentConfig, token: str, tls: ssl.SSLContext | None) -> None:
        self.figures = Figures(config.shaping, config.latency_ms or 0.0, config.bandwidth_mbps)
        self._config = config
        self._url = str(config.parent_url).rstrip("/")
        self._token = token
        self._tls = tls
        self._process = secrets.token_hex(16)
        self._complaint = ""

    async def introduce(self) -> str:
        """Wait for the parent, and return its name. Raises RefusedError."""
        pauses = _back_off()
        while True:
            try:
                async with self.dial() as (_, name):
                    return name
            except (ConnectionError, NameInDoubtError) as error:
                self.complain(error)
            await asyncio.sleep(next(pauses))

    @asynccontextmanager
    async def dial(self) -> AsyncIterator[tuple[ClientWebSocketResponse, str]]:
        """Raises RefusedError, or ConnectionError for what may pass by itself."""
        async with _session() as session:
            try:
                async with asyncio.timeout(_DIAL_S):
                    websocket = await self._connect(session)
                    name = await _greeting(websocket)
            except (aiohttp.ClientError, OSError, ValueError) as error:
                raise self._explain(error) from None
            self._complaint = ""
            yield websocket, name

    def complain(self, error: Exception) -> None:
        """Once for each cause, and not for each attempt."""
        if str(error) != self._complaint:
            self._complaint = str(error)
            log.warning("%s; trying again", error)

    async def _connect(self, session: aiohttp.ClientSession) -> ClientWebSocketResponse:
        headers = {
            "Authorization": f"Bearer {self._token}",
            frames.WIRE_HEADER: str(WIRE_VERSION),
            frames.DIAL_HEADER: Dial(self._config.name, self.figures, self._process).to_header(),
        }
        return await session.ws_connect(
            self._url + frames.PATH,
            headers=headers,
            ssl=self._tls or True,
            max_msg_size=frames.MAX_FRAME_BYTES,
        )

    def _explain(self, error: Exception) -> Exception:
        """Never the error's repr, which holds the request's headers and so the token."""
        parent = f"the parent at {self._url}"
        if isinstance(error, aiohttp.ClientResponseError):
            wire = error.headers.get(frames.WIRE_HEADER) if error.headers else None
            refusal = refusals.at_child(error.status, wire, self._url, self._config.name)
            return refusal or ConnectionError(f"{parent} answers with status {error.status}")
        if isinstance(error, aiohttp.ClientConnectorCertificateError):
            return RefusedError(
                f"{parent} is not trusted: {error.certificate_error}. "
                "Its certificate must name that address, and be from the authority in --tls-ca"
            )
        return ConnectionError(f"cannot reach {parent}: {str(error) or 'no answer in time'}")


class Uplink:
    def __init__(
        self,
        dialler: Dialler,
        parent: str,
        neighbours: Neighbours,
        on_measured: Callable[[Relink], Awaitable[object]] | None,
    ) -> None:
        """With `on_measured`, the first connection is measured before it is used."""
        self.parent = parent
        self._dialler = dialler
        self._neighbours = neighbours
        self._on_measured = on_measured
        self._link: Link | None = None
        self._task: asyncio.Task[None] | None = None
        self._healed = asyncio.Event()
        self._healed.set()

    @property
    def is_cut(self) -> bool:
        return not self._healed.is_set()

    @property
    def link(self) -> Link | None:
        return self._neighbours.links.get(self.parent)

    def start(self, *, cut: bool) -> None:
        if cut:
            self.cut()
        self._task = asyncio.create_task(self._run())

    def stop(self) -> None:
        """Dial no more. The link that is open may still say its last words."""
        self._healed.clear()

    async def _run(self) -> None:
        loop, pauses = asyncio.get_running_loop(), _back_off()
        while True:
            await self._healed.wait()
            start = loop.time()
            try:
                await self._connect()
            except RefusedError as error:
                self._neighbours.refused(self.parent, str(error), contested=error.contested)
            except ConnectionError as error:
                self._dialler.complain(error)
            if self.is_cut or loop.time() - start > _STEADY_S:
                pauses = _back_off()
            await asyncio.sleep(next(pauses))

    def cut(self) -> None:
        """What is on its way is lost, in both directions."""
        self._healed.clear()
        if self._link is not None:
            self._neighbours.drop(self._link, "it was cut")
            self._link.abort("it was cut")

    def heal(self) -> None:
        self._healed.set()

    def reshape(self, latency_ms: float, bandwidth_mbps: float | None) -> None:
        figures = replace(
            self._dialler.figures, latency_ms=latency_ms, bandwidth_mbps=bandwidth_mbps
        )
        self._dialler.figures, self._on_measured = figures, None
        if self._link is not None:
            self._link.reshape(figures)

    async def _connect(self) -> None:
        dialled_with = self._dialler.figures
        async with self._dialler.dial() as (websocket, name):
            if name != self.parent:
                raise RefusedError(
                    f"the parent's address leads to {name!r}, not {self.parent!r}. "
                    "Start this node with the right --parent-url"
                )
            if self.is_cut:
                return
            link = self._link = self._neighbours.link(websocket, name, dialled_with)
            if self._dialler.figures != dialled_with:
                link.reshape(self._dialler.figures)
            opening = asyncio.create_task(self._open(link))
            try:
                await self._neighbours.carry(link)
            finally:
                opening.cancel()
                self._link = None

    async def _open(self, link: Link) -> None:
        try:
            async with asyncio.timeout(_MEASURE_S):
                await self._measure(link)
        except (ConnectionError, TimeoutError):
            link.abort("it could not be measured")
        if link.alive:
            link.send_part(frames.OPEN)
            self._neighbours.adopt(link)

    async def _measure(self, link: Link) -> None:
        if (report := self._on_measured) is not None:
            latency_ms = await measure.latency_ms(link)
            mbps = self._dialler.figures.bandwidth_mbps or await measure.bandwidth_mbps(link)
            log.info("the link to %r measures %.2f ms and %.0f Mbit/s", link.peer, latency_ms, mbps)
            await report(Relink(latency_ms, mbps))
            self._on_measured = None


@asynccontextmanager
async def _session() -> AsyncIterator[aiohttp.ClientSession]:
    """One for each dial, so that the parent's name is looked up anew."""
    session = aiohttp.ClientSession()
    try:
        yield session
    finally:
        # Closing waits for unsent bytes, which a parent that is gone will never take.
        with suppress(TimeoutError):
            async with asyncio.timeout(_CLOSE_S):
                await session.close()


async def _greeting(websocket: ClientWebSocketResponse) -> str:
    frame = await websocket.receive()
    if frame.type is WSMsgType.BINARY:
        with suppress(ValueError):
            ((kind, name),) = frames.parts(frame.data)
            if kind == frames.GREETING:
                return name.decode()
    raise ValueError("it did not say its name")


def _back_off() -> Iterator[float]:
    """With jitter, so that the children of a restarted parent do not all come at once."""
    pause_s, longest_s = _BACK_OFF_S
    while True:
        yield pause_s * random.uniform(0.5, 1)
        pause_s = min(longest_s, pause_s * 1.5)
