"""Each partition's last few calls, and the place that they make best for it."""

from collections import OrderedDict
from collections.abc import Iterator
from itertools import pairwise

from agent.core.placement.policies.adaptive.habits import LENGTH, Habits, pattern
from agent.core.placement.policies.adaptive.notes import Address, Odds, Visit
from agent.core.placement.policies.adaptive.quotes import HOP_MS
from agent.core.placement.policies.adaptive.venues import fits
from agent.core.placement.site import Site
from leafward.partitions import collection_of

INERTIA = 0.03
"""A move must be expected to save this share of the round trip between the two places."""


class Trail:
    __slots__ = ("at", "is_open", "streak", "visits")

    def __init__(self, visits: tuple[Visit, ...], at: float) -> None:
        self.visits = visits
        self.at = at
        self.streak = 0
        """How many calls in a row have come from the last source."""
        self.is_open = True
        """Whether this node will see the call that ends its trials."""


class Trails:
    def __init__(self, site: Site, habits: Habits) -> None:
        self._site = site
        self._habits = habits
        self._trails: OrderedDict[str, Trail] = OrderedDict()

    def get(self, name: str) -> Trail | None:
        return self._trails.get(name)

    def extend(self, name: str, visit: Visit) -> Trail:
        """End the trials that the last call began, and begin this one's."""
        trail, family = self._trails.get(name) or self.adopt(name, ()), collection_of(name)
        inside = {stop.name for stop in visit.source}
        ended = {(each, node in inside) for node, each in _patterns(trail.visits)}
        for each, is_gain in sorted(ended) if trail.is_open else ():
            if is_gain or visit.writes:
                self._habits.count(family, each, Odds(0, is_gain, not is_gain))
        is_repeat = bool(trail.visits) and trail.visits[-1].source[-1].name == visit.source[-1].name
        trail.streak = trail.streak + 1 if is_repeat else 1
        trail.visits, trail.is_open = (*trail.visits, visit)[-LENGTH:], True
        for each in sorted({each for _, each in _patterns(trail.visits)}):
            self._habits.count(family, each, Odds(1))
        self.touch(name, trail)
        return trail

    def adopt(self, name: str, visits: tuple[Visit, ...]) -> Trail:
        trail = self._trails[name] = Trail(visits, self._site.now)
        if len(self._trails) > self._site.limits.partitions_at_node:
            self._trails.popitem(last=False)
        return trail

    def touch(self, name: str, trail: Trail) -> None:
        trail.at = self._site.now
        self._trails.move_to_end(name)

    def drop(self, name: str) -> None:
        self._trails.pop(name, None)

    def expire(self) -> None:
        long_ago = self._site.now - self._site.tuning.partition_idle_s
        while self._trails and next(iter(self._trails.values())).at < long_ago:
            self._trails.popitem(last=False)

    def best_place(
        self, name: str, here: Address, exec_ms: float, size_mb: float, moving_ms: float
    ) -> tuple[Address, float]:
        """On the way to the last caller or above this node, with what it saves a call."""
        trail, family = self._trails[name], collection_of(name)

        def savings(address: Address) -> Iterator[tuple[Address, float]]:
            """Against the root, at each place on the way down."""
            saving_ms = 0.0
            yield address[:1], saving_ms
            for depth, (above, stop) in enumerate(pairwise(address), 2):
                worth = self._habits.worth(family, pattern(trail.visits, stop.name))
                slower_ms = exec_ms / stop.speed - exec_ms / above.speed
                saving_ms += worth * (2 * stop.latency_ms + HOP_MS) - abs(worth) * slower_ms
                yield address[:depth], saving_ms

        *above, (best, staying_ms) = savings(here)
        best_ms = 0.0
        for place, saving_ms in *above, *savings(trail.visits[-1].source):
            cost_ms = INERTIA * _round_trip_ms(here, place) + moving_ms / max(1, trail.streak)
            if fits(size_mb, place[-1]) and saving_ms - staying_ms - cost_ms > best_ms + 1e-9:
                best, best_ms = place, saving_ms - staying_ms - cost_ms
        return best, best_ms


def shared(one: Address, other: Address) -> int:
    """How many nodes two addresses begin with alike."""
    return sum(a.name == b.name for a, b in zip(one, other, strict=False))


def _round_trip_ms(one: Address, other: Address) -> float:
    common = shared(one, other)
    return sum(2 * stop.latency_ms + HOP_MS for stop in (*one[common:], *other[common:]))


def _patterns(visits: tuple[Visit, ...]) -> Iterator[tuple[str, str]]:
    """Each subtree that one of these calls came from, with the pattern that it sees."""
    for node in {stop.name for visit in visits for stop in visit.source[1:]}:
        yield node, pattern(visits, node)
