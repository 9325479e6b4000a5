"""Signs that a run measured its own machine rather than the tree."""

import asyncio
from collections.abc import Sequence
from typing import NoReturn

import numpy as np
import psutil

LATE_MS = 10.0
"""The generator has kept up if 99 calls in 100 leave within this of their planned time."""

_FULL_PERCENT = 95.0


def lateness(lags_ms: Sequence[float]) -> list[str]:
    if not lags_ms or (p99 := np.percentile(lags_ms, 99)) <= LATE_MS:
        return []
    return [
        f"The load generator could not keep up: 1 call in 100 left over {p99:,.0f} ms late, and "
        f"the worst {max(lags_ms):,.0f} ms. That delay is counted in the latencies."
    ]


class Machine:
    """How busy all the processors were, second by second."""

    def __init__(self) -> None:
        self._busy_percent: list[float] = []

    async def watch(self) -> NoReturn:
        psutil.cpu_percent()
        while True:
            await asyncio.sleep(1)
            self._busy_percent.append(psutil.cpu_percent())

    def warnings(self) -> list[str]:
        seconds = len(self._busy_percent)
        full = sum(busy >= _FULL_PERCENT for busy in self._busy_percent)
        if full <= seconds / 10:
            return []
        return [
            f"The machine could not keep up: its processors were all busy for {full} s of "
            f"{seconds} s, so the latencies include waiting for one."
        ]
