"""The nouns of a scenario, already checked. `leafward.scenario` reads them from a file.

Rates are in calls/s, times in ms unless the name says otherwise, and sizes in MB (10^6 bytes).
"""

from math import inf
from typing import Any, Literal

from msgspec import Struct, field

from leafward.secrets import Vault
from leafward.settings import Limits, Tuning

MB = 1_000_000
CONTROLLER = "controller"
"""What faults and logs call the controller. No node may have this name."""


class Node(Struct, frozen=True):
    """A machine, and its link to its parent."""

    name: str
    parent: str | None = None
    latency_ms: float = 0.0
    bandwidth_mbps: float = inf
    storage_mb: float = inf
    speed: float = 1.0
    cores: int | None = None
    """How many calls compute at once. None, as always at the root, sets no bound."""


class Collection(Struct, frozen=True):
    """A map from strings to values, and the unit of replication."""

    name: str
    consistency: Literal["strong", "eventual"] = "eventual"
    size_mb: float = 0.0
    ack: Literal["leader", "cloud"] = "leader"
    initial: dict[str, bytes] = field(default_factory=dict)
    """Each value as `leafward.values.pack` gives it."""
    failover_after_s: float | None = None
    """How long a leader may go on without word from the root, which then takes over."""
    partitioned: bool = False
    """It is then a family of collections, each named by its callers. The rest describes each."""
    ttl_s: float | None = None
    """How long a key lives after its last write."""

    @property
    def strong(self) -> bool:
        return self.consistency == "strong"

    @property
    def led_by_root(self) -> bool:
        """Under `ack: cloud` a write must reach the root anyway, so no leader does better."""
        return self.strong and self.ack == "cloud"


class Function(Struct, frozen=True):
    """Code that clients call. With no handler it is synthetic."""

    name: str
    handler: str | None = None
    """`file.py:name`, with the file relative to the scenario's folder."""
    reads: tuple[str, ...] = ()
    """The collections that it only reads: none of them is under `writes`."""
    writes: tuple[str, ...] = ()
    exec_ms: float = 0.0
    timeout_s: float = 30.0
    isolation: Literal["none", "process"] = "none"
    http: bool = False
    """Whether its handler takes a `Request`, and may return a `Response`."""
    sends: bool = False
    """Whether it may use `ctx.send` even if it writes no collection."""
    every_s: float | None = None

    @property
    def collections(self) -> tuple[str, ...]:
        return self.writes + self.reads

    @property
    def is_writer(self) -> bool:
        """Whether its calls may have an effect, and so need the leader of a strong collection."""
        return bool(self.writes) or self.sends


class Caller(Struct, frozen=True):
    """One entry of `clients`: a Poisson stream of calls to one function."""

    function: str
    node: str
    rate: float
    payload: Any = None
    moves_to: tuple[str, ...] = ()
    move_every_s: float = 30.0
    partition: str | None = None
    partitions: int = 0
    """How many of its own it calls, each as often as another."""

    def partition_at(self, client: str, index: int = 0) -> str:
        """The name of one of its partitions. With neither key it has one, named as it is."""
        return f"{client}-{index + 1}" if self.partitions else self.partition or client


class Fault(Struct, frozen=True):
    """One entry of `faults`. `cut`, `heal` and `link` act on the node's link to its parent."""

    at_s: float
    action: Literal["kill", "restart", "wipe", "pause", "resume", "cut", "heal", "link"]
    """`wipe` kills the node and empties its disk. It stays down until a `restart`."""
    node: str
    latency_ms: float | None = None
    bandwidth_mbps: float | None = None
    jitter_ms: float | None = None
    loss_percent: float | None = None


class Scenario(Struct, frozen=True, kw_only=True):
    """A tree, the application on it, and the load on that."""

    nodes: tuple[Node, ...]
    collections: tuple[Collection, ...] = ()
    functions: tuple[Function, ...] = ()
    clients: tuple[Caller, ...] = ()
    faults: tuple[Fault, ...] = ()
    alpha: float = 0.01
    cloud_copy: bool = True
    tuning: Tuning = Tuning()
    limits: Limits = Limits()
    secrets: tuple[str, ...] = ()
    """The names of environment variables."""
    positions: dict[str, tuple[float, float]] = field(default_factory=dict)
    """Latitude and longitude, for the nodes that give them."""
    folder: str | None = None
    """The absolute path that handlers are relative to, if the scenario came from a file."""
    coreless: tuple[str, ...] = ()
    """The functions that hold no core: those that a running tree has found to be `async def`."""

    def named_clients(self) -> dict[str, Caller]:
        return {f"client-{number}": each for number, each in enumerate(self.clients, start=1)}

    def partitioned_functions(self) -> set[str]:
        """Those whose calls name a partition."""
        partitioned = {each.name for each in self.collections if each.partitioned}
        return {f.name for f in self.functions if not partitioned.isdisjoint(f.collections)}


class Application(Struct, frozen=True, kw_only=True):
    """All that every node of a tree shares. It enters at the root and travels down."""

    digest: str
    """Of everything below: two applications with one digest are the same."""
    collections: tuple[Collection, ...] = ()
    functions: tuple[Function, ...] = ()
    files: dict[str, bytes] = field(default_factory=dict)
    """The code, by relative path with forward slashes."""
    policy: str = "av"
    """A built-in policy, `planned` under any planner, or `module:Class`."""
    secrets: Vault = Vault()
    alpha: float = 0.01
    tuning: Tuning = Tuning()
    limits: Limits = Limits()
