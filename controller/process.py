"""The controller as a process: it talks to the root, and plans on another thread."""

import asyncio
import logging
import os
import signal
import ssl
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NoReturn

import aiohttp
import msgspec
import psutil

from controller.rounds import Controller, pause_s
from controller.survey import Survey
from leafward.errors import LeafwardError
from leafward.orders import Orders

TIMEOUT = aiohttp.ClientTimeout(sock_connect=5, sock_read=60)

log = logging.getLogger("leafward")


class TokenRefusedError(LeafwardError):
    """Asking again would not help."""


class Root:
    """The root's admin routes."""

    def __init__(self, url: str, admin_token: str, tls: ssl.SSLContext | None) -> None:
        self._url = url.rstrip("/")
        self._headers = {"Authorization": f"Bearer {admin_token}"}
        self._tls = tls

    async def gather(self) -> Survey:
        return Survey(await self._ask("GET", "survey/demand"))

    async def scatter(self, orders: Orders) -> None:
        await self._ask("POST", "plan", msgspec.msgpack.encode(orders))

    async def _ask(self, method: str, route: str, body: bytes | None = None) -> Any:
        """On a new connection, since the root may have come back at another address."""
        try:
            async with (
                aiohttp.ClientSession(headers=self._headers, timeout=TIMEOUT) as session,
                session.request(
                    method,
                    f"{self._url}/admin/{route}",
                    data=body,
                    headers={"Content-Type": "application/msgpack"} if body else None,
                    ssl=self._tls or True,
                    allow_redirects=False,
                ) as response,
            ):
                return self._answer(response.status, await response.read())
        except (aiohttp.ClientError, OSError) as error:
            cause = str(error) or type(error).__name__
            raise LeafwardError(f"the root does not answer at {self._url}: {cause}") from error

    def _answer(self, status: int, body: bytes) -> Any:
        if status in (401, 403):
            raise TokenRefusedError(f"the root at {self._url} refuses this admin token")
        try:
            document = msgspec.json.decode(body)
        except ValueError:
            raise LeafwardError(f"{self._url} answered {status}, and not as an agent") from None
        if status != 200:
            detail = document.get("detail") if isinstance(document, dict) else document
            raise LeafwardError(f"the root answered {status}: {detail}")
        return document


def serve(controller: Controller, root: Root, replan_every_s: float) -> NoReturn:
    """Until SIGTERM or SIGINT. Raises LeafwardError only if the root refuses the token."""
    with suppress(asyncio.CancelledError):
        asyncio.run(_control(controller, root, replan_every_s))
    log.info("stopped: the agents keep their last plan")
    # A solver cannot be interrupted, and there is nothing to save, so don't wait for it.
    children = psutil.Process().children()
    for child in children:
        with suppress(psutil.Error):
            child.kill()
    psutil.wait_procs(children, timeout=2)
    os._exit(0)


async def _control(controller: Controller, root: Root, replan_every_s: float) -> None:
    loop, task, thread = asyncio.get_running_loop(), asyncio.current_task(), ThreadPoolExecutor(1)
    assert task is not None
    for number in (signal.SIGTERM, signal.SIGINT):
        loop.add_signal_handler(number, task.cancel)
    log.info("started")
    trouble = None
    while True:
        began, last_trouble, trouble = time.monotonic(), trouble, None
        survey = None
        try:
            survey = await root.gather()
            if orders := await loop.run_in_executor(thread, _decide, controller, survey, began):
                await root.scatter(orders)
                log.info("%s", _describe(orders, controller))
        except TokenRefusedError:
            raise
        except LeafwardError as error:
            trouble = str(error)
        if trouble != last_trouble:
            log.log(logging.WARNING if trouble else logging.INFO, "%s", trouble or "working again")
        await asyncio.sleep(pause_s(replan_every_s, time.monotonic() - began, away=survey is None))


def _decide(controller: Controller, survey: Survey, now: float) -> Orders | None:
    try:
        return controller.decide(survey, now)
    except LeafwardError:
        raise
    except (Exception, SystemExit) as error:  # A user's planner may do anything.
        raise LeafwardError(f"planning failed: {error!r}") from error


def _describe(orders: Orders, controller: Controller) -> str:
    if (plan := controller.plan) is None or not orders.nodes:
        return f"plan {orders.version}: no demand yet"
    rate = plan.unplanned_rate
    unplanned = f"; {rate:.4g} calls/s are to partitions left at the root" if rate else ""
    return (
        f"plan {orders.version}: {sum(map(len, plan.replicas.values()))} replicas on "
        f"{len(orders.nodes)} nodes, objective {plan.objective:.4g} ({plan.status}), "
        f"solved in {plan.solve_s:.3f} s{unplanned}"
    )
