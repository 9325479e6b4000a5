"""A policy that does everything at random. No policy may be able to break a guarantee."""

from random import Random

from agent.policy import Call, Policy


class Erratic(Policy):
    def start(self) -> None:
        self._random = Random(f"{self.site.node}")
        self._fidget()

    def route(self, call: Call) -> str | None:
        choices = [None, self.site.node.parent, *(child.name for child in self.site.children())]
        return self._random.choice(choices) if self._random.random() < 0.1 else super().route(call)

    def _fidget(self) -> None:
        site, random = self.site, self._random
        site.after(random.expovariate(3), self._fidget)
        act = random.choice((site.acquire, site.acquire, site.release, site.claim))
        act(random.choice([*site.collections, "ledger"]), "a whim")
