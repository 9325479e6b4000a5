"""What a node counts about itself, for operators and for the controller."""

from collections import Counter

from agent.core.demand import Demand
from agent.core.messages import Result

_SMOOTHING = 0.1


class Meters:
    def __init__(self) -> None:
        self.moved = {"copied": 0, "fetched": 0, "updates": 0}
        """Bytes sent."""
        self.sent: Counter[str] = Counter()
        """Bytes, by neighbour. The driver adds them, since only it knows what a message takes."""
        self.accepted = self.run = self.forwarded = self.failed = 0
        self.misses = self.reruns = self.hops = 0
        self.latency_ms_sum = 0.0
        self.served: dict[str, list[float]] = {}
        """Of the calls that entered here, by where they ran: how many, and their summed ms."""
        self.exec_ms: dict[str, float] = {}
        self.demand = Demand()

    def count_reply(self, latency_s: float, result: Result) -> None:
        self.latency_ms_sum += latency_s * 1000
        self.hops += result.hops
        if result.problem is not None:
            self.failed += 1
        else:
            tally = self.served.setdefault(result.node, [0, 0.0])
            tally[0] += 1
            tally[1] += latency_s * 1000

    def time_run(self, function: str, ms: float) -> None:
        mean = self.exec_ms.get(function, ms)
        self.exec_ms[function] = mean + _SMOOTHING * (ms - mean)
