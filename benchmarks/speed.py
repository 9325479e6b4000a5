"""An agent's call rate, as a share of bare aiohttp's and beside functions-framework on Redis."""

import shutil
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import psutil
from page import Figures
from rig import Running, cpu_s, need_wrk, tree, wait_for, wrk
from table import table

BARE = """
import sys, uvloop
from aiohttp import web

async def reply(request):
    return web.Response(body=b'{"value":1}', content_type="application/json")

app = web.Application()
app.router.add_post("/invoke/{function}", reply)
web.run_app(
    app, host="127.0.0.1", port=int(sys.argv[1]), access_log=None, loop=uvloop.new_event_loop()
)
"""
FRAMEWORK = """
import functions_framework, redis

store = redis.Redis(host="127.0.0.1", port={port})
store.mset({{f"k{{n}}": 1 for n in range(1, 65)}})

@functions_framework.http
def call(request):
    act = store.get if request.path == "/read" else store.incr
    return {{"value": int(act(request.get_json()["key"]))}}
"""
HANDLERS = """
def plain_read(ctx, request):
    return {"value": ctx["prices"][request["key"]]}

def plain_write(ctx, request):
    seats = ctx["seats"]
    seats[request["key"]] = value = seats[request["key"]] + 1
    return {"value": value}

async def read(ctx, request):
    return {"value": ctx["prices"][request["key"]]}

async def write(ctx, request):
    seats = ctx["seats"]
    seats[request["key"]] = value = seats[request["key"]] + 1
    return {"value": value}

async def increment(ctx, request):
    ctx["counts"].increment(request["key"])
"""
_KEYS = {f"k{n}": 1 for n in range(1, 65)}
_READ = {"handler": "app.py:plain_read", "reads": ["prices"]}
_WRITE = {"handler": "app.py:plain_write", "writes": ["seats"]}
DOCUMENT = {
    # With no storage below the root, a call at the edge has to take both hops.
    "nodes": [
        {"name": "cloud"},
        {"name": "fog", "parent": "cloud", "storage_mb": 0},
        {"name": "edge", "parent": "fog", "storage_mb": 0},
    ],
    "collections": [
        {"name": "prices", "consistency": "strong", "initial": _KEYS},
        {"name": "seats", "consistency": "strong", "initial": _KEYS},
        {"name": "counts", "consistency": "eventual"},
    ],
    "functions": [
        {"name": "read", "handler": "app.py:read", "reads": ["prices"]},
        {"name": "write", "handler": "app.py:write", "writes": ["seats"]},
        {"name": "increment", "handler": "app.py:increment", "writes": ["counts"]},
        {"name": "plain-read", **_READ},
        {"name": "plain-write", **_WRITE},
        {"name": "process-read", "isolation": "process", **_READ},
        {"name": "process-write", "isolation": "process", **_WRITE},
    ],
}
CALLS = [
    ("read, local replica", "cloud", "read", 64),
    ("strong write", "cloud", "write", 64),
    ("strong write, all to one key", "cloud", "write", 1),
    ("eventual increment", "cloud", "increment", 64),
    ("read, forwarded over two hops", "edge", "read", 64),
    ("read, plain `def`", "cloud", "plain-read", 64),
    ("strong write, plain `def`", "cloud", "plain-write", 64),
    ("read, `isolation: process`", "cloud", "process-read", 64),
    ("strong write, `isolation: process`", "cloud", "process-write", 64),
]


@dataclass
class Case:
    label: str
    url: str
    servers: list[psutil.Process]
    keys: int = 64
    rates: list[float] = field(default_factory=list)
    cpu_us: list[float] = field(default_factory=list)

    def run(self, seconds: int) -> None:
        before = cpu_s(self.servers)
        burst = wrk(self.url, seconds, keys=self.keys)
        self.rates.append(burst.rate)
        self.cpu_us.append(1e6 * (cpu_s(self.servers) - before) / burst.calls)

    def against(self, other: "Case") -> float:
        """Round by round, since a machine's speed drifts."""
        return median(ours / theirs for ours, theirs in zip(self.rates, other.rates, strict=True))


