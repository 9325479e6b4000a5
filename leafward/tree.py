"""Paths, and what they cost, on a tree of nodes."""

from collections.abc import Iterable
from math import inf

from leafward.model import Node


def transfer_ms(size_mb: float, bandwidth_mbps: float) -> float:
    """How long a link takes to put `size_mb` on the wire."""
    return size_mb * 8_000 / bandwidth_mbps


class Tree:
    """Nodes that form one tree, by name. Every query walks a path: there is no N × N table."""

    def __init__(self, nodes: Iterable[Node]) -> None:
        given = {node.name: node for node in nodes}
        self.children: dict[str, list[str]] = {name: [] for name in given}
        for node in given.values():
            if node.parent is not None:
                self.children[node.parent].append(node.name)
        (self.root,) = (node.name for node in given.values() if node.parent is None)
        self.depth = {self.root: 0}
        self.nodes: dict[str, Node] = {}
        """Breadth first, so that a parent comes before its children."""
        for name in self.subtree(self.root):
            self.nodes[name] = given[name]
            self.depth.update(dict.fromkeys(self.children[name], self.depth[name] + 1))
        assert len(self.nodes) == len(given), "a checked scenario has no cycle"

    def subtree(self, top: str) -> list[str]:
        """`top` and all below it, breadth first."""
        names = [top]
        for name in names:
            names.extend(self.children[name])
        return names

    def tier(self, name: str) -> str:
        """`cloud` for the root, `edge` for a leaf, and `fog` for all between."""
        if name == self.root:
            return "cloud"
        return "fog" if self.children[name] else "edge"

    def links(self, start: str, end: str) -> tuple[list[Node], list[Node]]:
        """The links that a path climbs and then descends, each as the node at its lower end."""
        up: list[Node] = []
        down: list[Node] = []
        while start != end:
            if self.depth[start] >= self.depth[end]:
                up.append(self.nodes[start])
                start = up[-1].parent or start
            else:
                down.append(self.nodes[end])
                end = down[-1].parent or end
        return up, down[::-1]

    def route(self, start: str, end: str) -> tuple[str, ...]:
        """The hops from `start` to `end`: without the first, with the last."""
        up, down = self.links(start, end)
        return (*(node.parent for node in up if node.parent), *(node.name for node in down))

    def latency_ms(self, start: str, end: str) -> float:
        """One way."""
        up, down = self.links(start, end)
        return sum(node.latency_ms for node in up + down)

    def bandwidth_mbps(self, start: str, end: str) -> float:
        """Of the narrowest link on the way."""
        up, down = self.links(start, end)
        return min((node.bandwidth_mbps for node in up + down), default=inf)
