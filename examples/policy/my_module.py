"""A policy of your own: a node copies what its own clients keep asking for."""

from collections import Counter
from typing import Any

from agent.policy import Call, Policy, Site

CALLS_FOR_A_COPY = 3


class MyPolicy(Policy):
    """Routing, fetching and eviction are left as `Policy` does them."""

    def __init__(self, site: Site) -> None:
        super().__init__(site)
        self.calls: Counter[str] = Counter()

    def arrived(self, call: Call) -> None:
        if call.path or call.needs_leader:
            return  # It is only passing through, or a copy here would not serve it.
        for name in call.profile.collections:
            self.calls[name] += 1
            if self.calls[name] >= CALLS_FOR_A_COPY:
                self.site.acquire(name, f"clients here made {self.calls[name]} calls in this epoch")

    def decide(self, advice: Any) -> dict[str, Any]:
        for name in self.site.evictable():
            if not self.calls[name]:
                self.site.release(name, "no client here called for a whole epoch")
        self.calls.clear()
        return {}

    def counters(self) -> dict[str, Any]:
        return {name: {"calls": calls} for name, calls in self.calls.items()}
