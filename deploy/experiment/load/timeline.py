"""Plays a scenario's `faults` on a running tree."""

import asyncio
from operator import attrgetter
from time import perf_counter

from msgspec.structs import replace

from deploy.experiment.load.target import Target
from leafward.errors import LeafwardError
from leafward.model import Fault

_LATE_S = 1.0


class Timeline:
    def __init__(self, target: Target, duration_s: float) -> None:
        self._inject = target.inject
        faults = target.scenario.faults
        self._due = sorted((f for f in faults if f.at_s <= duration_s), key=attrgetter("at_s"))
        self.played: list[Fault] = []
        self.warnings: list[str] = []

    async def play(self, start: float) -> None:
        """One fault at a time, so that a slow `restart` is never overtaken by the next `kill`."""
        for fault in self._due:
            await asyncio.sleep(start + fault.at_s - perf_counter())
            at_s = max(fault.at_s, round(perf_counter() - start, 3))
            name = f"The fault '{fault.action} {fault.node}' at {fault.at_s:g} s"
            try:
                await asyncio.to_thread(self._inject, fault)
            except (LeafwardError, OSError) as error:
                self.warnings.append(f"{name} failed: {error}")
                continue
            self.played.append(replace(fault, at_s=at_s))
            if at_s - fault.at_s > _LATE_S:
                self.warnings.append(f"{name} came {at_s - fault.at_s:.1f} s late.")
