"""An agent's call rate, as a share of bare aiohttp's and beside functions-framework on Redis.

python benchmarks/speed.py [--rounds 5] [--seconds 3] [--only WORD]
"""

import argparse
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
from rig import Running, cpu_s, tree, wait_for, wrk
from table import print_table

from deploy.operate.machine.interrupts import interruptible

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
    ("read, local replica", "cloud", "read", 64, 0.5),
    ("read, forwarded over two hops", "edge", "read", 64, 0.2),
    ("durable strong write, 64 keys", "cloud", "write", 64, 0.2),
    ("durable strong write, one key", "cloud", "write", 1, 0.15),
    ("durable eventual increment", "cloud", "increment", 64, 0.2),
    ("read, plain `def`", "cloud", "plain-read", 64, None),
    ("strong write, 64 keys, plain `def`", "cloud", "plain-write", 64, None),
    ("read, `isolation: process`", "cloud", "process-read", 64, None),
    ("strong write, 64 keys, `isolation: process`", "cloud", "process-write", 64, None),
]


@dataclass
class Case:
    label: str
    url: str
    servers: list[psutil.Process]
    keys: int = 64
    target: float | None = None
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


def framework_cases(stack: ExitStack) -> dict[str, Case]:
    if not (
        find_spec("functions_framework") and find_spec("redis") and shutil.which("redis-server")
    ):
        print(
            "no functions-framework: it needs the `bench` extra and redis-server", file=sys.stderr
        )
        return {}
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
    return {
        act: Case(f"functions-framework with Redis, {act}", f"{url}/{act}", processes)
        for act in ("read", "increment")
    }


def agent_cases(running: Running, only: str) -> list[Case]:
    hops = running.admin.invoke("edge", "read", b'{"key": "k1"}').headers["Leafward-Hops"]
    if hops != "2":
        sys.exit(f"the forwarded read took {hops} hops")
    agents = list(running.processes.values())
    return [
        Case(label, running.url(node, function), agents, keys, target)
        for label, node, function, keys, target in CALLS
        if only in label
    ]


def hop_ms(running: Running, rounds: int) -> float:
    def median_ms(node: str) -> float:
        return wrk(running.url(node, "read"), 1, connections=1).median_ms

    return median((median_ms("edge") - median_ms("cloud")) / 2 for _ in range(rounds))


def row(case: Case, bare: Case, rival: Case | None) -> list[str]:
    return [
        case.label,
        f"{median(case.rates):,.0f}",
        f"{case.against(bare):.2f}",
        f"{case.target or ''}",
        f"{case.against(rival):.1f}×" if rival else "",
        f"{median(case.cpu_us):,.0f}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--seconds", type=int, default=3, help="for each call in each round")
    parser.add_argument("--only", default="", help="the calls whose label has this in it")
    arguments = parser.parse_args()
    with interruptible(), ExitStack() as stack:
        running = stack.enter_context(tree(DOCUMENT, HANDLERS))
        bare, rivals = bare_case(stack), framework_cases(stack)
        ours = agent_cases(running, arguments.only)
        cases = [bare, *ours, *rivals.values()]
        for case in cases:
            wrk(case.url, 1, keys=case.keys)  # Threads and workers start on first use.
        for number in range(arguments.rounds):
            print(f"round {number + 1} of {arguments.rounds}", file=sys.stderr)
            for case in cases:
                case.run(arguments.seconds)
        added_ms = hop_ms(running, arguments.rounds)
        bare_ms = wrk(bare.url, 2, connections=1).median_ms
    rows = [row(c, bare, rivals.get("read" if "read" in c.label else "increment")) for c in ours]
    header = ["call", "calls/s", "share of bare", "target", "against the framework", "CPU µs/call"]
    print_table(header, [*rows, *(row(case, bare, None) for case in (bare, *rivals.values()))])
    print(f"\nWith one connection a hop adds {added_ms:.3f} ms at the median (target 0.3).")
    print(f"A whole call to bare aiohttp takes {bare_ms:.3f} ms.")


if __name__ == "__main__":
    main()
