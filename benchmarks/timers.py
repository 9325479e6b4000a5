"""Real agents with very many timers: what those cost while they wait, and how late they fire."""

import json
import sys
import time
from itertools import accumulate

from limits import EDGE, memory_mb
from page import Figures
from rig import Running, cpu_s, tree, wait_for
from table import table

from leafward.values import unpack

CODE = """
import time

async def arm(ctx, request):
    for at in request["times"]:
        ctx.send(request["target"], at, delay_s=at - time.time())

def ringer(name):
    async def ring(ctx, at):
        ctx[name].increment(str(int((time.time() - at) * 1000 // 1)))

    return ring

strong, eventual = ringer("strong"), ringer("eventual")
"""
KINDS = ("strong", "eventual")
DOCUMENT = {
    "nodes": [{"name": "cloud"}, EDGE],
    "collections": [{"name": kind, "consistency": kind} for kind in KINDS],
    "functions": [
        {"name": "arm", "handler": "app.py:arm", "sends": True},
        *({"name": kind, "handler": f"app.py:{kind}", "writes": [kind]} for kind in KINDS),
    ],
}
_BATCH = 1000
"""`limits.sends_per_call`."""


def _idle_share(running: Running, node: str, seconds: float) -> float:
    before = cpu_s([running.processes[node]])
    time.sleep(seconds)
    return (cpu_s([running.processes[node]]) - before) / seconds


def _waiting(running: Running) -> int:
    return int(running.admin.state("cloud")["sends"]["waiting"])


def _lateness_ms(running: Running, kind: str, count: int) -> list[int]:
    """The least, the median, the 99th percentile and the most. Exits unless each fired once."""
    stored = running.admin.contents("cloud", kind)
    counts = sorted((int(ms), unpack(packed)) for ms, packed in stored.items())
    sums = list(accumulate(times for _, times in counts))
    if sums[-1] != count:
        sys.exit(f"{count} timers fired {sums[-1]} times")
    return [
        next(ms for (ms, _), total in zip(counts, sums, strict=True) if total >= share * count)
        for share in (0, 0.5, 0.99, 1)
    ]


def _measure(kind: str, count: int, rate: float, idle_s: float) -> list[str]:
    node = "cloud" if kind == "strong" else "edge"
    with tree(DOCUMENT, CODE) as running:
        process = running.processes[node]
        bare, bare_mb = _idle_share(running, node, idle_s), memory_mb(process)
        first = time.time() + 4 + count / 4000 + idle_s
        for start in range(0, count, _BATCH):
            times = [first + index / rate for index in range(start, min(count, start + _BATCH))]
            request = json.dumps({"target": kind, "times": times}).encode()
            if (reply := running.admin.invoke("edge", "arm", request)).status != 200:
                sys.exit(f"the timers were refused: {reply.body!r}")
        wait_for(lambda: _waiting(running) == count, "the root to have every timer")
        time.sleep(1)
        laden, laden_mb = _idle_share(running, node, idle_s), memory_mb(process)
        if time.time() > first:
            sys.exit("the timers took so long to set that they fired while the node was to be idle")
        time.sleep(first + count / rate - time.time())
        wait_for(lambda: not _waiting(running), "the timers to fire")
        return [
            f"{kind}, fired by the {node}",
            f"{laden:.2%} against {bare:.2%}",
            f"{laden_mb - bare_mb:.0f} MB",
            *(f"{ms} ms" for ms in _lateness_ms(running, kind, count)),
        ]


def timers(tiny: bool) -> Figures:
    count, rate, idle_s = (500, 250, 2) if tiny else (100_000, 1000, 30)
    titles = ["target writes", "idle CPU", "more memory", "least late", "median", "p99", "most"]
    return Figures(
        f"An edge sets {count:,} timers, which later fall due at {rate:,} a second. Idle CPU is "
        f"the share of a core over {idle_s} s at the node that fires them, against the same node "
        "with none. Lateness is from the time that was asked for until the handler runs.",
        table(titles, [_measure(kind, count, rate, idle_s) for kind in KINDS]),
    )
