"""The forces of the Aggregated-View protocol, for one strong collection, in calls/s × ms."""

from collections.abc import Iterable
from math import inf

from msgspec import Struct


class Branch(Struct, frozen=True):
    """A child, and the writes that come from its subtree."""

    latency_ms: float
    writes_per_s: float


def elastic(rate: float, latency_ms: float) -> float:
    return rate * latency_ms


def buoyancy(size_mb: float, free_mb: float, mu: float) -> float:
    """Infinite where the replica does not fit."""
    return mu * size_mb / free_mb if free_mb > 0 and free_mb >= size_mb else inf


def tension(
    child: Branch, siblings: Iterable[Branch], own_writes_per_s: float, inherited: float
) -> float:
    """The pull of every writer outside a child's subtree, were the leader at that child.

    This is the paper's F_ext, with the node's own clients added.
    """
    pull = inherited + elastic(own_writes_per_s, child.latency_ms)
    for sibling in siblings:
        pull += elastic(sibling.writes_per_s, sibling.latency_ms + child.latency_ms)
    return pull


def delegates(child: Branch, outside: float, buoyant: float, threshold: float) -> bool:
    """Whether the leader moves down to a child, against the tension from `outside` it."""
    return elastic(child.writes_per_s, child.latency_ms) - outside > buoyant + threshold


def recalls(leader: Branch, outside: float, threshold: float) -> bool:
    """Whether the leader moves up to its parent."""
    return outside - elastic(leader.writes_per_s, leader.latency_ms) > threshold


def wants_follower(reads_per_s: float, latency_ms: float, buoyant: float, threshold: float) -> bool:
    """Whether a subtree's readers pull harder than the child's storage pushes back."""
    return elastic(reads_per_s, latency_ms) > buoyant + threshold
