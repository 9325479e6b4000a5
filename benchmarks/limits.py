"""How real agents bear overload, many connections, many writes, a large move and many keys."""

import socket
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from statistics import median, quantiles
from urllib.parse import urlsplit

import psutil
from page import Figures
from rig import Running, need_wrk, tree, wait_for, wrk
from table import table

from deploy.experiment.results import CallResult, PlannedCall
from leafward.model import MB
from leafward.tree import transfer_ms

Row = tuple[str, str]

CODE = """
import time

async def work(ctx, request):
    until = time.thread_time() + 0.002
    while time.thread_time() < until:
        pass

async def small(ctx, request):
    ctx["small"][request["key"]] += 1

async def large(ctx, request):
    ctx["large"][request["key"]] += 1
"""
EDGE = {"name": "edge", "parent": "cloud", "latency_ms": 17.3, "bandwidth_mbps": 88}


def one_node(**keys: int) -> dict[str, object]:
    """A function and a strong collection of each name, with so many keys."""
    initial = {name: {f"k{n + 1}": 0 for n in range(count)} for name, count in keys.items()}
    writers = [{"name": name, "handler": f"app.py:{name}", "writes": [name]} for name in keys]
    return {
        "nodes": [{"name": "cloud"}],
        "collections": [{"name": n, "consistency": "strong", "initial": initial[n]} for n in keys],
        "functions": [{"name": "work", "handler": "app.py:work"}, *writers],
    }


def send(
    running: Running, node: str, function: str, rate: float, seconds: float
) -> list[CallResult]:
    """An open loop, at even intervals."""
    calls = [PlannedCall(n / rate, "client", function, node) for n in range(int(rate * seconds))]
    return running.send(calls)


def memory_mb(process: psutil.Process) -> float:
    return process.memory_info().rss / MB


