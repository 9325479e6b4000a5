"""A policy that does everything at random. No policy may be able to break a guarantee."""

from collections import deque
from random import Random

from agent.policy import Call, Policy


class Erratic(Policy):
    def start(self) -> None:
        self._random = Random(f"{self.site.node}")
        self._called = deque(["ledger"], maxlen=12)
        """What recent calls have used. Only so does a node hear of a partition."""
        self._fidget()

    def arrived(self, call: Call) -> None:
        self._called.extend(call.profile.collections)
        # Only on a call's way out. A lead that fled from it for ever would have it refused.
        is_direct = len({*call.path, self.site.node.name}) > len(call.path) > 0
        if call.profile.strong and is_direct and self._random.random() < 0.2:
            self.site.give(call.profile.strong, call.path[::-1], "a whim")

    def route(self, call: Call) -> str | None:
        choices = [None, self.site.node.parent, *(child.name for child in self.site.children())]
        return self._random.choice(choices) if self._random.random() < 0.1 else super().route(call)

    def _fidget(self) -> None:
        site, random = self.site, self._random
        site.after(random.expovariate(5), self._fidget)
        acts = *(site.acquire, site.claim) * 2, site.release, site.resign, self._give
        names = random.choice((list(site.collections), site.replicas(), self._called))
        random.choice(acts)(random.choice(names or self._called), "a whim")

    def _give(self, collection: str, reason: str) -> None:
        """Along a route that is right for one hop, and a guess from there."""
        site, random = self.site, self._random
        if neighbours := [*filter(None, [site.node.parent]), *(e.name for e in site.children())]:
            onward = (f"n{random.randrange(9)}" for _ in range(random.choice((0, 0, 1, 2))))
            site.give(collection, (random.choice(neighbours), *onward), reason)
