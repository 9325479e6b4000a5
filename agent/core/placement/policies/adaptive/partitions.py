"""Partitions: too many, and each too little used, for quotes and searches to pay.

So whichever node serves a call decides there and then. If the partition's `trails` make another
place better, its lead or a copy goes there with the reply. Otherwise a node that calls it a second
time gets a follower, and keeps that while others' writes cost less than a new copy would.
"""

from math import inf

from msgspec import convert
from msgspec.structs import replace

from agent.core.calls.job import Job
from agent.core.catalogue import Profile
from agent.core.messages import Route
from agent.core.placement.policies.adaptive.callers import Callers
from agent.core.placement.policies.adaptive.habits import LENGTH, Habits
from agent.core.placement.policies.adaptive.notes import Address, Come, Visit, Visited
from agent.core.placement.policies.adaptive.prices import Prices
from agent.core.placement.policies.adaptive.stock import Stock
from agent.core.placement.policies.adaptive.trails import Trails, shared
from agent.core.placement.policies.adaptive.venues import Venues, fits
from agent.core.placement.policies.adaptive.workload import Workload
from agent.core.placement.site import Site
from leafward.partitions import collection_of, is_partition

MOST_HOPS = 64
"""A note that is still chasing a lead after so many is dropped."""
TOUCH_EVERY_S = 1.0
"""A steady user's calls add nothing to a trail, and need only keep it from expiring."""


