"""At the root: granting leads, and taking back those that are lost or out of reach."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec import Struct, convert

from agent.core.effects import Log, Records
from agent.core.messages import Renew, Route, Tenure, Verdict
from agent.core.strong import diverge, position_of

if TYPE_CHECKING:
    from agent.core.node import Core

MARGIN = 1.25
"""The root counts a lease as this much longer, for a leader whose clock runs slow."""

Taken = dict[str, int]
Pointers = dict[str, dict[str, Any]]
"""By node, its report in a survey of `leads`."""


class _Lease(Struct):
    length_s: float
    until: float = 0.0
    boot: int = 0
    """Of the node that it was last granted to."""
    term: int = 0
    successors: list[Callable[[], None]] = []
    """The failovers that wait for its end. It is not renewed meanwhile."""


class Failovers:
    def __init__(self, core: Core, records: Records) -> None:
        self._core = core
        self.ticket = 0
        """No verdict is given that a restart here would take back."""
        lengths = convert(records.get("leases", {}), dict[str, float])
        self._leases = {name: _Lease(length_s) for name, length_s in lengths.items()}
        """Of the leads whose holders are known to stop in time. A node that has been away since
        before a deploy does not know of `failover_after_s`."""
        self._last_seen: dict[str, Route] = {}

    def boot(self) -> None:
        for name, lease in self._leases.items():
            self._extend(name, lease.length_s)

    def deployed(self) -> None:
        for name in [name for name in self._leases if not self._core.leadership.lease_s(name)]:
            if not self._leases[name].successors:
                self._end(name)

    def handed_over(self, name: str, route: Route) -> None:
        self._last_seen[name] = route
        if length_s := self._core.leadership.lease_s(name):
            self._extend(name, length_s)

    def judge(self, tenure: Tenure, renew: Renew) -> Verdict:
        """Of a lead that every node on the way agrees is where it is said to be."""
        core, name = self._core, tenure.collection
        lease, replica = self._leases.get(name), core.replicas.held[name]
        if tenure.lost:
            if lease is None:  # Otherwise a copy of that disk may still have a lease.
                self._take(name, f"the lead went with the disk of {renew.path[0]}")
            return "granted"
        if (history := tenure.history) is not None:
            ours = replica.have()
            if position_of(history) < position_of(ours) or diverge(history, ours):
                return "behind"
        if not tenure.held:
            return "granted"
        self._last_seen[name] = renew.path
        if not tenure.lease_s:
            return "granted"
        if lease is not None:
            # A restarted leader cannot be told from a copy of one that is still running.
            is_another = lease.boot not in (0, renew.boot) and tenure.term <= lease.term
            if lease.successors or is_another:
                return "unknown"
        lease = self._extend(name, tenure.lease_s)
        lease.boot, lease.term = renew.boot, tenure.term
        return "granted"

    def fail_over(self, name: str, then: Callable[[Taken], None]) -> None:
        """Take a lead as soon as no lease on it is running."""
        core = self._core

        def take() -> None:
            if core.leadership.toward(name) is not None or not core.leadership.holding(name):
                self._take(name, "the operator ran a failover")
            era, seq = core.replicas.strong(name).position
            core.disk.after(core.disk.ticket, partial(then, {"era": era, "seq": seq}))

        if name in self._leases and core.leadership.toward(name) is not None:
            self._leases[name].successors.append(take)
        else:
            take()

    def fail_over_node(self, node: str, then: Callable[[dict[str, Any]], None]) -> None:
        core = self._core

        def surveyed(pointers: Pointers) -> None:
            out_of_reach, left = self._stranded(node, pointers)
            taken: dict[str, Taken] = {}

            def took(name: str, position: Taken) -> None:
                taken[name] = position
                if len(taken) == len(out_of_reach):
                    then({"taken": taken, "left": left})

            for name in out_of_reach:
                self.fail_over(name, partial(took, name))
            if not out_of_reach:
                then({"taken": taken, "left": left})

        core.rounds.start("leads", core.catalogue.tuning.gossip_wait_s, surveyed)

    def _stranded(self, node: str, pointers: Pointers) -> tuple[list[str], dict[str, str]]:
        """The leads to take, and why some that may be at or below the node are left."""
        core, stranded, left = self._core, [], {}
        for name in filter(core.catalogue.is_strong, core.catalogue.collections):
            way, is_in_reach = _follow(name, core.node.name, pointers)
            seen = self._last_seen.get(name)
            if is_in_reach:
                if node in way and len(way) > 1:
                    left[name] = f"its leader, {way[-1]}, is in reach"
            elif node in way or (seen and way[-1] in seen and node in seen):
                stranded.append(name)
            elif node not in pointers and way[-1] not in pointers:
                left[name] = f"it is out of reach at or below {way[-1]}, and was not seen at {node}"
        return stranded, left

    def _extend(self, name: str, length_s: float) -> _Lease:
        core = self._core
        lease = self._leases.setdefault(name, _Lease(0.0))
        if length_s != lease.length_s:
            # The longer counts, since a holder may still have a lease from before a deploy.
            left_s = (lease.until - core.clock.now) / MARGIN
            lease.length_s = max(length_s, left_s)
            core.disk.put("leases", name, lease.length_s)
            self.ticket = core.disk.ticket
        is_watched, lease.until = lease.until > 0, core.clock.now + MARGIN * lease.length_s
        if not is_watched:
            self._watch(name, lease)
        return lease

    def _watch(self, name: str, lease: _Lease) -> None:
        core = self._core
        if self._leases.get(name) is not lease:
            return
        if core.clock.now < lease.until:
            wait_s = max(lease.until - core.clock.now, 0.001)
            core.clock.after(wait_s, partial(self._watch, name, lease))
            return
        self._end(name)
        for take in lease.successors:
            take()
        if core.leadership.lease_s(name) and not core.leadership.holding(name):
            self._take(name, f"its leader was silent for {MARGIN * lease.length_s:g} s")

    def _end(self, name: str) -> None:
        del self._leases[name]
        self._core.disk.put("leases", name, None)

    def _take(self, name: str, reason: str) -> None:
        self._core.emit(Log(f"the root takes over {name!r}: {reason}", warning=True))
        self._core.leadership.take_over(name, reason)
        self.ticket = self._core.disk.ticket


def _follow(name: str, root: str, pointers: Pointers) -> tuple[list[str], bool]:
    """The way that a token went, as far as it can be told, and whether it is in reach."""
    way = [root]
    toward, heir = pointers[root]["leads"].get(name, (None, 0))
    while toward is not None:
        way.append(toward)
        if (report := pointers.get(toward)) is None:
            return way, False
        if name not in report["leads"]:
            return way, heir == report["identity"]  # If so, the token is crossing that link.
        toward, heir = report["leads"][name]
    return way, True
