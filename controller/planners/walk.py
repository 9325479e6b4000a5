"""Finding all nodes within a budget, from many starts at once."""

from typing import NamedTuple

import numpy as np

from leafward.paths import ROOT, Flags, Floats, Ints, Paths


class TooLarge(Exception):
    """More was found than the caller has room for."""


class Found(NamedTuple):
    """A row for each start and each node within its budget."""

    start: Ints
    """Its place among the starts."""
    node: Ints
    cost_ms: Floats


class _Front(NamedTuple):
    start: Ints
    node: Ints
    came_from: Ints
    round_trip_ms: Floats
    ms_per_mb: Floats

    def only(self, rows: Ints) -> "_Front":
        return _Front._make(column[rows] for column in self)


def spread(counts: Ints) -> tuple[Ints, Ints]:
    """Each row repeated by its count, and the number of each repeat: [2, 1] is 0 0 1 and 0 1 0."""
    rows = np.repeat(np.arange(len(counts)), counts)
    return rows, np.arange(len(rows)) - (np.cumsum(counts) - counts)[rows]


def rank(groups: Ints, keys: Floats) -> Ints:
    """Each row's place within its group, by key."""
    order = np.lexsort((keys, groups))
    ordered = groups[order]
    places = np.empty_like(order)
    places[order] = np.arange(len(order)) - np.searchsorted(ordered, ordered)
    return places


def _pairs(first: Ints, second: Floats) -> np.typing.NDArray[np.complex128]:
    """Keys that sort by `first`, then by `second`, as numpy orders complex numbers."""
    keys = first.astype(complex)
    keys.imag = second
    return keys


class Walker:
    """Walks outward a hop at a time, so the work is in proportion to what it finds."""

    def __init__(self, paths: Paths, usable: Flags | None = None) -> None:
        """`usable` may leave out leaves."""
        self.paths = paths
        lower = np.arange(1, paths.count) if usable is None else 1 + np.flatnonzero(usable[1:])
        tails, heads = np.r_[lower, paths.parent[lower]], np.r_[paths.parent[lower], lower]
        links = np.r_[lower, lower]
        # A node's arcs lie together: the one to its parent, then those to its nearest children.
        keys = _pairs(tails, np.where(tails > heads, -1.0, paths.link_round_trip_ms[links]))
        order = np.argsort(keys, kind="stable")
        self._keys, self._heads, self._links = keys[order], heads[order], links[order]
        self._first_arc = np.searchsorted(tails[order], np.arange(paths.count))

    def within(
        self,
        starts: Ints,
        budget_ms: Floats,
        size_mb: Floats,
        *,
        width: int | None = None,
        limit: int | None = None,
    ) -> Found:
        """The nodes from which fetching `size_mb` costs less than the budget, and each start.

        With `width`, only that many ancestors and that many of the cheapest others are found.
        Raises TooLarge rather than find more than `limit`.
        """
        nothing = np.zeros(len(starts))
        front = _Front(np.arange(len(starts)), starts, starts, nothing, nothing)
        steps, total = [Found(front.start, starts, nothing)], len(starts)
        climbed = [np.ones(len(starts), bool)]
        while len(front.node) and (width is None or len(steps) <= width):
            front = self._step(front, budget_ms, width, None if limit is None else limit - total)
            cost_ms = front.round_trip_ms + size_mb[front.start] * front.ms_per_mb
            climbing = front.node < front.came_from
            near = cost_ms < budget_ms[front.start]
            if width is not None:
                near &= climbing | (rank(front.start, cost_ms) < width)
                climbed.append(climbing[near])
            rows = np.flatnonzero(near)
            front, total = front.only(rows), total + len(rows)
            steps.append(Found(front.start, front.node, cost_ms[rows]))
        found = Found(*map(np.concatenate, zip(*steps, strict=True)))
        if width is None:
            return found
        kept = np.concatenate(climbed) | (rank(found.start, found.cost_ms) <= width)
        return Found._make(column[kept] for column in found)

    def _step(
        self, front: _Front, budget_ms: Floats, width: int | None, room: int | None
    ) -> _Front:
        spare_ms = np.maximum(budget_ms[front.start] - front.round_trip_ms, 0)
        first = self._first_arc[front.node]
        counts = np.searchsorted(self._keys, _pairs(front.node, spare_ms)) - first
        if width is not None:
            counts = np.minimum(counts, width + (front.node != ROOT))
        if room is not None and counts.sum() > room:
            raise TooLarge
        rows, offsets = spread(counts)
        arcs = first[rows] + offsets
        onward = self._heads[arcs] != front.came_from[rows]
        rows, arcs = rows[onward], arcs[onward]
        links = self._links[arcs]
        return _Front(
            front.start[rows],
            self._heads[arcs],
            front.node[rows],
            front.round_trip_ms[rows] + self.paths.link_round_trip_ms[links],
            np.maximum(front.ms_per_mb[rows], self.paths.link_ms_per_mb[links]),
        )
