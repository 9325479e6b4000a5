"""The hooks of `adaptive`, each handed to the part that decides."""

from copy import deepcopy
from math import inf
from typing import Any

from msgspec import convert

from agent.core.calls.job import Job
from agent.core.placement.policies.adaptive import notes
from agent.core.placement.policies.adaptive.census import Census
from agent.core.placement.policies.adaptive.crowds import Crowds
from agent.core.placement.policies.adaptive.fading import GRAIN_S
from agent.core.placement.policies.adaptive.leads import Leads
from agent.core.placement.policies.adaptive.partitions import Partitions
from agent.core.placement.policies.adaptive.prices import Prices
from agent.core.placement.policies.adaptive.quotes import Flow, Quotes
from agent.core.placement.policies.adaptive.reviews import Reviews
from agent.core.placement.policies.adaptive.stock import Stock
from agent.core.placement.policies.adaptive.venues import Venues
from agent.core.placement.policy import Policy
from agent.core.placement.site import Site
from leafward.partitions import is_partition

_KEEN = "keen"
"""The hint of a call that has passed a node which means to serve its like before long."""


class Adaptive(Policy):
    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self._venues = Venues(site)
        self._prices = Prices(site, self._venues)
        self._quotes = Quotes(site, self._venues, self._prices)
        self._stock = Stock(site, self._quotes, self._prices)
        self._reviews = Reviews(site, self._venues, self._prices, self._quotes, self._stock)
        self._crowds = Crowds(site, self._quotes)
        self._leads = Leads(site, self._venues, self._prices, self._stock)
        self._partitions = Partitions(site, self._venues, self._prices, self._stock)
        self._census = Census(site, self._venues)
        self._flows = self._quotes.flows

    def start(self) -> None:
        site = self.site
        for neighbour in site.node.parent, *(child.name for child in site.children()):
            site.tell(neighbour, notes.Started())
        self._venues.refresh_soon()
        site.after(site.tuning.memory_s, self._tidy)

    def linked(self, neighbour: str) -> None:
        self._venues.forget(neighbour)
        self._quotes.forget(neighbour)

    def unlinked(self, neighbour: str) -> None:
        self.linked(neighbour)
        for flow in self._quotes.current():
            self._quotes.publish(flow)

    def measured(self) -> None:
        self._reconsider(only_heavy=True)

    def arrived(self, call: Job) -> None:
        profile = call.profile
        if profile.partitioned:
            self._partitions.enter(call)
        elif not call.path:
            self._census.calls[profile.name] += 1
        if profile.strong is not None and call.needs_leader and not is_partition(profile.strong):
            self._leads.count(profile.strong, call)
            return
        if profile.partitioned:
            return
        flow, now = self._flows.get(profile.name), self.site.now
        # A keen node below will soon serve such calls itself, so this one counts only as a sign
        # of what the other children may ask for.
        weight = 1 - 1 / max(1, len(self.site.children())) if call.hint == _KEEN else 1.0
        if flow is not None and now < flow.due and flow.profile is profile:
            flow.uncounted += weight
        else:
            flow = self._quotes.flow(profile)
            calls, flow.uncounted, flow.due = flow.uncounted + weight, 0.0, now + GRAIN_S
            flow.calls.add(calls, now)
            if now >= flow.calm_until:
                self._reviews.on_calls(flow, calls)
        if flow.is_keen and flow.missing:
            call.hint = _KEEN

    def route(self, call: Job) -> str | None:
        if call.profile.partitioned:
            return self._partitions.route(call)
        flow = self._flows.get(call.profile.name)
        if flow is None or flow.profile is not call.profile:
            return super().route(call)
        if not self._is_open(flow):
            self._quotes.publish(flow)
        if flow.call_ms == inf:
            return super().route(call)
        return self._crowds.route(flow, call) if self._crowds.may_queue(flow) else flow.hop

    def running(self, call: Job) -> None:
        profile = call.profile
        if profile.partitioned:
            return
        if profile.strong is not None and call.needs_leader:
            for name in profile.eventual:
                self._stock.tie(name, profile.name)
        elif (flow := self._flows.get(profile.name)) is not None:
            for name in flow.missing:
                self._stock.tie(name, profile.name)

    def served(self, call: Job) -> None:
        self._partitions.served(call)

    def updated(self, collection: str) -> None:
        self._partitions.updated(collection)

    def provider(self, collection: str) -> str | None:
        return self._prices.fetch(collection)[1]

    def relaying(self, collection: str) -> bool:
        """Data that crosses this node's link anyway costs nothing to copy."""
        for flow in self._quotes.users(collection):
            self._quotes.reckon(flow)
            self._stock.consider(flow, price=0.0)
        return bool(self._quotes.users(collection))

    def acquired(self, collection: str) -> None:
        self._requote(collection)

    def evicted(self, collection: str) -> None:
        self._requote(collection)

    def eviction_priority(self, collection: str) -> float:
        return -self._stock.worth_per_mb(collection)

    def gossip(self, children: dict[str, Any]) -> Any:
        return self._census.gossip(children)

    def decide(self, advice: Any) -> dict[str, Any]:
        if (forecast := self._census.forecast(advice)) is None:
            return {}
        if self.site.node.parent is None:
            forecast.habits = self._partitions.habits.known
        else:
            self._partitions.habits.known = deepcopy(forecast.habits)
        self._prices.storage = forecast.storage_price
        for function, calls in forecast.newcomers.items():
            if (profile := self.site.profile(function)) and not profile.partitioned:
                self._reviews.on_newcomers(profile, calls)
        return self._census.share_out(forecast)

    def counters(self) -> dict[str, Any]:
        site, now, writes = self.site, self.site.now, self._leads.writes()
        memory_s = site.tuning.memory_s
        return {
            name: {
                "calls_per_s": sum(flow.calls.at(now) for flow in flows) / memory_s,
                "leader_calls_per_s": writes.get(name, 0.0) / memory_s,
                "saving_ms": self._stock.worth_ms(name),
                "upkeep_ms": self._prices.upkeep_ms(name),
            }
            for name in site.collections
            if (flows := self._quotes.users(name)) or writes.get(name) or self._stock.worth_ms(name)
        }

    def told(self, neighbour: str, content: Any) -> None:
        note: notes.Note = convert(content, notes.Note)
        match note:
            case notes.Started():
                self.linked(neighbour)
            case notes.Outlook():
                self._venues.hear(neighbour, note)
            case notes.Search():
                self._leads.on_search(neighbour, note)
            case notes.Nominate():
                self._leads.on_nominate(neighbour, note)
            case notes.Seen():
                self._partitions.habits.hear(note)
            case notes.Visited():
                self._partitions.on_visited(note)
            case notes.Come():
                self._partitions.on_come(note)
            case _:
                if (profile := self.site.profile(note.function)) and not profile.partitioned:
                    self._reviews.on_note(self._quotes.flow(profile), neighbour, note)

    def _is_open(self, flow: Flow) -> bool:
        """Whether the way that was chosen still exists."""
        if flow.hop is not None:
            return self.site.neighbour(flow.hop) is not None
        return not flow.missing and all(map(self.site.holds, flow.profile.collections))

    def _requote(self, collection: str) -> None:
        for flow in self._quotes.users(collection):
            self._quotes.publish(flow)

    def _reconsider(self, *, only_heavy: bool) -> None:
        site = self.site
        self._venues.refresh_soon()
        self._prices.review()
        flows = self._quotes.current()
        # What is dropped during a cut cannot be had again, and calls may yet need it.
        if self._venues.root is not None and site.neighbour(site.node.parent) is not None:
            self._stock.expire(only_heavy=only_heavy)
        for flow in flows:
            self._quotes.publish(flow)

    def _tidy(self) -> None:
        site = self.site
        site.after(site.tuning.epoch_s, self._tidy)
        self._reconsider(only_heavy=False)
        self._leads.review()
        self._partitions.expire()
