"""What one node's policy tells its neighbour's. Any of it may be lost, and none of it is stored."""

from math import inf
from typing import Literal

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
    cores: float = inf

    def call_ms(self, exec_ms: float) -> float:
        return 2 * self.latency_ms + exec_ms / self.speed


class Stop(Struct, array_like=True, frozen=True, gc=False):
    """A node on the way down from the root, with the link above it."""

    name: str
    latency_ms: float
    speed: float
    storage_mb: float


Address = tuple[Stop, ...]
"""Where a node is: the root first, and itself last."""


class Visit(Struct, array_like=True, frozen=True, gc=False):
    """A call to a partition."""

    source: Address
    writes: bool


class Odds(Struct, array_like=True, gc=False):
    """What has followed one pattern of calls. `habits` says what is counted."""

    trials: float = 0.0
    gains: float = 0.0
    losses: float = 0.0


Patterns = dict[str, dict[str, Odds]]
"""By collection, and then by pattern."""


class _Note(Struct, array_like=True, tag=True, frozen=True):
    pass


class Started(_Note, frozen=True):
    """The sender knows nothing yet: a deploy has just brought it this policy."""


class Outlook(_Note, frozen=True):
    """The venues that the sender knows of."""

    venues: list[Venue]
    root: Venue | None
    address: Address = ()
    fullness: float = 0.0
    """The greatest share of a link that updates take, between the root and the sender."""


class Watch(_Note, frozen=True):
    """Asks the parent for its quote for a function, now and whenever that changes."""

    function: str


class Quote(_Note, frozen=True):
    """How long a call would take from the sender on, were it not sent back to the receiver."""

    function: str
    call_ms: float
    settled: bool = True
    """False while a copy that would lower it is on its way."""
    price: float = 0.0
    """For each MB, what it would cost to bring the function's data as far as the sender."""
    slots: int | None = None
    """If calls would run at the sender: how many can at once."""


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
    per_s: float = 0.0
    """In the last few seconds."""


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


class Seen(_Note, frozen=True):
    """On its way to the root: what has followed each pattern since the sender last said."""

    patterns: Patterns


class Visited(_Note, frozen=True):
    """On its way to a partition's leader: a follower has served a call that had to travel."""

    function: str
    partition: str
    source: Address
    hops: int = 0


class Come(_Note, frozen=True):
    """Tells the last node of `route` to get what a function needs of a partition."""

    function: str
    partition: str
    route: Route
    lead: Literal["no", "sent", "claim"]
    visits: tuple[Visit, ...]
    reason: str


Note = Started | Outlook | Watch | Quote | Want | Search | Nominate | Seen | Visited | Come
