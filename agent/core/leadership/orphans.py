"""After a disk has gone back: finding the leads that went with the newer one.

The node cannot know which those are. Once all its children have had time to speak for theirs, it
reports every other lead as lost. The root takes over those whose tokens it had sent this way.
Partitions cannot all be named, so its parent says which of theirs came this way.
"""

from dataclasses import InitVar, dataclass
from math import inf

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock
from agent.core.data.leads import Leads
from agent.core.disk import Disk
from agent.core.effects import Records
from agent.core.messages import Tenure
from agent.core.replication.outbox import Outbox
from agent.core.tree.links import Links

MOST_REPORTS = 1000


@dataclass(eq=False)
class Orphans:
    _clock: Clock
    _disk: Disk
    _catalogue: Catalogue
    _leads: Leads
    _links: Links
    _outbox: Outbox
    records: InitVar[Records]

    def __post_init__(self, records: Records) -> None:
        self._children_due: int | None = records.get("node", {}).get("orphaned")
        """How many children the lost disk had. None when there is nothing to look for."""
        self._answered: set[str] = set()
        self._whole_since = inf
        """Since when every child has been linked."""
        self._entrusted: dict[str, int] = {}

    def entrust(self, eras: dict[str, int]) -> None:
        self._entrusted = {} if self._children_due is None else eras

    def hear_more(self) -> None:
        """A node below has further leads to speak for, and will have by its next heartbeat."""
        if self._whole_since < inf:
            self._whole_since = self._clock.now + self._catalogue.tuning.heartbeat_s

    def reports(self) -> list[Tenure]:
        """To be sent up again and again, until each is `answered`."""
        if self._children_due is None or not self._has_heard(self._children_due):
            return []
        strong = filter(self._catalogue.is_strong, self._catalogue.collections)
        eras = {name: self._leads.era(name) for name in strong} | self._entrusted
        names = [n for n in eras if n not in self._answered and not self._leads.lead(n).term]
        if not names:
            self._children_due, self._entrusted, self._answered = None, {}, set()
            self._disk.put("node", "orphaned", None)
        # The root must first have the writes that the old disk has.
        settled = [name for name in names if not self._outbox.tips(name)]
        return [Tenure(name, eras[name], 0, lost=True) for name in settled[:MOST_REPORTS]]

    def answered(self, name: str) -> None:
        self._answered.add(name)

    def child_left(self) -> None:
        if self._children_due:
            self._children_due -= 1
            self._disk.put("node", "orphaned", self._children_due)

    def _has_heard(self, due: int) -> bool:
        """Whether all children are back, and have had a heartbeat to speak for their leads."""
        children, now = sum(1 for _ in self._links.children()), self._clock.now
        if children < max(due, len(self._links.members)):
            self._whole_since = inf
            return False
        self._whole_since = min(self._whole_since, now)
        return not children or now >= self._whole_since + self._catalogue.tuning.heartbeat_s