def overload(seconds: int) -> list[Row]:
    with tree(one_node(), CODE) as running, ThreadPoolExecutor(1) as aside:
        peak = wrk(running.url("cloud", "work"), max(1, seconds // 4)).rate
        sending = aside.submit(send, running, "cloud", "work", 3 * peak, seconds)
        samples = []
        while not sending.done():
            samples.append(memory_mb(running.processes["cloud"]))
            time.sleep(0.5)
    results = sending.result()
    served = sum(r.ok and r.call.planned_s + r.latency_ms / 1000 < seconds for r in results)
    shed_ms = [r.latency_ms for r in results if r.status == 429]
    other = sum(r.status not in (200, 429) for r in results)
    halves = max(samples[: len(samples) // 2]), max(samples[len(samples) // 2 :])
    kept = f"{served / seconds / peak:.0%} of {peak:,.0f} calls/s"
    shed = f"{len(shed_ms):,}" + (f", in a median {median(shed_ms):.0f} ms" if shed_ms else "")
    return [
        ("Rate kept under overload", kept),
        ("Calls shed with 429", f"{shed}; {other} other failures"),
        ("Most memory in each half of that run", "{:.0f} MB, {:.0f} MB".format(*halves)),
    ]


def connections(count: int) -> list[Row]:
    call = b"POST /invoke/work HTTP/1.1\r\nHost: a\r\nContent-Length: 4\r\n\r\nnull"
    with tree(one_node(), CODE) as running:
        process, port = running.processes["cloud"], urlsplit(running.url("cloud", "")).port
        time.sleep(1)
        before = process.num_fds()
        for number in range(count):
            with socket.create_connection(("127.0.0.1", port)) as connection:
                # In turn: a whole call, one whose reply nobody reads, and one that breaks off.
                connection.sendall(call if number % 3 < 2 else call[:-2])
                if number % 3 == 0:
                    connection.recv(4096)
        running.admin.invoke("cloud", "work")
        time.sleep(2)
        after = process.num_fds()
    return [(f"Descriptors before and after {count:,} connections", f"{before}, {after}")]


def writes(count: int) -> list[Row]:
    with tree(one_node(small=1), CODE) as running:
        done, samples = 0, []
        while done < count:
            done += wrk(running.url("cloud", "small"), 1, keys=1).calls
            disk_mb = sum(f.stat().st_size for f in running.state_dir.rglob("store.sqlite*")) / MB
            samples.append((done, disk_mb, memory_mb(running.processes["cloud"])))
    early = next(sample for sample in samples if sample[0] >= count / 4)
    span = f"after {early[0]:,} and {done:,} writes to one key"
    return [
        (f"Disk {span}", f"{early[1]:.1f} MB, {samples[-1][1]:.1f} MB"),
        (f"Memory {span}", f"{early[2]:.0f} MB, {samples[-1][2]:.0f} MB"),
    ]


def move(size_mb: int) -> list[Row]:
    document = {
        "nodes": [{"name": "cloud"}, EDGE],
        "collections": [
            {"name": "big", "size_mb": size_mb},
            {"name": "far", "consistency": "strong", "ack": "cloud"},
        ],
        # `cross` changes nothing, so it waits for no disk, but as a writer it goes to the leader.
        "functions": [
            {"name": "want", "reads": ["big"]},
            {"name": "cross", "handler": "app.py:cross", "writes": ["far"]},
        ],
    }
    link_s = transfer_ms(size_mb, 88) / 1000
    code = "async def cross(ctx, request):\n    pass"
    with tree(document, code, shaped=True) as running, ThreadPoolExecutor(1) as aside:
        idle = send(running, "edge", "cross", 100, link_s / 3)
        start = time.perf_counter()
        running.admin.invoke("edge", "want")
        sending = aside.submit(send, running, "edge", "cross", 100, link_s)
        wait_for(lambda: "big" in running.admin.state("edge")["replicas"], "the move", 20 * link_s)
        took_s, busy = time.perf_counter() - start, sending.result()
    if not all(result.ok and result.hops == 1 for result in idle + busy):
        sys.exit("a call failed, or did not cross the link")
    calm, loaded = (quantiles((r.latency_ms for r in run), n=100)[-1] for run in (idle, busy))
    return [
        (f"Copying {size_mb} MB", f"{took_s:.1f} s, {took_s / link_s:.2f} of the link's time"),
        ("p99 of calls on that link, idle and meanwhile", f"{calm:.0f} ms, {loaded:.0f} ms"),
    ]


def keys(count: int, seconds: int) -> list[Row]:
    with tree(one_node(small=100), CODE) as small, tree(one_node(large=count), CODE) as large:
        urls = small.url("cloud", "small"), large.url("cloud", "large")
        rounds = [[wrk(url, seconds, connections=1).median_ms for url in urls] for _ in range(3)]
        small_mb, large_mb = (memory_mb(each.processes["cloud"]) for each in (small, large))
    small_ms, large_ms = map(median, zip(*rounds, strict=True))
    return [
        (f"A write among 100 keys, and {count:,}", f"{small_ms:.2f} ms, {large_ms:.2f} ms"),
        ("The agent's resident memory with each", f"{small_mb:.0f} MB, {large_mb:.0f} MB"),
    ]


def strain(tiny: bool) -> Figures:
    need_wrk()
    seconds, opened, written = (2, 30, 1_000) if tiny else (12, 2_000, 60_000)
    return Figures(
        "One agent is offered three times the peak rate of a handler that burns 2 ms of CPU, for "
        f"{seconds} s in an open loop. Of the short connections, two in three break off. Disk is "
        "the store with its write-ahead log.",
        table(["measure", "result"], [*overload(seconds), *connections(opened), *writes(written)]),
    )


def collections(tiny: bool) -> Figures:
    need_wrk()
    count, seconds, size_mb = (1_000, 1, 5) if tiny else (100_000, 2, 100)
    return Figures(
        "A write is a strong write of one integer on one connection: the median of three rounds of "
        f"{seconds} s. The copy crosses a link of 17.3 ms and 88 Mbit/s, beside 100 calls/s.",
        table(["measure", "result"], [*keys(count, seconds), *move(size_mb)]),
    )
