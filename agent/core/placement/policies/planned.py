"""`planned`: do as the controller's last plan says. docs/controller.md describes it."""

from contextlib import suppress
from functools import partial
from math import inf
from typing import Any

from msgspec import to_builtins
from msgspec.structs import asdict, replace

from agent.core.calls.job import Job
from agent.core.messages import Route
from agent.core.placement.policy import Policy
from agent.core.placement.site import Site
from leafward.errors import InputError
from leafward.orders import Duties, InForce, Orders, check, parse
from leafward.partitions import is_partition, join, label

RETRY_S = 0.5
"""Between two attempts at duties that are not done yet."""
REVIEW_S = 5.0
"""Between two looks at duties that were done: a failover or an eviction can undo them."""

_CLIMB = "climb"
"""The hint of a call that found its node unprepared or full. Any other hint is its route."""
_ROUNDING_MB = 1e-9


class Planned(Policy):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._orders: Orders | None = None
        self._parts: dict[str, Orders] = {}
        self._duties: Duties | None = None
        """None until a plan has named this node."""
        self._carried_out = True
        self._next_review = inf
        self._needed_at = site.now
        """When this node last had a call, a fetch or new duties."""

    def start(self) -> None:
        if (stored := self.site.recall()) is not None:
            self._adopt(parse(stored))
            self._review_in(RETRY_S)

    def instructed(self, orders: Any) -> None:
        new = parse(orders)
        if self._orders is not None and new.version <= self._orders.version:
            raise InputError(f"plan {new.version} is old: plan {self._orders.version} is in force")
        site = self.site
        check(new, site.node.name, lambda name: site.collections.get(site.full_name(name)))
        self._obey(new)

    def told(self, neighbour: str, content: Any) -> None:
        if neighbour == self.site.node.parent:
            with suppress(InputError):  # During a deploy the parent may be under another policy.
                new = parse(content)
                if self._orders is None or new.version >= self._orders.version:
                    self._obey(new)

    def linked(self, neighbour: str) -> None:
        if neighbour != self.site.node.parent:
            self._pass_on(neighbour)

    def arrived(self, call: Job) -> None:
        self._needed_at = self.site.now

    def provided(self, collection: str, path: Route) -> None:
        self._needed_at = self.site.now

    def route(self, call: Job) -> str | None:
        site, hop = self.site, self._planned_hop(call)
        if hop is None and site.wait_ms(call.profile) and site.neighbour(site.node.parent):
            call.hint = _CLIMB
            return site.node.parent
        return hop

    def _planned_hop(self, call: Job) -> str | None:
        site, step = self.site, len(call.path)
        if self._orders is not None and self._orders.baseline is not None:
            stays = self._orders.baseline == "cloud-data" and call.profile.strong is None
            return None if stays else site.node.parent
        if step == 0 and call.hint is None and self._duties is not None:
            call.hint = self._duties.calls.get(join(call.profile.name, call.profile.partition))
        if isinstance(hops := call.hint, list | tuple):
            if step < len(hops) and site.neighbour(hops[step]) is not None:
                return str(hops[step])
            if step == len(hops) and self._is_prepared(call):
                return None
            call.hint = _CLIMB if step == len(hops) else None
        if call.hint == _CLIMB:
            return None if all(map(site.holds, call.profile.collections)) else site.node.parent
        return super().route(call)

    def fetch_route(self, collection: str) -> Route:
        return () if self._duties is None else self._duties.fetch.get(label(collection), ())

    def acquired(self, collection: str) -> None:
        self._review_in(0)

    def eviction_priority(self, collection: str) -> float:
        """What the plan does not put here goes first, and within each kind the usual order."""
        usual = super().eviction_priority(collection)
        is_planned = self._duties is not None and label(collection) in self._duties.hold
        return -1 / (1 + usual) if is_planned else usual

    def counters(self) -> dict[str, Any]:
        orders = self._orders
        in_force = InForce(orders.version, orders.planner, self._carried_out) if orders else None
        return {"plan": asdict(in_force or InForce())}

    def _obey(self, new: Orders) -> None:
        site, old, here = self.site, self._orders, self.site.node.name
        if here not in new.nodes and self._duties is not None:
            # The controller could not reach this node, and may have given its leads to others.
            new = replace(new, nodes={here: replace(self._duties, lead=())})
        # Only the root must keep a version that is all that changed. Others are told it again.
        if old is None or site.node.parent is None or replace(old, version=new.version) != new:
            site.remember(to_builtins(new))
        duties = self._duties
        self._adopt(new)
        for child in site.children():
            self._pass_on(child.name)
        if self._duties != duties:
            self._needed_at = site.now
            self._review()

    def _adopt(self, orders: Orders) -> None:
        here = self.site.node.name
        self._orders, self._parts, self._duties = orders, orders.split(here), orders.nodes.get(here)

    def _pass_on(self, child: str) -> None:
        if self._orders is not None:
            self.site.tell(child, self._parts.get(child) or replace(self._orders, nodes={}))

    def _is_prepared(self, call: Job) -> bool:
        """A call is better off further up than waiting for a copy, or for an unplanned fetch."""
        fetched = () if self._duties is None else self._duties.fetch
        holds = self.site.holds
        return all(holds(name) or label(name) in fetched for name in call.profile.collections)

    def _review_in(self, delay_s: float) -> None:
        if (due := self.site.now + delay_s) < self._next_review:
            self._next_review = due
            self.site.after(delay_s, partial(self._review_if_due, due))

    def _review_if_due(self, due: float) -> None:
        if due == self._next_review:
            self._next_review = inf
            self._review()

    def _review(self) -> None:
        if self._orders is not None and self._duties is not None:
            reason = f"plan {self._orders.version} of {self._orders.planner}"
            hold, lead = self._in_full(self._duties.hold), self._in_full(self._duties.lead)
            self._carried_out = _carry_out(self.site, hold, lead, reason)
            self._review_in(REVIEW_S if self._carried_out else RETRY_S)

    def _in_full(self, labels: tuple[str, ...]) -> list[str]:
        """Those that still apply. A plan can outlast its calls, and idle partitions must go."""
        site = self.site
        is_idle = site.now - self._needed_at > site.tuning.partition_idle_s
        names = (site.full_name(each) for each in labels if not (is_idle and is_partition(each)))
        return [name for name in names if name in site.collections]


