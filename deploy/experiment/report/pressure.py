"""How full the nodes and links were over a run."""

from collections.abc import Callable, Iterator
from heapq import nlargest
from math import inf
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from deploy.experiment.results import RunResult, Usage
from leafward.model import Node
from leafward.paths import Floats

BUSIEST = 5


class BusyNode(Struct, frozen=True):
    """`running` and `waiting` are mean numbers of calls, and the shares are of its cores."""

    node: str
    cores: int | None
    running: float
    waiting: float
    share: float | None
    peak_share: float | None


class BusyLink(Struct, frozen=True):
    """One direction. A share of its bandwidth is above 1 if it was given more than it carries."""

    sender: str
    receiver: str
    mbps: float
    share: float | None
    peak_share: float | None


class NodeCourse(NamedTuple):
    figures: BusyNode
    running: Floats
    waiting: Floats


class LinkCourse(NamedTuple):
    figures: BusyLink
    mbps: Floats
    share: Floats | None


class Pressure:
    """The busiest nodes and links, the worst first, with a value for each bin of time."""

    def __init__(self, result: RunResult) -> None:
        self._result = result
        self.edges: Floats = np.linspace(0, result.duration_s, max(len(result.samples), 2))
        self.nodes = nlargest(BUSIEST, self._nodes(), key=lambda each: _node_rank(each.figures))
        self.links = nlargest(BUSIEST, self._links(), key=lambda each: _link_rank(each.figures))

    def _nodes(self) -> Iterator[NodeCourse]:
        for node in self._result.scenario.nodes:
            running = self._per_second(node.name, lambda usage: usage.busy_s)
            waiting = self._per_second(node.name, lambda usage: usage.queue_s)
            if running.any() or waiting.any():
                # A counter is read a little off its sample's time, which can overfill a bin.
                share = np.minimum(running / node.cores, 1) if node.cores else None
                shares = _mean_and_peak(share)
                figures = BusyNode(node.name, node.cores, _mean(running), _mean(waiting), *shares)
                yield NodeCourse(figures, running, waiting)

    def _links(self) -> Iterator[LinkCourse]:
        for node in self._result.scenario.nodes:
            if node.parent is not None:
                yield from self._direction(node, node.name, node.parent)
                yield from self._direction(node, node.parent, node.name)

    def _direction(self, link: Node, sender: str, receiver: str) -> Iterator[LinkCourse]:
        mbps = 8 * self._per_second(sender, lambda usage: usage.sent_mb.get(receiver, 0.0))
        if mbps.any():
            bandwidth = self._bandwidth_mbps(link)
            share = mbps / bandwidth if (bandwidth < inf).any() else None
            figures = BusyLink(sender, receiver, _mean(mbps), *_mean_and_peak(share))
            yield LinkCourse(figures, mbps, share)

    def _bandwidth_mbps(self, link: Node) -> Floats:
        """In a bin during which a fault changed it, the greater figure."""
        starts, ends = self.edges[:-1], self.edges[1:]
        if self._result.shaping == "none":
            return np.full(len(starts), inf)
        bandwidth = np.full(len(starts), link.bandwidth_mbps, dtype=float)
        for fault in self._result.faults:
            if fault.node == link.name and (mbps := fault.bandwidth_mbps) is not None:
                bandwidth[(ends > fault.at_s) & (bandwidth < mbps)] = mbps
                bandwidth[starts >= fault.at_s] = mbps
        return bandwidth

    def _per_second(self, node: str, counter: Callable[[Usage], float]) -> Floats:
        """What a node did while it was silent is spread over that time."""
        seen = [(s.at_s, counter(s.usage[node])) for s in self._result.samples if node in s.usage]
        if not seen or seen[-1][1] == 0:
            return np.zeros(len(self.edges) - 1)
        times, counts = np.array([(0.0, 0.0), *seen]).T
        return np.diff(np.interp(self.edges, times, counts)) / np.diff(self.edges)


def _node_rank(node: BusyNode) -> tuple[float, float, float]:
    # A queue that is nearly always empty says less than the share of the cores does.
    return round(node.waiting, 1), node.share or 0.0, node.running


def _link_rank(link: BusyLink) -> tuple[float, float]:
    return link.share or 0.0, link.mbps


def _mean(values: Floats) -> float:
    return round(float(values.mean()), 6)


def _mean_and_peak(values: Floats | None) -> tuple[float | None, float | None]:
    return (None, None) if values is None else (_mean(values), round(float(values.max()), 6))
