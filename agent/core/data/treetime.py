"""The time that keys expire and sent calls fall due by: the seconds known to have passed.

It runs at the pace of a node's clock, whatever that reads, and neighbours adopt the later of their
two. So it is the same throughout a tree, and never ahead.

While a node is down, its machine's uptime goes on counting. If the machine was down too, only the
wall clock says for how long, and that much is in *doubt*. It counts for dating a write and not for
expiring one, so a key lives too long rather than too short. A neighbour settles it.
"""

from msgspec import Struct, convert

from agent.core.clock import Clock
from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.events import Uptime

STORED_EVERY_S = 10.0
UNSTORED_S = 60.0
"""More than passes between two readings on the disk, so a clock that was set back undoes none."""


class _Reading(Struct, array_like=True, frozen=True):
    time_s: float
    doubt_s: float
    wall: float
    uptime: Uptime


class TreeTime:
    def __init__(self, clock: Clock, disk: Disk, records: Records) -> None:
        self._clock = clock
        self._disk = disk
        self._stored = convert(records.get("node", {}).get("time"), _Reading | None)
        self.is_kept = self._stored is not None
        """A tree that has never had a `ttl_s` or a sent call keeps no time."""
        self.doubt_s = 0.0
        self._offset_s = 0.0
        self._machine = "", 0.0
        """Its boot, and when that was."""

    @property
    def now_s(self) -> float:
        return self._clock.now + self._offset_s

    def boot(self, uptime: Uptime) -> None:
        now, last = self._clock.now, self._stored
        self._machine = uptime.boot, now - uptime.seconds
        if last is None:
            return
        known_s = said_s = uptime.seconds - last.uptime.seconds
        if not uptime.boot or uptime.boot != last.uptime.boot or known_s < 0:
            said_s = now - last.wall
            known_s = min(uptime.seconds, max(said_s, UNSTORED_S))
        self._offset_s = last.time_s + known_s - now
        self.doubt_s = last.doubt_s + max(0.0, said_s - known_s)

    def start(self, time_s: float = 1.0) -> None:
        if not self.is_kept:
            self.is_kept, self._offset_s = True, time_s - self._clock.now

    def hear(self, time_s: float, doubt_s: float) -> None:
        """What two clocks both say has passed is taken as known."""
        self.start(time_s)
        agreed_s = min(self.now_s + self.doubt_s, time_s + doubt_s)
        self._offset_s += max(0.0, max(time_s, agreed_s) - self.now_s)
        self.doubt_s = 0.0
        self.store()

    def store(self) -> None:
        """With the next batch, which it starts only if the last reading is old."""
        (boot, booted), now, last = self._machine, self._clock.now, self._stored
        reading = _Reading(self.now_s, self.doubt_s, now, Uptime(boot, now - booted))
        self._disk.put_idly("node", "time", reading)
        if last is None or reading.time_s - last.time_s >= STORED_EVERY_S:
            self._stored = reading
            self._disk.put("node", "time", reading)
