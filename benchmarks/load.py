"""How fast the load generator can send: against a trivial server in another process.

python benchmarks/load.py [--rates 1000,5000,10000] [--duration 10]
"""

import argparse
import asyncio
import multiprocessing
import socket
from time import perf_counter, process_time
from typing import cast

import numpy as np
import psutil
import uvloop

from deploy.experiment.inputs.generate import built_in
from deploy.experiment.inputs.schedule import at_rate, plan_calls
from deploy.experiment.load.sender import Sender
from deploy.experiment.load.strain import lateness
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


async def measure(url: str, server: psutil.Process, rate: float, duration_s: float) -> str:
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
    began, cpu_s, server_s = perf_counter(), process_time(), sum(server.cpu_times()[:2])
    results = await sender.run(began)
    took_s, cpu_s = perf_counter() - began, process_time() - cpu_s
    server_s = max(sum(server.cpu_times()[:2]) - server_s, 0.01)
    return (
        f"| {rate:,.0f} | {sum(r.ok for r in results) / took_s:,.0f} | {sender.failed} "
        f"| {np.percentile(sender.lags_ms, 99):.1f} "
        f"| {np.percentile([r.latency_ms for r in results], 99):.1f} "
        f"| {cpu_s / len(calls) * 1e6:.0f} | {cpu_s / server_s:.2f} "
        f"| {'no' if lateness(sender.lags_ms) else 'yes'} |"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rates", default="1000,5000,10000")
    parser.add_argument("--duration", type=float, default=10.0)
    arguments = parser.parse_args()
    with socket.create_server(("127.0.0.1", 0), backlog=4096) as listener:
        server = multiprocessing.get_context("fork").Process(target=serve, args=(listener,))
        server.start()
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    try:
        uvloop.run(measure(url, psutil.Process(server.pid), 500, 1.0))
        print(
            "| asked, calls/s | answered, calls/s | failed | p99 send lag, ms | p99 latency, ms "
            "| CPU a call, µs | ÷ the server's | kept up |\n|---|---|---|---|---|---|---|---|"
        )
        for rate in map(float, arguments.rates.split(",")):
            print(
                uvloop.run(measure(url, psutil.Process(server.pid), rate, arguments.duration)),
                flush=True,
            )
    finally:
        server.kill()
        server.join()


if __name__ == "__main__":
    main()
