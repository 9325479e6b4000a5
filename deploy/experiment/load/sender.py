"""The open loop: each call leaves at its planned time, whatever became of the others."""

import asyncio
from array import array
from collections import Counter
from collections.abc import Container, Sequence
from functools import partial
from time import perf_counter

from agent.clock import Timers, now
from deploy.experiment.load.pool import Pool, Reply
from deploy.experiment.load.target import Target
from deploy.experiment.results import CallResult, PlannedCall
from leafward.values import pack

GRACE_S = 5.0
"""How long past its function's deadline a call is awaited, so that a 504 can still arrive."""

_BURST = 64
"""Calls sent in a row before replies get a turn."""


class Sender:
    def __init__(self, target: Target, calls: Sequence[PlannedCall]) -> None:
        self._calls = calls
        self._pools = {
            source: Pool(target.urls[source], target.client_token, target.tls)
            for source in {call.source for call in calls}
        }
        self._timeouts_s = {f.name: f.timeout_s + GRACE_S for f in target.scenario.functions}
        self._requests = self._encode()
        self._results: dict[int, CallResult] = {}
        self._finished = asyncio.Event()
        self.failed = 0
        self.lags_ms = array("d")
        """How late each call left."""
        self.unanswered: Counter[str] = Counter()
        """By cause."""

    @property
    def ended(self) -> int:
        return len(self._results)

    async def connect(self, nodes: Container[str]) -> None:
        """Beforehand, so that a source's first call is timed as its later ones are."""
        await asyncio.gather(*(pool.open() for name, pool in self._pools.items() if name in nodes))

    async def run(self, start: float) -> list[CallResult]:
        """Send every call, with planned times counted from `start` on `perf_counter`."""
        timers = Timers()
        try:
            for index, call in enumerate(self._calls):
                due = start + call.planned_s
                if index % _BURST == 0:
                    await asyncio.sleep(0)
                while (early_s := due - perf_counter()) > 0:
                    # The loop's own timers would add up to a millisecond to every latency.
                    time_to_send = asyncio.Event()
                    timers.call_at(now() + early_s, time_to_send.set)
                    await time_to_send.wait()
                self.lags_ms.append(-early_s * 1000)
                on_reply = partial(self._record, index, due)
                timeout_s = self._timeouts_s[call.function]
                self._pools[call.source].send(self._requests[index], timeout_s, on_reply)
            if self._calls:
                await self._finished.wait()
            return [self._results[index] for index in range(len(self._calls))]
        finally:
            timers.close()
            await asyncio.gather(*(pool.close() for pool in self._pools.values()))

    def _encode(self) -> list[bytes]:
        made: dict[tuple[str, str, str | None, bytes], bytes] = {}
        requests = []
        for call in self._calls:
            key = call.source, call.function, call.partition, pack(call.payload)
            if key not in made:
                pool = self._pools[call.source]
                made[key] = pool.request(call.function, call.payload, call.partition)
            requests.append(made[key])
        return requests

    def _record(self, index: int, due: float, reply: Reply) -> None:
        latency_ms = (perf_counter() - due) * 1000
        result = CallResult(
            self._calls[index], reply.status, latency_ms, reply.node, reply.hops, reply.queue_ms
        )
        self._results[index] = result
        self.failed += not result.ok
        if reply.cause:
            self.unanswered[reply.cause] += 1
        if self.ended == len(self._calls):
            self._finished.set()