def _carry_out(site: Site, hold: list[str], lead: list[str], reason: str) -> bool:
    """Take the next steps toward a node's duties. True if none is left."""
    wanted = dict.fromkeys((*lead, *hold))
    # Past the limit, each copy would evict another.
    for name in list(filter(is_partition, wanted))[site.limits.partitions_at_node :]:
        del wanted[name]
    for name in wanted:
        if not (site.holds(name) or site.expects(name)):
            _copy(site, name, wanted, f"{reason} puts it here")
    unled = [name for name in lead if name in wanted and site.toward_leader(name)]
    for name in unled:
        if site.holds(name) or site.expects(name):
            site.claim(name, f"{reason} has it led from here")
    if site.node.parent is None:
        return not unled
    led = set(lead)
    for name in filter(is_partition, site.replicas()):
        if name not in led:
            site.resign(name, f"{reason} does not have it led from here")
    is_copying = any(map(site.expects, wanted))
    for name in (*site.incoming(), *(() if is_copying else site.replicas())):
        if name not in wanted:
            site.release(name, f"{reason} does not put it here")
    return not unled and set(site.replicas()) == wanted.keys()


def _copy(site: Site, name: str, wanted: dict[str, None], reason: str) -> None:
    """Never at the cost of another planned replica: the two would evict each other for ever."""
    short_mb = site.size_mb(name) - site.free_mb - _ROUNDING_MB
    if short_mb <= 0 or short_mb <= sum(
        site.size_mb(c) for c in site.evictable() if c not in wanted
    ):
        site.acquire(name, reason)
        return
    # Two full nodes that are to swap leads would each wait for the other to take one first.
    for each in site.replicas():
        if each not in wanted:
            site.resign(each, f"{name!r} needs its room")
