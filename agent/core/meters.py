"""What a node counts about itself, for operators and for the controller."""

from collections import Counter, deque

from agent.core.messages import Result

_SMOOTHING = 0.1
_MAX_WINDOW_S = 3600


class Meters:
    def __init__(self) -> None:
        self.moved = {"copied": 0, "fetched": 0, "updates": 0}
        """Bytes sent."""
        self.accepted = self.run = self.forwarded = self.failed = 0
        self.misses = self.reruns = self.hops = 0
        self.latency_ms_sum = 0.0
        self.served: dict[str, list[float]] = {}
        """Of the calls that entered here, by where they ran: how many, and their summed ms."""
        self.exec_ms: dict[str, float] = {}
        self._demand: deque[tuple[int, Counter[str]]] = deque(maxlen=_MAX_WINDOW_S)

    def count_demand(self, function: str, now: float) -> None:
        if not self._demand or self._demand[-1][0] != int(now):
            self._demand.append((int(now), Counter()))
        self._demand[-1][1][function] += 1

    def demand(self, since: int) -> Counter[str]:
        """Calls that have entered the tree here, by function."""
        while self._demand and self._demand[0][0] < since:
            self._demand.popleft()
        total: Counter[str] = Counter()
        for _, calls in self._demand:
            total.update(calls)
        return total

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
