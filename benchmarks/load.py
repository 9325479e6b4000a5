"""How fast the load generator can send: against a trivial server in another process."""

import asyncio
import multiprocessing
import socket
from time import perf_counter, process_time
from typing import cast

import numpy as np
import uvloop
from page import Figures
from table import table

from deploy.experiment.inputs.generate import built_in
from deploy.experiment.inputs.schedule import at_rate, plan_calls
from deploy.experiment.load.sender import Sender
from deploy.experiment.load.target import Target

REPLY = (
    b"HTTP/1.1 200 OK\r\nLeafward-Node: cloud\r\nLeafward-Hops: 0\r\nContent-Length: 1\r\n\r\n\xc0"
)


class Answering(asyncio.Protocol):
    """It parses nothing, so that the generator is the slower of the two."""

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self.transport = cast("asyncio.Transport", transport)

    def data_received(self, data: bytes) -> None:
        self.transport.write(REPLY * data.count(b"POST /invoke/"))


def serve(listener: socket.socket) -> None:
    loop = uvloop.new_event_loop()
    loop.run_until_complete(loop.create_server(Answering, sock=listener, backlog=4096))
    loop.run_forever()


async def measure(url: str, rate: float, duration_s: float) -> tuple[str, ...]:
    scenario = at_rate(built_in(), rate)
    target = Target(
        scenario=scenario,
        urls={node.name: url for node in scenario.nodes},
        on="local",
        shaping="none",
        policy="av",
        inject=print,
        admin_token="",
    )
    calls = plan_calls(scenario, duration_s, seed=0)
    sender = Sender(target, calls)
    began, cpu_s = perf_counter(), process_time()
    results = await sender.run(began)
    took_s, cpu_s = perf_counter() - began, process_time() - cpu_s
    return (
        f"{rate:,.0f}",
        f"{sum(r.ok for r in results) / took_s:,.0f}",
        f"{np.percentile(sender.lags_ms, 99):.1f}",
        f"{cpu_s / len(calls) * 1e6:.0f}",
    )


def generator(tiny: bool) -> Figures:
    rates, duration_s = ([200], 1) if tiny else ([1_000, 5_000, 10_000], 4)
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        server = multiprocessing.get_context("fork").Process(target=serve, args=(listener,))
        server.start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        uvloop.run(measure(url, 500, 1.0))
        rows = [uvloop.run(measure(url, rate, duration_s)) for rate in rates]
    finally:
        server.kill()
        server.join()
    return Figures(
        f"The load generator sends the built-in scenario's calls for {duration_s} s at each rate, "
        "to a process that only writes a fixed reply.",
        table(["asked, calls/s", "answered, calls/s", "p99 send lag, ms", "CPU µs/call"], rows),
    )
