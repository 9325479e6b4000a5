"""Real agents with very many partitions: a full root, a full edge, and a lost edge."""

import sqlite3
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from functools import partial
from pathlib import Path
from random import Random
from statistics import median

import psutil
from limits import EDGE, Row, memory_mb
from msgspec import msgpack
from page import Figures
from rig import Running, need_wrk, tree, wait_for, wrk
from table import table

from agent.core.data.shelf import SHELF, Totals
from agent.database import FILE_NAME
from deploy.experiment.results import PlannedCall

SIZE = 400
CODE = f"""
from leafward import Reject

async def fill(ctx, request):
    ctx["carts"]["cart"] = ctx["carts"].get("cart", "x" * {SIZE})

async def check(ctx, request):
    if len(ctx["carts"].get("cart", "")) != {SIZE}:
        raise Reject(404, "this partition has lost its cart")

def accessors(name):
    async def read(ctx, request):
        return ctx[name].get(request["key"])

    async def write(ctx, request):
        ctx[name].increment(request["key"])

    return read, write

read_carts, write_carts = accessors("carts")
read_whole, write_whole = accessors("whole")
"""
USES = {
    "fill": {"writes": ["carts"]},
    "check": {"reads": ["carts"]},
    **{f"{verb}_{c}": {f"{verb}s": [c]} for verb in ("read", "write") for c in ("carts", "whole")},
}
SHOP = {
    "nodes": [{"name": "cloud"}, EDGE],
    "collections": [
        {"name": "carts", "consistency": "strong", "partitioned": True},
        {"name": "whole", "consistency": "strong"},
    ],
    "functions": [{"name": f, "handler": f"app.py:{f}", **uses} for f, uses in USES.items()],
}
_BATCH = 500
"""Calls at once: well within `limits.partitions_in_flight`."""


def call_each(running: Running, node: str, function: str, numbers: Sequence[int]) -> None:
    """Exits if a call fails."""
    for start in range(0, len(numbers), _BATCH):
        results = running.send(_calls(node, function, numbers[start : start + _BATCH], 10_000))
        if failed := [result for result in results if not result.ok]:
            sys.exit(f"{len(failed)} of {len(results)} calls failed, such as {failed[0]}")


def _calls(node: str, function: str, numbers: Iterable[int], rate: float) -> list[PlannedCall]:
    return [
        PlannedCall(index / rate, "client", function, node, partition=f"k{number}")
        for index, number in enumerate(numbers)
    ]


def _share(running: Running, node: str, figure: str) -> int:
    return int(running.admin.state(node)["partitions"]["carts"][figure])


