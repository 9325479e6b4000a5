"""The one signature that all planners share."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from math import inf

from leafward.cost import CostModel
from leafward.model import Scenario
from leafward.plan import Plan


@dataclass(frozen=True, kw_only=True)
class Task:
    """What a planner is given."""

    costs: CostModel
    current: Plan | None = None
    """The plan in force. It may be for other demand, or for an earlier tree or application."""
    elapsed_s: float = 0.0
    """The time since `current` was made."""
    deadline: float = inf
    """When to wrap up, on `time.monotonic`. The planner is killed a little later."""

    @property
    def scenario(self) -> Scenario:
        return self.costs.scenario

    @property
    def remaining_s(self) -> float:
        return max(0.0, self.deadline - time.monotonic())


Planner = Callable[[Task], Plan | Iterator[Plan]]
"""Returns a plan, or yields ever better ones, of which the last before the time limit counts."""
