"""How large each whole collection is, and how fast it is written. The root tells every node.

It does so each epoch, and at once when a figure has changed enough to change a decision.
"""

from dataclasses import dataclass
from math import exp

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.replicas import Replicas
from agent.core.messages import Weights
from agent.core.placement.seat import Seat
from agent.core.tree.links import Links
from agent.core.tree.peer import Peer
from leafward.model import MB

FACTOR = 1.1
LEAST_MB = 0.01
"""A change in a size, or in a second's writes, is news if it passes both of these."""
PAUSE_S = 0.05
"""The least time from one announcement to the next that a growing collection causes."""
RATE_S = 4.0
"""How far back a rate looks."""


@dataclass(eq=False)
class Scales:
    _clock: Clock
    _catalogue: Catalogue
    _replicas: Replicas
    _links: Links
    _seat: Seat

    def __post_init__(self) -> None:
        self._written: dict[str, int] = {}
        self._rates: dict[str, float] = {}
        self._reviewed = self._told = 0.0
        self._is_due = False

    def changed(self, name: str) -> None:
        """At the root, after a write. Only growth is told at once."""
        replica = self._replicas.whole.get(name)
        if replica is None or self._is_due:
            return
        if replica.table.size / MB > FACTOR * self._catalogue.size_mb(name) + LEAST_MB:
            self._is_due = True
            self._clock.after(max(0.0, self._told + PAUSE_S - self._clock.now), self.announce)

    def review(self) -> None:
        """At the root, which every write reaches."""
        span_s, self._reviewed = self._clock.now - self._reviewed, self._clock.now
        written = {name: replica.written for name, replica in self._replicas.whole.items()}
        rates = {
            name: _smoothed(self._rates.get(name, 0.0), max(0, grown), span_s)
            for name, total in written.items()
            if (grown := total - self._written.get(name, 0)) or name in self._rates
        }
        self._written = written
        self._rates = {name: rate for name, rate in rates.items() if rate > 1 / MB}
        told = self._catalogue.updates_mb_per_s
        if any(_differ(rate, told.get(name, 0.0)) for name, rate in rates.items()):
            self.announce()

    def announce(self) -> None:
        self._is_due, self._told = False, self._clock.now
        sizes_mb = {
            name: size_mb
            for name, replica in self._replicas.whole.items()
            if (size_mb := replica.table.size / MB) > self._catalogue.declared_mb(name)
        }
        self._adopt(Weights(sizes_mb, dict(self._rates)))

    def joined(self, peer: Peer) -> None:
        catalogue = self._catalogue
        if not peer.is_parent and (catalogue.sizes_mb or catalogue.updates_mb_per_s):
            peer.send(Weights(dict(catalogue.sizes_mb), catalogue.updates_mb_per_s))

    def on_weights(self, peer: Peer, weights: Weights) -> None:
        if peer.is_parent:
            self._adopt(weights)

    def _adopt(self, weights: Weights) -> None:
        self._catalogue.sizes_mb = dict(weights.sizes_mb)
        self._catalogue.updates_mb_per_s = weights.updates_mb_per_s
        self._links.tell_children(weights)
        self._seat.policy.measured()


def _smoothed(mb_per_s: float, written: int, span_s: float) -> float:
    """A moving average of the rate, after so many bytes were written evenly over `span_s`."""
    kept = exp(-span_s / RATE_S)
    return kept * mb_per_s + ((1 - kept) * written / MB / span_s if span_s > 0 else 0.0)


def _differ(one: float, other: float) -> bool:
    return max(one, other) > FACTOR * min(one, other) + LEAST_MB
