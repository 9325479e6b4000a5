"""The names of eventual writes: an origin, which is new at each boot, and a number.

No disk can say what was done after its snapshot was taken, so a node never goes on with an origin
that it used before. It enrols the new one with the root, in an entry that goes up behind all its
earlier writes. From then on the root knows that the earlier origins have ended.
"""

from collections.abc import Callable

from msgspec import convert

from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.messages import Entry, Op
from leafward.context import Verb

ENROLMENT = ""
"""In place of a collection: the entry says that its origin now has the place that its key names."""
NOBODY = 0

_DISK_BITS = 24
"""An origin ends in as many bits of its disk's identity, so the root can tell whose it was."""


def enrolment(parent: str | None, node: str, origin: int, time: int) -> Entry:
    place = Op(f"{parent or ''}\0{node}", Verb.ASSIGN, None)
    return Entry(ENROLMENT, origin, time, (place,), time, 0, 0)


def _disk_of(origin: int) -> int:
    return origin % (1 << _DISK_BITS)


class Origin:
    """This node's own."""

    def __init__(self, identity: int, new_id: Callable[[], int]) -> None:
        self._identity = identity
        self._new_id = new_id
        self.renew()

    def renew(self) -> None:
        drawn = self._new_id()
        self.id = drawn - _disk_of(drawn) + _disk_of(self._identity)
        self.enrolled = False
        self.seqs: dict[str, int] = {}

    def next_seq(self, collection: str) -> int:
        seq = self.seqs[collection] = self.seqs.get(collection, 0) + 1
        return seq


class Roll:
    """At the root: the origin that each node has now, and those that have ended."""

    def __init__(self, disk: Disk, records: Records) -> None:
        self._disk = disk
        places = convert(records.get("places", {}), dict[str, int | tuple[int, int]])
        self._places = {
            place: (holder, 0) if isinstance(holder, int) else holder  # Store format 1 has no time.
            for place, holder in places.items()
        }
        self.ended = set(convert(records.get("retired", {}), dict[int, bool]))
        self.changed = bool(self.ended)

    def enrol(self, entry: Entry) -> None:
        """The latest word counts: an old disk's outbox repeats earlier ones."""
        place, origin = entry.ops[0].key, entry.origin
        holder, time = self._places.get(place, (NOBODY, 0))
        if entry.time < time:
            if origin != holder:
                self._end(origin)
            return
        self._seat(place, origin, entry.time)
        vacated = [place] if origin == NOBODY else []
        while vacated:
            parent = vacated.pop().partition("\0")[2]
            for below, (holder, time) in list(self._places.items()):
                if holder != NOBODY and below.startswith(f"{parent}\0"):
                    self._seat(below, NOBODY, time)
                    vacated.append(below)

    def is_over(self, origin: int) -> bool:
        """Whether it has ended, or is of a disk that has left the tree."""
        if origin in self.ended:
            return True
        disk = _disk_of(origin)
        in_use = any(_disk_of(holder) == disk for holder, _ in self._places.values())
        return not in_use and disk in map(_disk_of, self.ended)

    def _seat(self, place: str, origin: int, time: int) -> None:
        self._end(self._places.get(place, (NOBODY, 0))[0])
        self._places[place] = origin, time
        self._disk.put("places", place, (origin, time))
        if origin in self.ended:
            self.ended.remove(origin)
            self._disk.put("retired", origin, None)

    def _end(self, origin: int) -> None:
        if origin != NOBODY and origin not in self.ended:
            self.ended.add(origin)
            self._disk.put("retired", origin, True)
            self.changed = True
