"""Whether this node should be sent calls."""

from dataclasses import dataclass

from agent.api.routing import refusal
from agent.driver import Driver


@dataclass(slots=True)
class Readiness:
    driver: Driver
    stopping: bool = False

    def check(self) -> None:
        runner = self.driver.runner
        if self.stopping:
            why = "is stopping"
        elif not self.driver.core.inspection.ready:
            why = "has not joined its tree yet"
        elif runner.digest is None:
            why = "cannot load the code: see its log" if runner.error else "is loading the code"
        else:
            return
        raise refusal("not-ready", f"node {self.driver.node.name!r} {why}")