def free_port() -> int:
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return int(listener.getsockname()[1])


@contextmanager
def server(port: int, *command: object) -> Iterator[psutil.Process]:
    def listens() -> bool:
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    quiet = subprocess.DEVNULL
    with subprocess.Popen(list(map(str, command)), stdout=quiet, stderr=quiet) as process:
        try:
            wait_for(listens, f"{command[0]} to listen")
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


def bare_case(stack: ExitStack) -> Case:
    port = free_port()
    process = stack.enter_context(server(port, sys.executable, "-c", BARE, port))
    return Case("bare aiohttp, fixed reply", f"http://127.0.0.1:{port}/invoke/any", [process])


def framework_cases(stack: ExitStack) -> list[Case]:
    if not (
        find_spec("functions_framework") and find_spec("redis") and shutil.which("redis-server")
    ):
        return []
    folder, port = Path(stack.enter_context(TemporaryDirectory())), free_port()
    durable = ["--appendonly", "yes", "--appendfsync", "always", "--save", "", "--dir", folder]
    redis = server(port, "redis-server", "--bind", "127.0.0.1", "--port", port, *durable)
    processes = [stack.enter_context(redis)]
    (folder / "main.py").write_text(FRAMEWORK.format(port=port))
    port = free_port()
    options = ["--source", folder / "main.py", "--target=call", "--host=127.0.0.1", "--port", port]
    framework = server(port, sys.executable, "-m", "functions_framework", *options)
    processes.append(stack.enter_context(framework))
    url = f"http://127.0.0.1:{port}"
    return [
        Case(f"functions-framework with Redis, {act}", f"{url}/{act}", processes)
        for act in ("read", "increment")
    ]


def agent_cases(running: Running) -> list[Case]:
    hops = running.admin.invoke("edge", "read", b'{"key": "k1"}').headers["Leafward-Hops"]
    if hops != "2":
        sys.exit(f"the forwarded read took {hops} hops")
    agents = list(running.processes.values())
    return [
        Case(label, running.url(node, function), agents, keys)
        for label, node, function, keys in CALLS
    ]


def hop_ms(running: Running, rounds: int) -> float:
    def median_ms(node: str) -> float:
        return wrk(running.url(node, "read"), 1, connections=1).median_ms

    return median((median_ms("edge") - median_ms("cloud")) / 2 for _ in range(rounds))


def row(case: Case, bare: Case) -> tuple[str, ...]:
    rate, cpu_us = median(case.rates), median(case.cpu_us)
    return case.label, f"{rate:,.0f}", f"{case.against(bare):.2f}", f"{cpu_us:,.0f}"


def calls(tiny: bool) -> Figures:
    need_wrk()
    rounds, seconds = (1, 1) if tiny else (3, 2)
    with ExitStack() as stack:
        running = stack.enter_context(tree(DOCUMENT, HANDLERS))
        bare, ours, rivals = bare_case(stack), agent_cases(running), framework_cases(stack)
        cases = [bare, *ours, *rivals]
        for case in () if tiny else cases:
            wrk(case.url, 1, keys=case.keys)  # Threads and workers start on first use.
        for case in cases * rounds:
            case.run(seconds)
        added_ms = hop_ms(running, rounds)
    read, write = (case.against(bare) for case in ours[:2])
    rival = (
        "Redis has `appendfsync always`."
        if rivals
        else "functions-framework was not run: it needs the `bench` extra and `redis-server`."
    )
    return Figures(
        "`wrk` keeps 64 connections busy over 64 keys, on three unshaped nodes. Handlers "
        "are `async def` unless stated, and writes are synced before the reply. Medians of "
        f"{rounds} interleaved rounds of {seconds} s, with shares taken within a round. {rival}",
        table(["call", "calls/s", "share of bare", "CPU µs/call"], (row(c, bare) for c in cases))
        + f"\n\nOn one connection, a hop adds {added_ms:.2f} ms to the median read.",
        f"One agent serves reads at {read:.2f} of the rate of bare aiohttp, and durable strong "
        f"writes at {write:.2f}",
    )
