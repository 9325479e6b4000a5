"""A node's `problem`: all that is wrong with it, in words that say what mends it."""

from dataclasses import dataclass

from agent.core.catalogue import Catalogue
from agent.core.here import Here
from agent.core.leadership.pointers import Pointers
from agent.core.replication.outbox import Outbox
from agent.core.tree.links import Links
from agent.core.troubles import Troubles
from leafward.partitions import label, split

STUCK_BEATS = 5
"""An outbox in which a write has waited for so many heartbeats is not draining."""


@dataclass(eq=False)
class Diagnosis:
    _here: Here
    _catalogue: Catalogue
    _troubles: Troubles
    _links: Links
    _outbox: Outbox
    _pointers: Pointers

    def problem(self, now: float) -> str | None:
        problems = *self._troubles.problems(now), self._stuck_writes(now), self._lost_leads()
        return "; and ".join(filter(None, problems)) or None

    def code(self) -> dict[str, str | None]:
        return {"serving": self._troubles.serving, "code_error": self._troubles.code_error}

    def lag_s(self, now: float) -> float:
        """How long the oldest write in the outbox has waited, since this boot at most."""
        oldest = self._outbox.oldest_write()
        return 0.0 if oldest is None else now - max(oldest.added, self._here.booted)

    def _stuck_writes(self, now: float) -> str | None:
        oldest, waited_s = self._outbox.oldest_write(), self.lag_s(now)
        if oldest is None or waited_s <= STUCK_BEATS * self._catalogue.tuning.heartbeat_s:
            return None
        collection, partition = split(oldest.entry.collection)
        name = label(oldest.entry.collection)
        target = collection if partition is None else f"{collection} --partition {partition!r}"
        if self._links.parent is None:
            cause = f"its link to {self._here.parent} is down"
        elif oldest.entry.author:
            cause = (
                f"mend any link above it that is down. If none is, a write to {name!r} before "
                f"these went with a disk, and `leafward failover {target}` goes on without it"
            )
        else:
            cause = "mend any link or disk above it that is down"
        return f"writes have waited {waited_s:.0f} s for the root: {cause}"

    def _lost_leads(self) -> str | None:
        if stranded := self._pointers.stranded():
            name, child = min(stranded.items())
            others = f", like {len(stranded) - 1} more," if len(stranded) > 1 else ""
            return (
                f"the lead of {label(name)!r}{others} went to a disk that {child} no longer has: "
                "unless a node below it returns with that lead, run "
                f"`leafward failover --node {child}`"
            )
        return None
