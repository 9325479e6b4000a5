"""What paths cost, for many nodes at once. Nothing here is N × N.

Nodes are numbered breadth first, so the root is 0, and a level or a node's children are a range.
A link goes by the number of its lower end.
"""

from collections.abc import Mapping
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from leafward.tree import Tree, transfer_ms

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Flags = NDArray[np.bool_]

ROOT = 0
_CELLS = 1_000_000


class Reach(NamedTuple):
    """The paths from one node to every node."""

    hops: Floats
    round_trip_ms: Floats
    ms_per_mb: Floats
    """On the narrowest link of the path."""

    def fetch_ms(self, size_mb: float) -> Floats:
        return self.round_trip_ms + size_mb * self.ms_per_mb


class _Level(NamedTuple):
    nodes: slice
    parents: Ints
    """Each parent once."""
    starts: Ints
    """Where each parent's children start within the level."""
    family: Ints
    """For each node, its parent's place in `parents`."""


class Paths:
    """A tree as arrays. Where a method takes a matrix, each column is a separate question."""

    def __init__(self, tree: Tree) -> None:
        nodes = list(tree.nodes.values())
        self.names = list(tree.nodes)
        self.index = {name: number for number, name in enumerate(self.names)}
        self.count = len(nodes)
        self.parent: Ints = np.array([self.index[node.parent or node.name] for node in nodes])
        self.speed: Floats = np.array([node.speed for node in nodes], float)
        self.link_round_trip_ms: Floats = np.array([0.0, *(2 * n.latency_ms for n in nodes[1:])])
        self.link_ms_per_mb: Floats = np.array(
            [0.0, *(transfer_ms(1, node.bandwidth_mbps) for node in nodes[1:])]
        )
        self.columns = max(1, _CELLS // self.count)
        """How many questions to put in one matrix."""
        depths = np.array([tree.depth[name] for name in self.names])
        bounds = np.searchsorted(depths, np.arange(1, depths[-1] + 2)).tolist()
        self._levels = [self._level(slice(*pair)) for pair in pairwise(bounds)]

    def _level(self, nodes: slice) -> _Level:
        return _Level(nodes, *np.unique(self.parent[nodes], return_index=True, return_inverse=True))

    def reach(self, origin: int) -> Reach:
        """Hang the tree from `origin`, then double each node's step toward it until all arrive."""
        climb = [origin]
        while climb[-1] != ROOT:
            climb.append(int(self.parent[climb[-1]]))
        step, hops = self.parent.copy(), np.ones(self.count)
        round_trip, per_mb = self.link_round_trip_ms.copy(), self.link_ms_per_mb.copy()
        for lower, upper in pairwise(climb):
            step[upper] = lower
            round_trip[upper] = self.link_round_trip_ms[lower]
            per_mb[upper] = self.link_ms_per_mb[lower]
        step[origin] = origin
        hops[origin] = round_trip[origin] = per_mb[origin] = 0
        longest = len(self._levels) + len(climb) - 1
        for _ in range(max(longest - 1, 0).bit_length()):
            hops += hops[step]
            round_trip += round_trip[step]
            np.maximum(per_mb, per_mb[step], out=per_mb)
            step = step[step]
        return Reach(hops, round_trip, per_mb)

    def total_round_trip(self, rates: Mapping[int, float]) -> Floats:
        """For each node, the sum of the round trips from some nodes, each weighted by its rate."""
        below = np.zeros(self.count)
        below[list(rates)] = list(rates.values())
        for nodes, parents, starts, _ in reversed(self._levels):
            below[parents] += np.add.reduceat(below[nodes], starts)
        total = np.full(self.count, below @ self.link_round_trip_ms)
        change = (below[ROOT] - 2 * below) * self.link_round_trip_ms
        for nodes, *_ in self._levels:
            total[nodes] = total[self.parent[nodes]] + change[nodes]
        return total.clip(0)

    def cheapest(self, cost_ms: Floats) -> tuple[Floats, Ints]:
        """For each node, the least over all nodes of round trip plus cost, and where that is."""
        # Complex numbers are ordered by real part first, so the node rides along with its cost.
        best = cost_ms + 1j * np.arange(self.count)[:, None]
        link = self.link_round_trip_ms[:, None]
        for nodes, parents, starts, _ in reversed(self._levels):
            below = np.minimum.reduceat(best[nodes] + link[nodes], starts)
            best[parents] = np.minimum(best[parents], below)
        for nodes, *_ in self._levels:
            best[nodes] = np.minimum(best[nodes], best[self.parent[nodes]] + link[nodes])
        return best.real, best.imag.astype(np.intp)

    def dearest(self, cost_ms: Floats) -> Floats:
        """For each node, the greatest over all nodes of round trip plus cost."""
        return np.maximum(*self._longest(cost_ms))

    def dearest_fetch(self, sizes_mb: Floats) -> Floats:
        """For each node and size, the cost of fetching from the worst provider.

        A path's transfer time is the greatest of its links', so the dearest fetch is the greatest,
        over all links, of that link's transfer time plus the longest path through it.
        """
        nothing = np.zeros((self.count, len(sizes_mb)))
        downward, upward = self._longest(nothing[:, :1])
        transfer = np.outer(self.link_ms_per_mb, sizes_mb)
        return np.maximum(*self._longest(nothing, downward + transfer, upward + transfer))

    def _longest(
        self, end_ms: Floats, entering: Floats | None = None, leaving: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """The dearest path from each node that stays in its subtree, and that leaves it.

        A path ends at a node for `end_ms`. It may also end for `entering` once it has come down
        a node's link, or for `leaving` in place of going up it.
        """
        link = self.link_round_trip_ms[:, None]
        down, up, via = end_ms.copy(), np.zeros_like(end_ms), np.zeros_like(end_ms)
        for nodes, parents, starts, _ in reversed(self._levels):
            onward = down[nodes] if entering is None else np.maximum(down[nodes], entering[nodes])
            via[nodes] = link[nodes] + onward
            down[parents] = np.maximum(down[parents], np.maximum.reduceat(via[nodes], starts))
        for level in self._levels:
            nodes, parents = level.nodes, level.parents
            at_parent = np.maximum(up[parents], end_ms[parents])[level.family]
            up[nodes] = link[nodes] + np.maximum(at_parent, _best_sibling(via[nodes], level))
            if leaving is not None:
                up[nodes] = np.maximum(up[nodes], leaving[nodes])
        return down, up


def _best_sibling(values: Floats, level: _Level) -> Floats:
    """For each node of a level, the greatest value among its siblings, or 0."""
    first = np.maximum.reduceat(values, level.starts)[level.family]
    is_first = values == first
    alone = np.add.reduceat(is_first, level.starts, dtype=np.int32)[level.family] == 1
    second = np.maximum.reduceat(np.where(is_first, 0.0, values), level.starts)[level.family]
    return np.where(is_first & alone, second, first)
