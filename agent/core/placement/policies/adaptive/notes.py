"""What one node's policy tells its neighbour's. Any of it may be lost, and none of it is stored."""

from msgspec import Struct

from agent.core.messages import Route


class Venue(Struct, array_like=True, frozen=True):
    """A node where calls could run, as seen from another."""

    route: Route
    """Empty for the node that is looking."""
    latency_ms: float
    bandwidth_mbps: float
    speed: float
    storage_mb: float

    def call_ms(self, exec_ms: float) -> float:
        return 2 * self.latency_ms + exec_ms / self.speed


class _Note(Struct, array_like=True, tag=True, frozen=True):
    pass


class Started(_Note, frozen=True):
    """The sender knows nothing yet: a deploy has just brought it this policy."""


class Outlook(_Note, frozen=True):
    """The venues that the sender knows of."""

    venues: list[Venue]
    root: Venue | None


class Watch(_Note, frozen=True):
    """Asks the parent for its quote for a function, now and whenever that changes."""

    function: str


class Quote(_Note, frozen=True):
    """How long a call would take from the sender on, were it not sent back to the receiver."""

    function: str
    call_ms: float
    settled: bool = True
    """False while a copy that would lower it is on its way."""


class Want(_Note, frozen=True):
    """Tells a venue that lies off the calls' way what it could have saved them."""

    function: str
    route: Route
    saving_ms: float


class Writes(Struct, array_like=True, frozen=True):
    """The recent calls that needed one collection's leader."""

    collection: str
    calls: float
    exec_ms: float
    """The mean, at speed 1."""
    eventual: tuple[str, ...]
    """What else they used, which must move with the lead."""


class Search(_Note, frozen=True):
    """Walks from a leader toward most of its writers, in search of a better place for it."""

    writes: Writes
    leader: str
    saving_ms: float
    """Had the leader been at the sender, leaving its speed aside."""
    best_ms: float
    best: Route | None
    """From the sender to the best place so far. None if no place beats the leader's."""


class Nominate(_Note, frozen=True):
    """Tells the last node of `route` to claim a lead."""

    writes: Writes
    route: Route
    reason: str


Note = Started | Outlook | Watch | Quote | Want | Search | Nominate
