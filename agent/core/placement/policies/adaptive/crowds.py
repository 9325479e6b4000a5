"""Where a call goes when its best way has a queue: up, down to another child, or into the queue.

Quotes are stale, so they carry only the recent mean of what queues have added. The choice for each
call is made where the queue is. A call that climbs to a full node just climbs on. A child is sent
calls only by its parent, which keeps its own account of them, so none is stampeded.
"""

from functools import partial
from math import inf, log

from agent.core.calls.job import Job
from agent.core.placement.policies.adaptive.fading import GRAIN_S, Fading
from agent.core.placement.policies.adaptive.notes import Want
from agent.core.placement.policies.adaptive.quotes import HOP_MS, Flow, Quotes
from agent.core.placement.policies.adaptive.venues import fits
from agent.core.placement.site import Site

WAIT_WEIGHT = 3.0
"""A call that waits also keeps a core from the next ones."""
RECENT_S = 1.0
STEP = 1.25
"""Delays are quoted as powers of this, so that quotes seldom change."""


class _Crowd:
    def __init__(self, now: float) -> None:
        self.calls = Fading(now, RECENT_S)
        self.delay_ms = Fading(now, RECENT_S)
        self.booked: dict[str, list[float]] = {}
        """By child, when each of its slots should be free again."""
        self.wants_ms: dict[str, float] = {}
        """By idle child, what it would have saved since it was last told."""


class Crowds:
    def __init__(self, site: Site, quotes: Quotes) -> None:
        self._site = site
        self._quotes = quotes
        self._crowds: dict[Flow, _Crowd] = {}

    def may_queue(self, flow: Flow) -> bool:
        if flow in self._crowds:
            return True
        if flow.hop is None:
            return self._site.wait_ms(flow.profile) > 0
        quote = flow.heard.get(flow.hop)
        return quote is not None and quote.slots is not None

    def route(self, flow: Flow, call: Job) -> str | None:
        site, now = self._site, self._site.now
        if (crowd := self._crowds.get(flow)) is None:
            crowd = self._crowds[flow] = _Crowd(now)
            site.after(GRAIN_S, partial(self._review, flow))
        choices = []
        for way_ms, hop in flow.ways:
            if hop is None or (hop not in call.path and site.neighbour(hop) is not None):
                wait_ms = self._wait_ms(flow, crowd, hop)
                choices.append((way_ms + WAIT_WEIGHT * wait_ms, way_ms + wait_ms, hop))
        usual = flow.call_ms, flow.call_ms, flow.hop
        weighted_ms, call_ms, hop = min(choices, key=lambda choice: choice[0], default=usual)
        crowd.calls.add(1, now)
        crowd.delay_ms.add(max(0.0, weighted_ms - flow.call_ms), now)
        if hop in crowd.booked and (child := site.neighbour(hop)) is not None:
            slots = crowd.booked[child.name]
            start = slots.pop(slots.index(min(slots)))
            slots.append(max(now, start) + site.exec_ms(flow.profile) / child.speed / 1000)
        if call_ms > flow.call_ms:
            self._recruit(flow, crowd, call, call_ms)
        return hop

    def _wait_ms(self, flow: Flow, crowd: _Crowd, hop: str | None) -> float:
        if hop is None:
            return self._site.wait_ms(flow.profile)
        if (quote := flow.heard.get(hop)) is None or quote.slots is None:
            crowd.booked.pop(hop, None)
            return 0.0
        if len(crowd.booked.get(hop, ())) != quote.slots:
            crowd.booked[hop] = [0.0] * quote.slots
        return 1000 * max(0.0, min(crowd.booked[hop]) - self._site.now)

    def _recruit(self, flow: Flow, crowd: _Crowd, call: Job, call_ms: float) -> None:
        """Note what the best child that is not yet a way would have saved this call."""
        site, names = self._site, flow.profile.collections
        exec_ms, size_mb = site.exec_ms(flow.profile), sum(map(site.size_mb, names))
        ways = {hop: way_ms for way_ms, hop in flow.ways}
        idle = [
            (HOP_MS + 2 * child.latency_ms + exec_ms / child.speed, child.name)
            for child in site.children()
            if child.name not in call.path and child.name not in ways
            if not names or fits(size_mb, child)
        ]
        idle_ms, child = min(idle, default=(inf, ""))
        if idle_ms < call_ms:
            crowd.wants_ms[child] = crowd.wants_ms.get(child, 0.0) + call_ms - idle_ms

    def _review(self, flow: Flow) -> None:
        site, crowd = self._site, self._crowds[flow]
        while crowd.wants_ms:
            child, saving_ms = crowd.wants_ms.popitem()
            site.tell(child, Want(flow.profile.name, (), saving_ms))
        delay_ms = crowd.delay_ms.at(site.now) / (crowd.calls.at(site.now) + 1)
        quoted_ms = STEP ** round(log(delay_ms, STEP)) if delay_ms >= 1 else 0.0
        is_current = self._quotes.flows.get(flow.profile.name) is flow
        if quoted_ms != flow.delay_ms:
            flow.delay_ms = quoted_ms
            if is_current and flow.profile is site.profile(flow.profile.name):
                self._quotes.publish(flow)
        is_booked = any(max(slots) > site.now for slots in crowd.booked.values())
        if is_current and (is_booked or crowd.delay_ms.at(site.now) > 0.5):
            site.after(GRAIN_S, partial(self._review, flow))
        else:
            del self._crowds[flow]
