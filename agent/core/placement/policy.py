"""The hooks through which a policy places replicas and routes calls.

Each node has its own instance. What passes between nodes (gossip, advice, notes and hints) must be
plain values that msgpack can carry, and tuples arrive as lists.
"""

from collections.abc import Callable
from typing import Any

from agent.core.calls.job import Job
from agent.core.messages import Route
from agent.core.placement.site import Site
from leafward.errors import InputError


class Policy:
    """Routes by the reachability table, and never makes a replica. Override what you need."""

    def __init__(self, site: Site) -> None:
        self.site = site

    def start(self) -> None:
        """The node has its application."""

    def timer(self, action: Callable[[], None]) -> None:
        """The time of a `Site.after` has come."""
        action()

    def linked(self, neighbour: str) -> None:
        """A link has come up."""

    def unlinked(self, neighbour: str) -> None:
        """A link has gone down."""

    def measured(self) -> None:
        """A link's figures have changed, or collections' sizes or rates of writes."""

    def arrived(self, call: Job) -> None:
        """A call has reached this node: from a client if its `path` is empty."""

    def route(self, call: Job) -> str | None:
        """The neighbour to send a call to, or None to run it here.

        Calls that need a leader follow it without asking. A choice that cannot work is ignored.
        This is the paper's Algorithm 3.
        """
        site, profile = self.site, call.profile
        wanted = profile.eventual if profile.strong is None else (profile.strong,)
        if not wanted or any(map(site.holds, wanted)):
            return None
        covered: dict[str, int] = {}
        for name in wanted:
            below = site.below(name)
            for child in sorted(below, key=below.__getitem__):
                covered[child] = covered.get(child, 0) + 1
        return max(covered, key=covered.__getitem__, default=site.node.parent)

    def running(self, call: Job) -> None:
        """A call will run here. What it misses is fetched next, unless it is on its way."""

    def served(self, call: Job) -> None:
        """A call to a partition has run here. What `Site.give` sends now precedes its reply."""

    def fetch_route(self, collection: str) -> Route:
        """The first hops of a fetch. From there on it follows each node's `provider`."""
        return ()

    def provider(self, collection: str) -> str | None:
        """The neighbour that leads to the nearest known replica."""
        below = self.site.below(collection)
        return min(below, key=below.__getitem__, default=self.site.node.parent)

    def provided(self, collection: str, path: Route) -> None:
        """The replica here has served a fetch, which came along `path`."""

    def offered(self, collection: str, reason: str) -> None:
        """A neighbour suggests a replica here."""
        self.site.acquire(collection, reason)

    def relaying(self, collection: str) -> bool:
        """A child's copy would come by here. True has it wait for this node's own copy."""
        return False

    def acquired(self, collection: str) -> None:
        """A replica has arrived."""

    def updated(self, collection: str) -> None:
        """Other nodes' writes have reached the replica of a partition."""

    def eviction_priority(self, collection: str) -> float:
        """The highest goes first."""
        return self.site.size_mb(collection) * self.site.idle_s(collection)

    def evicted(self, collection: str) -> None:
        """A replica has been dropped to make room."""

    def gossip(self, children: dict[str, Any]) -> Any:
        """Once an epoch, bottom up: this subtree's summary, from those that came in time."""
        return None

    def decide(self, advice: Any) -> dict[str, Any]:
        """Once an epoch, top down: act on the parent's advice, and return each child's."""
        return {}

    def told(self, neighbour: str, content: Any) -> None:
        """A neighbour's policy has used `Site.tell`."""

    def instructed(self, orders: Any) -> None:
        """At the root: the controller has sent a plan. Raise InputError to refuse it."""
        raise InputError("this tree's policy takes no plans: start it under a planner's name")

    def counters(self) -> dict[str, Any]:
        """Plain values for `/admin/state` and `leafward explain`."""
        return {}


def way_back(path: Route) -> Route:
    """The direct route to the start of a path, without any detour that it made."""
    direct: list[str] = []
    for name in path:
        if name in direct:
            del direct[direct.index(name) :]
        direct.append(name)
    return tuple(reversed(direct))
