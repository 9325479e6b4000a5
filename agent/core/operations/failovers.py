"""`leafward failover --node`: finding the leads that are out of reach at or below a node."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

from agent.core.catalogue import Catalogue
from agent.core.data.leads import Leads
from agent.core.here import Here
from agent.core.leadership.leases import Leases, Taken
from agent.core.lineage import Lineage
from agent.core.tree.rounds import Rounds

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

    def fail_over_node(self, node: str, then: Callable[[dict[str, Any]], None]) -> None:

        def surveyed(pointers: Pointers) -> None:
            out_of_reach, left = self._stranded(node, pointers)
            taken: dict[str, Taken] = {}

            def took(name: str, position: Taken) -> None:
                taken[name] = position
                if len(taken) == len(out_of_reach):
                    then({"taken": taken, "left": left})

            for name in out_of_reach:
                self._leases.fail_over(name, partial(took, name))
            if not out_of_reach:
                then({"taken": taken, "left": left})

        self._rounds.start("leads", self._catalogue.tuning.gossip_wait_s, surveyed)

    def _stranded(self, node: str, pointers: Pointers) -> tuple[list[str], dict[str, str]]:
        """The leads to take, and why some that may be at or below the node are left."""
        stranded, left = [], {}
        for name in filter(self._catalogue.is_strong, self._catalogue.collections):
            way, is_in_reach = _follow(name, self._here.name, pointers)
            seen = self._leases.last_seen.get(name)
            if is_in_reach:
                if node in way and len(way) > 1:
                    left[name] = f"its leader, {way[-1]}, is in reach"
            elif node in way or (seen and way[-1] in seen and node in seen):
                stranded.append(name)
            elif node not in pointers and way[-1] not in pointers:
                left[name] = f"it is out of reach at or below {way[-1]}, and was not seen at {node}"
        return stranded, left

    def _report(self, now: float) -> dict[str, Any]:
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
