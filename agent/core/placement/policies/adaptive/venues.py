"""The few nodes that are worth sending a call to, learnt from neighbours.

A venue is left out if another is as near, as fast and as large, with as many cores. What remains is
short even in a huge tree, and has the best node for every function.
"""

from collections.abc import Iterable
from math import inf
from operator import le

from agent.core.placement.policies.adaptive.notes import Address, Outlook, Stop, Venue
from agent.core.placement.site import Site
from leafward.model import Node

GATHER_S = 0.01
"""Children join in bursts, and one outlook answers them all."""


class Venues:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.known = [self._here()]
        self.root = self._here() if site.node.parent is None else None
        """None while the way up is cut."""
        self.address: Address = (self._stop(),) if site.node.parent is None else ()
        """Empty until the parent has said where it is."""
        self.fullness_above = 0.0
        self._fullness = 0.0
        self._heard: dict[str, Outlook] = {}
        self._told: dict[str, Outlook] = {}
        self._stale = False

    def link(self, neighbour: str) -> Node | None:
        """The node that has the figures of the link to a neighbour, if that link is up."""
        site = self._site
        node = site.neighbour(neighbour)
        return site.node if node is not None and neighbour == site.node.parent else node

    def best(self, exec_ms: float, size_mb: float | None) -> Venue | None:
        """Where a call would be quickest, among those with room. None is a call with no data."""
        roomy = (each for each in self.known if size_mb is None or fits(size_mb, each))
        return min(roomy, key=lambda venue: venue.call_ms(exec_ms), default=None)

    def hear(self, neighbour: str, outlook: Outlook) -> None:
        self._heard[neighbour] = outlook
        self.refresh_soon()

    def forget(self, neighbour: str) -> None:
        self._heard.pop(neighbour, None)
        self._told.pop(neighbour, None)
        self.known = [each for each in self.known if each.route[:1] != (neighbour,)]
        self.refresh_soon()

    def note_fullness(self, own: float) -> None:
        """Of this node's link. Those below hear it in tenths, so that they are seldom told."""
        if (fullness := round(own, 1)) != self._fullness:
            self._fullness = fullness
            self.refresh_soon()

    def refresh_soon(self) -> None:
        if not self._stale:
            self._stale = True
            self._site.after(GATHER_S, self._refresh)

    def _refresh(self) -> None:
        site, parent = self._site, self._site.node.parent
        self._stale = False
        venues = [self._here()]
        self.root = venues[0] if parent is None else None
        for neighbour, outlook in self._heard.items():
            if (link := self.link(neighbour)) is not None:
                beyond = (each for each in outlook.venues if site.node.name not in each.route)
                venues += (_through(neighbour, link, each) for each in beyond)
                if neighbour == parent and outlook.root is not None:
                    self.root = _through(neighbour, link, outlook.root)
                if neighbour == parent and outlook.address:
                    self.address = *outlook.address, self._stop()
                    self.fullness_above = outlook.fullness
        self.known = _undominated(venues)
        fullness = max(self._fullness, self.fullness_above)
        outlook = Outlook(self.known, self.root, self.address, fullness)
        for child in site.children():
            self._tell(child.name, outlook)
        if parent is not None:
            below = [each for each in self.known if parent not in each.route]
            self._tell(parent, Outlook(below, None))

    def _tell(self, neighbour: str, outlook: Outlook) -> None:
        if self._told.get(neighbour) != outlook:
            self._told[neighbour] = outlook
            self._site.tell(neighbour, outlook)

    def _stop(self) -> Stop:
        node = self._site.node
        return Stop(node.name, node.latency_ms, node.speed, node.storage_mb)

    def _here(self) -> Venue:
        node = self._site.node
        return Venue((), 0.0, inf, node.speed, node.storage_mb, node.cores or inf)


def fits(size_mb: float, place: Venue | Stop | Node) -> bool:
    """A node with no storage holds nothing, not even a collection of no size."""
    return place.storage_mb > 0 and size_mb <= place.storage_mb


def _through(neighbour: str, link: Node, venue: Venue) -> Venue:
    return Venue(
        (neighbour, *venue.route),
        venue.latency_ms + link.latency_ms,
        min(venue.bandwidth_mbps, link.bandwidth_mbps),
        venue.speed,
        venue.storage_mb,
        venue.cores,
    )


def _undominated(venues: Iterable[Venue]) -> list[Venue]:
    kept: list[Venue] = []
    for venue in sorted(venues, key=lambda v: (v.latency_ms, *_handicaps(v), v.route)):
        handicaps = _handicaps(venue)
        if not any(all(map(le, _handicaps(other), handicaps)) for other in kept):
            kept.append(venue)
    return kept


def _handicaps(venue: Venue) -> tuple[float, ...]:
    return -venue.speed, -venue.storage_mb, -venue.cores
