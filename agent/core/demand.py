"""The calls that have entered the tree at this node lately, which the controller plans from."""

from collections import Counter, deque
from typing import NamedTuple

from leafward.settings import Tuning


class Calls(NamedTuple):
    functions: Counter[str]
    partitions: Counter[tuple[str, str]]
    """By function and partition. Clients can invent any number, so only the busiest are kept."""

    def busiest(self, most: int) -> dict[str, dict[str, int]]:
        """By function, the calls to each of the busiest partitions."""
        totals: Counter[str] = Counter()
        for (_, partition), count in self.partitions.items():
            totals[partition] += count
        kept = dict(totals.most_common(most))
        named: dict[str, dict[str, int]] = {}
        for (function, partition), count in self.partitions.items():
            if partition in kept:
                named.setdefault(function, {})[partition] = count
        return named

    def trim(self, most: int) -> None:
        busiest = dict(self.partitions.most_common(most))
        self.partitions.clear()
        self.partitions.update(busiest)


class Demand:
    def __init__(self) -> None:
        self._seconds: deque[tuple[int, Calls]] = deque()
        self._is_asked = False
        """Most trees have no controller, and need keep no partition's name."""

    def count(self, function: str, partition: str | None, now: float, tuning: Tuning) -> None:
        if not self._seconds or self._seconds[-1][0] != int(now):
            self._forget(int(now - tuning.window_s))
            self._seconds.append((int(now), Calls(Counter(), Counter())))
        calls = self._seconds[-1][1]
        calls.functions[function] += 1
        if partition is not None and self._is_asked:
            calls.partitions[function, partition] += 1
            if len(calls.partitions) > 2 * tuning.partitions_planned:
                calls.trim(tuning.partitions_planned)

    def since(self, second: int) -> Calls:
        self._is_asked = True
        self._forget(second)
        total = Calls(Counter(), Counter())
        for _, calls in self._seconds:
            total.functions.update(calls.functions)
            total.partitions.update(calls.partitions)
        return total

    def _forget(self, before: int) -> None:
        while self._seconds and self._seconds[0][0] < before:
            self._seconds.popleft()
