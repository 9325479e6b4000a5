"""The knobs of a running tree: the scenario's `tuning` and `limits`."""

from msgspec import Struct


class Tuning(Struct, frozen=True, kw_only=True):
    """How placement reacts. Forces are in calls/s × ms."""

    epoch_s: float = 32.0
    """Δt: the idle phase between two rounds of gossip."""
    gossip_wait_s: float = 2.0
    """How long the root waits for its children's gossip. Each level down waits less."""
    decay: float = 0.5
    """γ: the share of a counter that outlives an epoch."""
    mu: float = 0.1
    """μ: the buoyancy of a replica that would fill all of a node's free storage."""
    leader_threshold: float = 8.0
    """τ_L: the net pull that it takes to move a leader."""
    follower_threshold: float = 0.01
    """τ_R: the net pull that it takes to make a follower."""
    memory_s: float = 60.0
    """How far back `adaptive` looks at demand, and how far ahead at what a replica would save."""
    copy_price: float = 5.0
    """The ms of latency that `adaptive` must expect to save for each MB that it moves."""
    window_s: float = 32.0
    """W: how far back the controller looks at demand."""
    partitions_planned: int = 1000
    """How many partitions, the busiest, a planner places. The rest stay at the root."""
    utilisation: float = 0.8
    """The share of a node's cores that a planner may fill."""
    heartbeat_s: float = 2.0
    """The time between two signs of life on a link. Three missed in a row close it."""
    patience_s: float = 3.0
    """How long a call waits for a replica to catch up with its bookmark."""
    partition_idle_s: float = 300.0
    """How long a node other than the root keeps a partition, and its lead, with no call to it."""


class Limits(Struct, frozen=True, kw_only=True):
    """Where a node stops accepting work. An error past a limit names it."""

    request_mb: float = 4.0
    """A call's body, and its reply's."""
    nesting: int = 64
    """Levels of lists and maps in a body or a value."""
    value_mb: float = 4.0
    """One key with its value."""
    write_mb: float = 16.0
    """All that one call writes."""
    collection_mb: float = 1000.0
    """One collection."""
    file_mb: float = 1.0
    """A data file that travels with the code. A larger one stays behind."""
    code_mb: float = 16.0
    """All the files that travel."""
    calls_in_flight: int = 2048
    """Calls that one node has accepted and not yet answered."""
    link_queue_mb: float = 128.0
    """Frames waiting to cross one link."""
    outbox_mb: float = 64.0
    """Writes that a node keeps because the root does not have them yet."""
    idempotency_s: float = 86_400.0
    """How long an idempotency key is remembered, at least."""
    receipts_mb: float = 1000.0
    """The replies that one collection remembers under idempotency keys."""
    partitions: int = 10_000_000
    """The partitions of one collection that have a key."""
    partitions_mb: float = 100.0
    """The memory that the root gives to partitions. It keeps the rest on its disk alone."""
    partitions_at_node: int = 20_000
    """The partitions that a node other than the root holds."""
    partitions_in_flight: int = 1024
    """The partitions that one node is copying, or that the root is reading from its disk."""
    sends_per_call: int = 1000
    """The calls that one call sends."""
    sends_waiting: int = 250_000
    """The sent calls to one function that wait or are undelivered."""
    sends_mb: float = 256.0
    """The requests of those calls."""
    send_attempts: int = 20
    """How often a sent call's handler may fail before the call is given up."""
