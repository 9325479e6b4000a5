"""Large collections on real agents: the cost of a call, expiry in bulk, and a root's restart."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from limits import EDGE
from page import Figures
from rig import Running, tree, wait_for
from table import table

from leafward import Client
from leafward.application import bundle
from leafward.model import MB
from leafward.scenario import parse

KINDS = "strong", "eventual"
SMALL = 10_000
PAGE = 5_000
CALLS = 200
CODE = """
async def fill(ctx, request):
    first, last = request
    # Scattered, so that the index is not only appended to.
    ctx["c"].update({f"key-{n * 2654435761 % 2**32:010}": n for n in range(first, last)})

async def gather(ctx, request):
    for member in range(*request):
        ctx["c"].add("set", member)

async def count(ctx, request):
    return len(ctx["c"])

async def first(ctx, request):
    return next(iter(ctx["c"]))

async def scan(ctx, request):
    return ctx["c"].scan("key-", start=f"key-{request % 40:02}", limit=10)

async def add(ctx, request):
    ctx["c"].add("set", f"member-{request}")

async def touch(ctx, request):
    ctx["c"]["probe"] = request
"""
MEASURED = {"count": "`len`", "first": "The first key", "scan": "A scan of 10", "add": "One `add`"}


def _document(kind: str, nodes: list[dict], **collection: float) -> dict:
    uses = dict.fromkeys(("fill", "gather", "add", "touch"), "writes")
    uses |= dict.fromkeys(("count", "first", "scan"), "reads")
    return {
        "nodes": [{"name": "cloud"}, *nodes],
        "collections": [{"name": "c", "consistency": kind, **collection}],
        "functions": [{"name": f, "handler": f"app.py:{f}", use: ["c"]} for f, use in uses.items()],
        "limits": {"value_mb": 100},
        "tuning": {"epoch_s": 2},
    }


def _client(running: Running, node: str = "cloud") -> Client:
    return Client(running.admin.urls[node])


def _load(client: Client, function: str, first: int, last: int) -> None:
    for start in range(first, last, PAGE):
        client.call(function, [start, min(start + PAGE, last)])


def _call_ms(client: Client, function: str, request: int) -> float:
    start = time.perf_counter()
    client.call(function, request)
    return (time.perf_counter() - start) * 1000


def _costs(kind: str, keys: int) -> Iterator[str]:
    """The set has as many members as the collection has keys."""
    with tree(_document(kind, []), CODE) as running, _client(running) as client:
        medians = []
        for first, last in (0, SMALL), (SMALL, keys):
            _load(client, "fill", first, last)
            _load(client, "gather", first, last)
            numbers = range(last, last + CALLS)
            medians.append({f: median(_call_ms(client, f, n) for n in numbers) for f in MEASURED})
    for function in MEASURED:
        yield ", ".join(f"{each[function]:.2f} ms" for each in medians)


def _restart(kind: str, keys: int) -> str:
    with tree(_document(kind, []), CODE) as running:
        with _client(running) as client:
            _load(client, "fill", 0, keys)
        before = running.processes["cloud"].memory_info().rss / MB
        running.fault("restart", "cloud")
        with _client(running) as client:
            if (count := client.call("count")) != keys:
                raise SystemExit(f"{count} of {keys} keys are there after the restart")
        after = running.processes["cloud"].memory_info().rss / MB
    return f"{before:.0f} MB, {after:.0f} MB"


def _expiry(kind: str, keys: int) -> str:
    """A deploy adds `ttl_s`, so all keys go at one instant. Both nodes are called throughout."""
    with (
        tree(_document(kind, [EDGE]), CODE) as running,
        _client(running) as root,
        _client(running, EDGE["name"]) as edge,
    ):
        _load(root, "fill", 0, keys)

        def held_mb() -> list[float]:
            replicas = (running.admin.state(node)["replicas"] for node in running.processes)
            return [each["c"]["size_mb"] for each in replicas if "c" in each]

        wait_for(lambda: edge.call("count") and len(held_mb()) == 2, "a replica at the edge")
        document = {"version": 1, **_document(kind, [EDGE], ttl_s=2)}
        running.admin.deploy(bundle(parse(document, folder=Path(running.scenario.folder)), "av"))
        start, times_ms = time.monotonic(), []

        def is_freed() -> bool:
            for number in range(20):
                times_ms.extend((_call_ms(root, "touch", number), _call_ms(edge, "count", 0)))
            return max(held_mb()) < 0.001

        wait_for(is_freed, "the keys to be freed", 300)
        return f"freed in {time.monotonic() - start:.0f} s; slowest call {max(times_ms):.0f} ms"


def large(tiny: bool) -> Figures:
    keys, expiring = (2 * SMALL, 500) if tiny else (1_000_000, 150_000)
    columns = [
        [*_costs(kind, keys), _restart(kind, keys), _expiry(kind, expiring)] for kind in KINDS
    ]
    labels = *MEASURED.values(), "The root's memory around a restart", f"{expiring:,} keys expire"
    method = (
        f"One root on loopback. A cost is the median of {CALLS} calls in turn, at {SMALL:,} keys "
        f"and then at {keys:,}, with as many members in the set. For expiry an edge has a replica "
        "too, and an epoch is 2 s."
    )
    return Figures(method, table(["measure", *KINDS], zip(labels, *columns, strict=True)))
