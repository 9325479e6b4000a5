"""What goes into a run and what comes out, alike on every back end."""

from typing import Any

from msgspec import Struct, field

from deploy.operate.record import Shaping
from leafward.model import Fault, Scenario


class PlannedCall(Struct, frozen=True, gc=False):
    planned_s: float
    client: str
    function: str
    source: str
    payload: Any = None
    partition: str | None = None


class CallResult(Struct, frozen=True, gc=False):
    call: PlannedCall
    status: int
    """The HTTP status, or 0 for no reply."""
    latency_ms: float
    """From the planned send time."""
    node: str = ""
    hops: int = 0
    queue_ms: float = 0.0

    @property
    def ok(self) -> bool:
        return 200 <= self.status < 300


class Usage(Struct, frozen=True):
    """Running totals of one node."""

    busy_s: float = 0.0
    """Core-seconds."""
    queue_s: float = 0.0
    """What calls have waited for a core or a worker."""
    sent_mb: dict[str, float] = field(default_factory=dict)
    """By neighbour."""


class Sample(Struct, frozen=True):
    """The whole tree at one moment of a run. Data moved and usage count from its start."""

    at_s: float
    replicas: int
    storage_mb: float
    copied_mb: float
    fetched_mb: float
    updates_mb: float
    usage: dict[str, Usage] = field(default_factory=dict)
    """Of the nodes that answered."""


class Share(Struct, frozen=True):
    """What one node has of a partitioned collection, as its `state` gives it."""

    held: int = 0
    """In memory."""
    led: int = 0
    count: int | None = None
    """At the root: all that have a key, in memory or not."""

    @property
    def replicas(self) -> int:
        return self.held if self.count is None else self.count


class RunResult(Struct, frozen=True, kw_only=True):
    scenario: Scenario
    policy: str
    on: str
    shaping: Shaping
    seed: int
    duration_s: float
    calls: list[CallResult]
    """One for each planned call, in the planned order."""
    samples: list[Sample]
    """From the start to the end, both included."""
    replicas: dict[str, list[str]]
    """By whole collection, at the end."""
    leaders: dict[str, str]
    partitions: dict[str, dict[str, Share]] = field(default_factory=dict)
    """By node and then collection, at the end."""
    faults: tuple[Fault, ...] = ()
    """Those that were played, at the times when they were."""
    exec_ms: dict[str, float] = field(default_factory=dict)
    """By function, as the tree measured it, for handlers whose scenario gives no figure."""
    warnings: list[str] = field(default_factory=list)

    def shares(self, collection: str) -> dict[str, Share]:
        """By node."""
        return {n: held[collection] for n, held in self.partitions.items() if collection in held}
