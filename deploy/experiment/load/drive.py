"""One run of planned calls against real agents."""

import asyncio
import gc
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter
from typing import NoReturn

import aiohttp
import uvloop

from agent.descriptors import allow_many_descriptors
from deploy.experiment.load.census import Census, Surveyor
from deploy.experiment.load.sender import Sender
from deploy.experiment.load.strain import Machine, lateness
from deploy.experiment.load.target import Target
from deploy.experiment.load.timeline import Timeline
from deploy.experiment.load.workload import Load
from deploy.experiment.progress import Advance, progress
from deploy.experiment.results import CallResult, PlannedCall, RunResult
from leafward.errors import LeafwardError
from leafward.scenario.mistakes import listed

_SAMPLES = 40
_NODES_SURVEYED_PER_S = 30
"""A survey costs each node some CPU, so a larger tree is sampled less often."""


def drive(target: Target, load: Load, title: str = "Load") -> RunResult:
    """Send the calls, play the scenario's faults, and sample the tree until the last reply."""
    allow_many_descriptors()
    run = _Run(target, load.calls, load.duration_s)
    with _old_objects_frozen(), progress(title, load.duration_s) as advance:
        results = uvloop.run(run.carry_out(advance))
    return run.result(results, load.seed)


class _Run:
    def __init__(self, target: Target, calls: Sequence[PlannedCall], duration_s: float) -> None:
        self._target = target
        self._duration_s = duration_s
        self._sender = Sender(target, calls)
        self._timeline = Timeline(target, duration_s)
        self._census = Census()
        self._machine = Machine()
        self._start = 0.0

    async def carry_out(self, advance: Advance) -> list[CallResult]:
        async with aiohttp.ClientSession() as session:
            surveyor = Surveyor(self._target, session)
            self._census.add(0.0, await surveyor.survey())
            if not self._census.answering:
                raise LeafwardError("no node of the tree answers: see `leafward status`")
            await self._sender.connect(self._census.answering)
            self._start = perf_counter()
            watching = [self._sample(surveyor), self._machine.watch(), self._show(advance)]
            watchers = [asyncio.create_task(watcher) for watcher in watching]
            try:
                results, _, _ = await asyncio.gather(
                    self._sender.run(self._start),
                    self._timeline.play(self._start),
                    asyncio.sleep(self._duration_s),
                )
            finally:
                for watcher in watchers:
                    watcher.cancel()
                await asyncio.wait(watchers)
            self._census.add(max(self._elapsed_s(), self._duration_s), await surveyor.survey())
            return results

    def result(self, results: list[CallResult], seed: int) -> RunResult:
        target, census = self._target, self._census
        replicas, leaders = census.placement()
        unstated = {f.name for f in target.scenario.functions if f.handler and not f.exec_ms}
        return RunResult(
            scenario=target.scenario,
            policy=target.policy,
            on=target.on,
            shaping=target.shaping,
            seed=seed,
            duration_s=self._duration_s,
            calls=results,
            samples=census.samples,
            replicas=replicas,
            leaders=leaders,
            partitions={node: state.partitions for node, state in census.answering.items()},
            faults=tuple(self._timeline.played),
            exec_ms={name: ms for name, ms in census.exec_ms().items() if name in unstated},
            warnings=[
                *target.warnings,
                *lateness(self._sender.lags_ms),
                *self._machine.warnings(),
                *_unanswered(self._sender.unanswered),
                *self._timeline.warnings,
                *_silent([name for name in target.urls if name not in census.answering]),
            ],
        )

    async def _sample(self, surveyor: Surveyor) -> NoReturn:
        every_s = max(
            1, self._duration_s / _SAMPLES, len(self._target.urls) / _NODES_SURVEYED_PER_S
        )
        while True:
            await asyncio.sleep(every_s)
            self._census.add(self._elapsed_s(), await surveyor.survey_gently())

    async def _show(self, advance: Advance) -> NoReturn:
        while True:
            advance(
                self._elapsed_s(), f"{self._sender.ended:,} calls, {self._sender.failed:,} failed"
            )
            await asyncio.sleep(0.5)

    def _elapsed_s(self) -> float:
        return round(perf_counter() - self._start, 3)


def _unanswered(causes: Counter[str]) -> list[str]:
    counted = ", ".join(f"{cause} ({count:,})" for cause, count in causes.most_common())
    return [f"Some calls had no reply: {counted}."] if causes else []


def _silent(nodes: list[str]) -> list[str]:
    named = listed(nodes, 5)
    return [f"No answer at the end from {named}: replicas there are not counted."] if nodes else []


@contextmanager
def _old_objects_frozen() -> Iterator[None]:
    """A full collection over the schedule would stop the loop for long enough to show in p99."""
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
