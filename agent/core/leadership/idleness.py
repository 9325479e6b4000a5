"""A partition that nobody calls here is given up, whatever the policy.

Its lead returns to the root, so a node that is lost strands only its present users.
"""

from dataclasses import dataclass
from itertools import islice

from agent.core.catalogue import Catalogue
from agent.core.clock import Clock, Timer
from agent.core.data.leads import Leads
from agent.core.data.replicas import Replicas
from agent.core.here import Here
from agent.core.journal import Journal
from agent.core.leadership.tokens import STEP, STEP_S, Leadership
from agent.core.replication.holdings import Holdings
from agent.core.tree.links import Links


@dataclass(eq=False)
class Idleness:
    _here: Here
    _clock: Clock
    _catalogue: Catalogue
    _journal: Journal
    _replicas: Replicas
    _leads: Leads
    _links: Links
    _holdings: Holdings
    _leadership: Leadership

    def __post_init__(self) -> None:
        self._next_step = Timer(self._clock, self._step)

    def review(self) -> None:
        if not self._next_step.is_set:
            self._step()

    def _step(self) -> None:
        if self._links.parent is None:
            return  # What is dropped during a cut cannot be had again.
        idle_s = self._catalogue.tuning.partition_idle_s
        reason = f"nobody has called it at {self._here.name} for {idle_s:g} s"
        oldest = list(islice(self._replicas.partitions.values(), STEP))
        for replica in oldest:
            if self._clock.now - max(replica.last_used, self._here.booted) < idle_s:
                return
            self._leadership.hand_up(replica.name, reason)
            if self._replicas.held.get(replica.name) is not replica:
                continue
            if self._leads.pins(replica.name):
                self._replicas.use(replica)
            else:
                self._journal.record(replica.name, "drop", reason)
                self._holdings.drop(replica.name)
        if len(oldest) == STEP:
            self._next_step.set(STEP_S)