class Partitions:
    def __init__(self, site: Site, venues: Venues, prices: Prices, stock: Stock) -> None:
        self._site = site
        self._venues = venues
        self._prices = prices
        self._stock = stock
        self.habits = Habits(site)
        self._trails = Trails(site, self.habits)
        self._callers = Callers(site)
        self._workload = Workload(site)
        self._addresses: dict[str, Address] = {}

    def enter(self, call: Job) -> None:
        """At its source a call is given its address. Each node on it says if it has no room."""
        site, here, name = self._site, self._venues.address, _subject(call.profile)
        if not call.path:
            call.hint = here
        if site.node.cores is not None:
            self._workload.count(call.profile)
        is_below = not call.path or call.path[-1] != site.node.parent
        if not (is_below and call.hint and site.node.parent):
            return
        if site.holds(name) and site.toward_leader(name) is None:
            return
        if not (self._workload.has_cores_for(name) and site.has_room_for(name)):
            stops, node = convert(call.hint, Address), site.node.name
            call.hint = [replace(s, storage_mb=0.0) if s.name == node else s for s in stops]

    def route(self, call: Job) -> str | None:
        """To the nearest replica. Missing whole eventual collections are fetched there."""
        site, profile, root = self._site, call.profile, self._venues.root
        needed = [n for n in profile.collections if n == profile.strong or is_partition(n)]
        if all(map(site.holds, needed)):
            wait_ms = site.wait_ms(profile)
            is_quicker_above = wait_ms and root and root.route and wait_ms > 2 * root.latency_ms
            return site.node.parent if is_quicker_above else None
        below = {c: ms for c, ms in site.below(_subject(profile)).items() if c not in call.path}
        nearest = min(below, key=below.__getitem__, default=None)
        is_nearer = nearest is not None and below[nearest] < (root.latency_ms if root else inf)
        return nearest if is_nearer else site.node.parent

    def served(self, call: Job) -> None:
        site, profile, here = self._site, call.profile, self._venues.address
        name, now = _subject(profile), site.now
        if not all(map(site.collections.__contains__, profile.collections)):
            return  # A deploy has dropped one while the call ran.
        trail = self._trails.get(name)
        if profile.eventual or not is_partition(profile.strong or ""):
            self._keep_company(profile, call.needs_leader)
        waited_ms = call.queue_ms
        if waited_ms and self._is_led(profile) and self._workload.is_in_the_way(name, waited_ms):
            self._send_up(name, waited_ms)
        elif not call.path and trail and trail.streak >= LENGTH and trail.visits[-1].source is here:
            self.habits.repeat(collection_of(name))
            if now > trail.at + TOUCH_EVERY_S:
                self._trails.touch(name, trail)
        elif here and call.hint:
            source = self._address(call.hint) if call.path else here
            self._consider(profile, Visit(source, profile.writer or call.needs_leader))
        if not call.path and site.toward_leader(name) is not None:
            self._callers.note(name, site.node.name)

    def updated(self, name: str) -> None:
        site, here = self._site, self._venues.address
        if site.toward_leader(name) is None or not here or name not in site.collections:
            return
        if self._trails.get(name) and not site.collections[name].strong:
            self._trails.extend(name, Visit(here[:1], writes=True))
        if self._callers.is_outweighed(name):
            site.release(name, "others' writes since it was last called here outweigh a new copy")

    def on_visited(self, note: Visited) -> None:
        site = self._site
        profile = site.profile(note.function, note.partition)
        if profile is None or not profile.partitioned or not self._venues.address:
            return
        name = _subject(profile)
        if (toward := site.toward_leader(name)) is None:
            self._place(profile, Visit(self._address(note.source), writes=False))
        elif note.hops < MOST_HOPS:
            site.tell(toward, replace(note, hops=note.hops + 1))

    def on_come(self, note: Come) -> None:
        site = self._site
        if note.route:
            site.tell(note.route[0], replace(note, route=note.route[1:]))
            return
        profile = site.profile(note.function, note.partition)
        if profile is None or not profile.partitioned:
            return
        subject = _subject(profile)
        if note.visits:
            self._trails.adopt(subject, note.visits).streak = 1
        if note.lead == "claim":
            site.claim(subject, note.reason)
        for name in profile.collections:
            if not is_partition(name):
                self._stock.tie(name, profile.name)
            elif name != subject or note.lead == "no":
                site.acquire(name, note.reason)

    def expire(self) -> None:
        self._trails.expire()
        self.habits.report()
        self._callers.expire()

    def _consider(self, profile: Profile, visit: Visit) -> None:
        site, name = self._site, _subject(profile)
        is_local = visit.source[-1].name == site.node.name
        if profile.writer and profile.strong is not None and not self._is_led(profile):
            return  # It must run at a leader that does not follow this partition.
        if self._is_led(profile) and (toward := site.toward_leader(name)) is not None:
            if not is_local:
                site.tell(toward, Visited(profile.name, profile.partition or "", visit.source))
        elif self._place(profile, visit):
            return
        needs_leader = visit.writes and profile.strong is not None
        if is_local or needs_leader:
            return
        if self._callers.comes_back_soon(name, visit.source[-1].name):
            self._offer_follower(profile, visit.source)

    def _place(self, profile: Profile, visit: Visit) -> bool:
        """Whether the partition's lead, or a copy, has been sent elsewhere."""
        site, here, name = self._site, self._venues.address, _subject(profile)
        trail, is_led = self._trails.extend(name, visit), self._is_led(profile)
        size_mb = sum(map(site.size_mb, profile.collections))
        moving_ms = self._prices.moving_ms(site.size_mb(name))
        place, saving_ms = self._trails.best_place(
            name, here, site.exec_ms(profile), size_mb, moving_ms
        )
        route = _route(here, place)
        if not route or not (is_led or (len(place) > shared(here, place))):
            return False
        source = visit.source[-1].name
        reason = f"after a call from {source}, the next should take {saving_ms:.3g} ms less here"
        come = Come(profile.name, profile.partition or "", route[1:], "no", trail.visits, reason)
        if not is_led:
            # The next calls will stay there, so the next that is seen here is another's.
            trail.visits, trail.is_open = (visit,) * LENGTH, False
        elif site.give(name, route, reason):
            come = replace(come, lead="sent")
            self._trails.drop(name)
        else:
            come = replace(come, lead="claim")
        site.tell(route[0], come)
        return True

    def _send_up(self, name: str, waited_ms: float) -> None:
        site = self._site
        reason = f"a call waited {waited_ms:.3g} ms for a core at {site.node.name}"
        if site.toward_leader(name) is None and site.node.parent is not None:
            self._trails.drop(name)
            if not site.give(name, (site.node.parent,), reason):
                site.resign(name, reason)

    def _offer_follower(self, profile: Profile, source: Address) -> None:
        site, here = self._site, self._venues.address
        size_mb, exec_ms = sum(map(site.size_mb, profile.collections)), site.exec_ms(profile)
        best, best_ms, way_ms = here, exec_ms / site.node.speed, 0.0
        best_ms -= self._prices.moving_ms(site.size_mb(_subject(profile)))
        for depth in range(shared(here, source), len(source)):
            stop = source[depth]
            way_ms += 2 * stop.latency_ms
            if fits(size_mb, stop) and exec_ms / stop.speed - way_ms <= best_ms:
                best, best_ms = source[: depth + 1], exec_ms / stop.speed - way_ms
        if route := _route(here, best):
            reason = f"{source[-1].name} has called it twice, with few writes in between"
            site.tell(
                route[0], Come(profile.name, profile.partition or "", route[1:], "no", (), reason)
            )

    def _keep_company(self, profile: Profile, needs_leader: bool) -> None:
        """A call has run here, so the rest of what it uses should be here too."""
        site = self._site
        for name in profile.collections:
            if not is_partition(name):
                if not (needs_leader and name == profile.strong):
                    self._stock.tie(name, profile.name)
            elif site.holds(name):
                if name != _subject(profile) and site.node.parent is not None:
                    self._callers.note(name, site.node.name)
            elif self._is_led(profile) or self._callers.comes_back_soon(name, site.node.name):
                site.acquire(name, f"{profile.name} runs here")

    def _is_led(self, profile: Profile) -> bool:
        """Whether it has a strong partition, whose lead can move."""
        strong = profile.strong or ""
        return is_partition(strong) and not self._site.collections[strong].led_by_root

    def _address(self, given: object) -> Address:
        """The same object for all the trails that have this address, which saves memory."""
        address = convert(given, Address)
        if self._addresses.get(address[-1].name) != address:
            self._addresses[address[-1].name] = address
        return self._addresses[address[-1].name]


def _subject(profile: Profile) -> str:
    """The partition that a call is placed by. Any others go with it."""
    if profile.strong is not None and is_partition(profile.strong):
        return profile.strong
    return next(filter(is_partition, profile.collections))


def _route(start: Address, end: Address) -> Route:
    common = shared(start, end)
    return tuple(stop.name for stop in (*start[common - 1 : -1][::-1], *end[common:]))
