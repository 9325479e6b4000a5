"""A plan: where replicas and leaders are, and where each call runs."""

from typing import Literal

import msgspec
from msgspec import Struct, field

from leafward.errors import InputError

__all__ = ["Assignment", "Plan"]


class Assignment(Struct, frozen=True):
    """Where the calls to one function from one source run."""

    function: str
    source: str
    node: str
    fetch: dict[str, str] = field(default_factory=dict)
    """The provider of each eventual collection that `node` does not hold."""


class Plan(Struct, frozen=True, kw_only=True):
    """A planner's decisions, and the figures that `leafward.cost` gives them."""

    planner: str = ""
    status: Literal["optimal", "feasible"] = "feasible"
    """`optimal` only when that is proved."""
    objective: float = 0.0
    """T / T^max + α · S / S^max."""
    bound: float | None = None
    """No plan has a lower objective. None from a planner that proves nothing."""
    latency: float = 0.0
    """T: the rate-weighted total, in calls/s × ms."""
    storage_mb: float = 0.0
    """S: the size of all replicas."""
    unplanned_rate: float = 0.0
    """Calls a second to partitions that are left at the root for being too many."""
    overfilled: dict[str, float] = field(default_factory=dict)
    """The work, in cores, of each node that is given more than its budget."""
    solve_s: float = 0.0
    replicas: dict[str, tuple[str, ...]]
    leaders: dict[str, str]
    schedule: tuple[Assignment, ...]
    expected: dict[str, dict[str, float]] = field(default_factory=dict)
    """The rates, by function and source, that `refine` remembers from one re-plan to the next."""

    def to_json(self) -> str:
        return msgspec.json.encode(self).decode()

    @classmethod
    def from_json(cls, text: str | bytes) -> "Plan":
        """Check the form of a plan. `leafward.cost.violations` checks it against a scenario."""
        try:
            return msgspec.json.decode(text, type=cls)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise InputError(f"not a plan: {error}") from None