def _multiply(store: Path, real: int, count: int) -> None:
    """Copy the stored rows of the partitions 1 to `real` under new names, up to `count`."""
    prefix, key = f"{SHELF}carts/k", msgpack.encode("carts")
    totals_row = "space = 'partitions' AND key = ?"
    with closing(sqlite3.connect(store)) as sql, sql:
        sql.execute("PRAGMA cache_size = -500000")
        sql.execute(
            "CREATE TEMP TABLE models AS SELECT CAST(substr(space, ?) AS INTEGER) AS number, key,"
            " value FROM records WHERE space GLOB ?",
            (len(prefix) + 1, f"{prefix}*"),
        )
        sql.executemany(
            "INSERT INTO records SELECT ? || (number + ?), key, value FROM models",
            ((prefix, offset) for offset in range(real, count, real)),
        )
        (packed,) = sql.execute(f"SELECT value FROM records WHERE {totals_row}", [key]).fetchone()
        totals = Totals(count, msgpack.decode(packed, type=Totals).size * count // real)
        sql.execute(
            f"UPDATE records SET value = ? WHERE {totals_row}", [msgpack.encode(totals), key]
        )


def _restart_s(running: Running) -> float:
    """Until the root serves a partition."""
    running.fault("kill", "cloud")
    start = time.perf_counter()
    running.fault("restart", "cloud")
    wait_for(lambda: running.admin.invoke("cloud", "check", partition="k1").status == 200, "cloud")
    return time.perf_counter() - start


def _cpu_ms(process: psutil.Process) -> float:
    """An idle agent uses too little for the ticks that psutil reads."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e6


def full_root(few: int, real: int, count: int, idle_s: int, sampled: int) -> list[Row]:
    with tree(SHOP, CODE, policy="adaptive") as small, tree(SHOP, CODE, policy="adaptive") as large:
        call_each(small, "cloud", "fill", range(1, few + 1))
        call_each(large, "cloud", "fill", range(1, real + 1))
        large.fault("kill", "cloud")
        (store,) = large.state_dir.glob(f"**/cloud*/**/{FILE_NAME}")
        _multiply(store, real, count)
        restarts_s = [median(_restart_s(each) for _ in range(3)) for each in (small, large)]

        wait_for(lambda: small.linked("edge") and large.linked("edge"), "the edges")
        time.sleep(1)
        roots = small.processes["cloud"], large.processes["cloud"]
        before = list(map(_cpu_ms, roots))
        time.sleep(idle_s)
        idle = [(_cpu_ms(root) - was) / idle_s for root, was in zip(roots, before, strict=True)]
        idle_mb = list(map(memory_mb, roots))

        call_each(large, "cloud", "check", Random(0).sample(range(1, count + 1), sampled))
        used = f"{_peak_mb(roots[1]):.0f} MB, with {_share(large, 'cloud', 'held'):,} in memory"
        disk_mb = store.stat().st_size / 1e6
    both = f"with {few:,} partitions, and {count:,}"
    return [
        (f"The root's restart {both}", "{:.2f} s, {:.2f} s".format(*restarts_s)),
        ("Its idle CPU with each", "{:.2f} ms/s, {:.2f} ms/s".format(*idle)),
        ("Its idle memory with each", "{:.0f} MB, {:.0f} MB".format(*idle_mb)),
        (f"Its peak memory while {sampled:,} of them are read", used),
        ("Its store", f"{disk_mb:,.0f} MB"),
    ]


def _peak_mb(process: psutil.Process) -> float:
    status = Path(f"/proc/{process.pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * 1024 / 1e6


def _lead_at_edge(running: Running, count: int) -> None:
    """Write from the edge until the policy has moved every lead there."""

    def leads(batch: range) -> bool:
        call_each(running, "edge", "fill", batch)
        return _share(running, "edge", "led") == batch[-1]

    for start in range(0, count, _BATCH):
        batch = range(1, count + 1)[start : start + _BATCH]
        wait_for(partial(leads, batch), f"the edge to lead {batch[-1]:,} partitions")
    # A lead that is not on the edge's disk yet would go back to the root after a kill.
    wait_for(lambda: not running.admin.state("edge")["outbox"]["entries"], "the last writes")


def _rejoin(running: Running, probes: range, begin: Callable[[], None]) -> str:
    """The seconds until the edge is back in the tree, and the longest call of the next few.

    A write from the root may draw its partition's lead there, so each probe serves once.
    """
    numbers, unused = Random(probes[0]).choices(range(1, probes[0] - 1), k=600), list(probes)

    def is_reached() -> bool:
        reply = running.admin.invoke("cloud", "fill", partition=f"k{unused[-1]}")
        if reply.status == 200 and len(unused) > 1:
            unused.pop()
        return reply.status == 200 and reply.headers["Leafward-Node"] == "edge"

    start = time.perf_counter()
    begin()
    with ThreadPoolExecutor(1) as aside:
        calls = _calls("edge", "fill", numbers[::2], 50) + _calls(
            "cloud", "check", numbers[1::2], 50
        )
        sending = aside.submit(running.send, sorted(calls, key=lambda call: call.planned_s))
        wait_for(is_reached, "the edge to rejoin")
        took_s = time.perf_counter() - start
    results = sending.result()
    longest_ms = max(result.latency_ms for result in results)
    failed = sum(not result.ok for result in results)
    return f"{took_s:.1f} s; the longest call took {longest_ms:,.0f} ms, and {failed} failed"


def full_edge(count: int) -> list[Row]:
    with tree(SHOP, CODE, policy="adaptive", shaped=True) as running:
        _lead_at_edge(running, count)
        running.fault("kill", "edge")
        tail = range(count - count // 25 + 1, count + 1)
        restart = _rejoin(running, tail[::2], lambda: running.fault("restart", "edge"))
        running.fault("cut", "edge")
        wait_for(lambda: not running.linked("edge"), "the link to close")
        heal = _rejoin(running, tail[1::2], lambda: running.fault("heal", "edge"))
        if (led := _share(running, "edge", "led")) < 0.9 * count:
            sys.exit(f"the edge came back with only {led:,} of its {count:,} leads")
    return [
        (f"An edge that leads {count:,} rejoins after a restart", restart),
        ("The same after a cut", heal),
    ]


def lost_edge(count: int) -> list[Row]:
    with tree(SHOP, CODE, policy="adaptive", shaped=True) as running:
        _lead_at_edge(running, count)
        running.fault("wipe", "edge")
        start = time.perf_counter()
        running.admin.failover_node("edge")
        call_each(running, "cloud", "check", range(1, count + 1))
        call_each(running, "cloud", "fill", range(1, count + 1))
        took_s = time.perf_counter() - start
    return [(f"`failover --node` until all {count:,} that it led are written", f"{took_s:.1f} s")]


def rates(count: int, seconds: int, rounds: int) -> list[Row]:
    rows = []
    with tree({**SHOP, "nodes": [{"name": "cloud"}]}, CODE, policy="adaptive") as running:
        for verb in "write", "read":
            whole, carts = (running.url("cloud", f"{verb}_{name}") for name in ("whole", "carts"))
            pairs = [
                (
                    wrk(carts, seconds, keys=count, partitioned=True).rate,
                    wrk(whole, seconds, keys=count).rate,
                )
                for _ in range(rounds)
            ]
            share, rate = median(a / b for a, b in pairs), median(b for _, b in pairs)
            label = f"{verb.capitalize()}s of {count:,} partitions, against one whole collection"
            rows.append((label, f"{share:.2f} of {rate:,.0f} calls/s"))
    return rows


def partitions(tiny: bool) -> Figures:
    need_wrk()
    few, real, count, sampled = (10, 100, 1000, 100) if tiny else (1000, 10_000, 10**6, 50_000)
    idle_s, held, lost, rounds = (1, 100, 10, 1) if tiny else (35, 10_000, 1000, 5)
    rows = [
        *full_root(few, real, count, idle_s, sampled),
        *full_edge(held),
        *lost_edge(lost),
        *rates(few, 1, rounds),
    ]
    return Figures(
        f"A root and an edge under `adaptive`, with strong partitions of {SIZE} bytes. Calls write "
        f"the first {real:,}; the rest are copies of their stored rows, of which a random sample "
        f"is read back and checked. Idle is the {idle_s} s after a restart. The edge has rejoined "
        "when a write from the root reaches it, over 17.3 ms; for 6 s from when it listens or its "
        "link heals, 50 writes/s go to it and 50 reads/s to the root. Rates are medians of "
        f"{rounds} rounds, with one key in each partition and as many in the collection.",
        table(["measure", "result"], rows),
    )
