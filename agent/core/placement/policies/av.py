"""`av`: the paper's Aggregated-View protocol. docs/placement.md lists the repairs."""

from collections import Counter, defaultdict
from typing import Any

from msgspec import Struct, convert

from agent.core.calls.job import Job
from agent.core.messages import Route
from agent.core.placement.policies import forces
from agent.core.placement.policies.counters import MOST_NAMES, DecayedCounters
from agent.core.placement.policies.forces import Branch
from agent.core.placement.policy import Policy, way_back
from agent.core.placement.site import Site
from leafward.model import Node


class Summary(Struct, array_like=True):
    """A subtree's demand for strong collections, and the storage at its top."""

    reads: dict[str, float] = {}
    writes: dict[str, float] = {}
    free_mb: float = 0.0
    """With what eviction could take from idle replicas."""
    busy: frozenset[str] = frozenset()
    """The replicas that are not counted as free."""


class Advice(Struct, array_like=True):
    """What a parent has decided for a child, about one collection."""

    tension: float = 0.0
    follow: str | None = None
    """The reason to hold a follower, if there is one."""
    lead: str | None = None


class AggregatedView(Policy):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._reads = DecayedCounters(site.now)
        self._writes = DecayedCounters(site.now)
        self._own_writes: dict[str, float] = {}
        self._children: dict[str, Summary] = {}
        self._subtree = Summary()

    def arrived(self, call: Job) -> None:
        if not call.path and call.profile.strong is not None:
            (self._writes if call.needs_leader else self._reads).count(call.profile.strong)

    def running(self, call: Job) -> None:
        """Always-copy, on a hit as well as on a miss: from a cold start nothing ever misses."""
        if call.path:
            for name in filter(self.site.holds, call.profile.eventual):
                self._copy_toward(name, call.path, "served a call")

    def provided(self, collection: str, path: Route) -> None:
        self._copy_toward(collection, path, "served a fetch")

    def evicted(self, collection: str) -> None:
        self.site.offer(collection, None, f"demoted from {self.site.node.name}")

    def gossip(self, children: dict[str, Any]) -> Summary:
        site = self.site
        self._children = convert(children, dict[str, Summary])
        self._own_writes = self._writes.rates(site.now)
        reads = _total(self._reads.rates(site.now), *(s.reads for s in self._children.values()))
        writes = _total(self._own_writes, *(each.writes for each in self._children.values()))
        self._reads.decay(site.now, site.tuning.decay)
        self._writes.decay(site.now, site.tuning.decay)
        idle = {name: None for name in site.evictable() if site.idle_s(name) > site.tuning.epoch_s}
        busy = frozenset(name for name in site.replicas() if name not in idle)
        self._subtree = Summary(reads, writes, site.free_mb + sum(map(site.size_mb, idle)), busy)
        return self._subtree

    def decide(self, advice: Any) -> dict[str, Any]:
        site = self.site
        given = convert(advice or {}, dict[str, Advice])
        children = [child for child in site.children() if child.name in self._children]
        onward: defaultdict[str, dict[str, Advice]] = defaultdict(dict)
        for name in self._subtree.reads | self._subtree.writes | given:
            if name in site.collections:
                for child, each in self._place(name, given.get(name, Advice()), children).items():
                    onward[child][name] = each
        return onward

    def told(self, neighbour: str, content: Any) -> None:
        """A leader below wants to move up."""
        name, reason = content
        if self.site.could_hold(name):
            self.site.claim(name, reason)
        else:
            self.site.tell(self.site.node.parent, content)

    def counters(self) -> dict[str, Any]:
        reads, writes = self._reads.rates(self.site.now), self._writes.rates(self.site.now)
        return {
            name: {
                "own_reads_per_s": reads.get(name, 0.0),
                "own_writes_per_s": writes.get(name, 0.0),
                "subtree_reads_per_s": self._subtree.reads.get(name, 0.0),
                "subtree_writes_per_s": self._subtree.writes.get(name, 0.0),
            }
            for name in reads | writes | self._subtree.reads | self._subtree.writes
        }

    def _copy_toward(self, name: str, path: Route, occasion: str) -> None:
        here = self.site.node.name
        route = way_back((*path, here))[1:]
        self.site.offer(name, route, f"always-copy: {here} {occasion} from {path[0]}")

    def _place(self, name: str, given: Advice, children: list[Node]) -> dict[str, Advice]:
        """Settle one collection here, and work out each child's part."""
        site, toward = self.site, self.site.toward_leader(name)
        if given.follow:
            site.acquire(name, given.follow)
        has_lead = (toward is None or bool(given.lead)) and not site.collections[name].led_by_root
        has_replica = site.holds(name) or bool(given.follow or given.lead)
        writers = {
            child.name: Branch(child.latency_ms, rate)
            for child in children
            if (rate := self._children[child.name].writes.get(name, 0.0))
        }
        onward = {}
        for child in children:
            summary = self._children[child.name]
            if name in summary.reads or name in summary.writes or child.name == toward:
                outside = self._tension(name, child, writers, given.tension)
                follow = self._why_follow(name, child) if has_replica else None
                lead = self._why_lead(name, child, outside) if has_lead else None
                onward[child.name] = Advice(outside, follow, lead)
        if has_lead and not any(each.lead for each in onward.values()):
            self._keep_or_recall(name, given)
        return onward

    def _tension(
        self, name: str, child: Node, writers: dict[str, Branch], inherited: float
    ) -> float:
        siblings = (branch for other, branch in writers.items() if other != child.name)
        branch = writers.get(child.name, Branch(child.latency_ms, 0.0))
        return forces.tension(branch, siblings, self._own_writes.get(name, 0.0), inherited)

    def _buoyancy(self, name: str, child: Node) -> float:
        size_mb, summary = self.site.size_mb(name), self._children[child.name]
        if size_mb > child.storage_mb or child.storage_mb == 0:
            return 0.0  # It can only pass the replica on, and the decision with it.
        free_mb = summary.free_mb + (size_mb if name in summary.busy else 0)
        return forces.buoyancy(size_mb, free_mb, self.site.tuning.mu)

    def _why_follow(self, name: str, child: Node) -> str | None:
        reads, buoyant = self._children[child.name].reads.get(name, 0), self._buoyancy(name, child)
        threshold = self.site.tuning.follower_threshold
        if not forces.wants_follower(reads, child.latency_ms, buoyant, threshold):
            return None
        return (
            f"{reads:.3g} reads/s over {child.latency_ms:g} ms pull harder than "
            f"buoyancy {buoyant:.3g} and threshold {threshold:g}"
        )

    def _why_lead(self, name: str, child: Node, outside: float) -> str | None:
        branch = Branch(child.latency_ms, self._children[child.name].writes.get(name, 0.0))
        buoyant, threshold = self._buoyancy(name, child), self.site.tuning.leader_threshold
        if not forces.delegates(branch, outside, buoyant, threshold):
            return None
        return (
            f"{branch.writes_per_s:.3g} writes/s over {child.latency_ms:g} ms pull harder than "
            f"tension {outside:.3g}, buoyancy {buoyant:.3g} and threshold {threshold:g}"
        )

    def _keep_or_recall(self, name: str, given: Advice) -> None:
        site = self.site
        inside = Branch(site.node.latency_ms, self._subtree.writes.get(name, 0.0))
        if given.lead:
            site.claim(name, given.lead)
        elif forces.recalls(inside, given.tension, site.tuning.leader_threshold):
            reason = (
                f"tension {given.tension:.3g} from outside {site.node.name} pulls harder than "
                f"its {inside.writes_per_s:.3g} writes/s over {inside.latency_ms:g} ms"
            )
            site.tell(site.node.parent, (name, reason))


def _total(*rates: dict[str, float]) -> dict[str, float]:
    total: dict[str, float] = {}
    for each in rates:
        for name, rate in each.items():
            total[name] = total.get(name, 0.0) + rate
    return total if len(total) <= MOST_NAMES else dict(Counter(total).most_common(MOST_NAMES))
