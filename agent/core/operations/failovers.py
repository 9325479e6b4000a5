"""`leafward failover`: taking one lead, or finding and taking those that are out of reach."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from agent.core.catalogue import Catalogue
from agent.core.data.leads import Leads
from agent.core.here import Here
from agent.core.leadership.leases import Leases, Taken
from agent.core.lineage import Lineage
from agent.core.tree.rounds import Rounds
from leafward.partitions import collection_of, is_partition
from leafward.problems import problem

Pointers = dict[str, dict[str, Any]]
"""By node, its report in a survey of `leads`."""


@dataclass(eq=False)
class Failovers:
    _here: Here
    _catalogue: Catalogue
    _lineage: Lineage
    _leads: Leads
    _rounds: Rounds
    _leases: Leases

    def __post_init__(self) -> None:
        self._rounds.define_survey("leads", self._report)

    def fail_over(self, name: str, partition: str | None, then: Callable[[Any], None]) -> None:
        collection = self._catalogue.declared.get(name)
        if collection is None or not collection.strong:
            then(problem("not-found", f"there is no strong collection {name!r}"))
        elif partition is not None and not collection.partitioned:
            then(problem("bad-request", f"{name!r} is not partitioned"))
        elif partition is not None or not collection.partitioned:
            self._leases.fail_over(self._catalogue.name_of(name, partition or ""), then)
        else:

            def surveyed(pointers: Pointers) -> None:
                ways = self._ways(pointers)
                lost = [each for each, _, ok in ways if not ok and collection_of(each) == name]
                self._take(lost, lambda taken: then(taken.get(name, {"partitions": 0})))

            self._survey(surveyed)

    def fail_over_node(self, node: str, then: Callable[[dict[str, Any]], None]) -> None:
        def surveyed(pointers: Pointers) -> None:
            out_of_reach, left = self._stranded(node, pointers)
            self._take(out_of_reach, lambda taken: then({"taken": taken, "left": left}))

        self._survey(surveyed)

    def _survey(self, then: Callable[[Pointers], None]) -> None:
        self._rounds.start("leads", self._catalogue.tuning.gossip_wait_s, then)

    def _take(self, names: list[str], then: Callable[[dict[str, Taken]], None]) -> None:
        taken: dict[str, Taken] = {}
        awaited = set(names)

        def took(name: str, position: Taken) -> None:
            if is_partition(name):
                taken.setdefault(collection_of(name), {"partitions": 0})["partitions"] += 1
            else:
                taken[name] = position
            awaited.remove(name)
            if not awaited:
                then(taken)

        for name in names:
            self._leases.fail_over(name, partial(took, name))
        if not names:
            then(taken)

    def _ways(self, pointers: Pointers) -> Iterator[tuple[str, list[str], bool]]:
        """Each lead that has left the root, with what `_follow` says of it."""
        for name, (toward, _) in pointers[self._here.name]["leads"].items():
            if toward is not None and self._catalogue.is_strong(name):
                yield name, *_follow(name, self._here.name, pointers)

    def _stranded(self, node: str, pointers: Pointers) -> tuple[list[str], dict[str, str]]:
        """The leads to take, and why some that may be at or below the node are left."""
        stranded, left = [], {}
        for name, way, is_in_reach in self._ways(pointers):
            seen = self._leases.last_seen.get(name)
            whose = "a partition's" if is_partition(name) else "its"
            if is_in_reach:
                if node in way:
                    left[collection_of(name)] = f"{whose} leader, {way[-1]}, is in reach"
            elif node in way or (seen and way[-1] in seen and node in seen):
                stranded.append(name)
            elif node not in pointers and way[-1] not in pointers:
                left[collection_of(name)] = (
                    f"{whose} lead is out of reach at or below {way[-1]}, "
                    f"and was not seen at {node}"
                )
        return stranded, left

    def _report(self, now: float, subject: str | None) -> dict[str, Any]:
        """For each lead at or below this node: the way to it, and the disk that it was sent to."""
        known, names = self._leads.known, self._leads.here_or_below()
        leads = {name: (known[name].toward, known[name].heir) for name in names}
        return {"identity": self._lineage.identity, "leads": leads}


def _follow(name: str, root: str, pointers: Pointers) -> tuple[list[str], bool]:
    """The way that a token went, as far as it can be told, and whether it is in reach."""
    way = [root]
    toward, heir = pointers[root]["leads"].get(name, (None, 0))
    while toward is not None:
        way.append(toward)
        if (report := pointers.get(toward)) is None:
            return way, False
        if name not in report["leads"]:
            return way, heir == report["identity"]  # If so, the token is crossing that link.
        toward, heir = report["leads"][name]
    return way, True
