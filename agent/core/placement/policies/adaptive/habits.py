"""What a collection's partitions have done after each pattern of calls, as a guide for the next.

A pattern is a partition's last three calls as one subtree sees them: `I` came from inside it, and
`W` wrote and `R` only read from outside. An `s` is added if the first two came from one node. If
the next call comes from inside, it would have been a gain to keep the partition in that subtree.
If it writes from outside, it would have been a loss. If none comes, the trial was neither.

Nodes report what they see to the root, and get its totals once an epoch.
"""

from collections.abc import Sequence
from math import sqrt

from agent.core.placement.policies.adaptive.notes import Odds, Patterns, Seen, Visit
from agent.core.placement.site import Site

LENGTH = 3
STEADY = "IIIs"
MEMORY = 1000
"""Trials of one pattern. At so many its counts are halved."""
REPORT_S = 0.1


def pattern(visits: Sequence[Visit], node: str) -> str:
    symbols = ""
    for visit in visits:
        is_inside = any(stop.name == node for stop in visit.source)
        symbols += "I" if is_inside else "W" if visit.writes else "R"
    is_steady = len(visits) == LENGTH and visits[0].source[-1].name == visits[1].source[-1].name
    return symbols + "s" * is_steady


def hunch(pattern: str) -> float:
    """What a pattern is worth before it has been seen. It weighs as much as one trial."""
    calls = pattern.removesuffix("s")
    if calls == "I" or calls.endswith("II") or pattern.endswith("Is"):
        return 1.0  # A new partition, a user who stays, or one who has moved.
    if calls.startswith("II"):
        return 0.3
    return -0.5 if "W" in calls else 0.0


class Habits:
    def __init__(self, site: Site) -> None:
        self._site = site
        self.known: Patterns = {}
        self._unreported: Patterns = {}
        self._is_reporting = False

    def worth(self, collection: str, pattern: str) -> float:
        """From -1 to 1: the share of a link's round trip that is saved by being below it."""
        odds = self.known.get(collection, {}).get(pattern) or Odds()
        net = odds.gains - odds.losses - sqrt(odds.losses) + hunch(pattern)
        return max(-1.0, min(1.0, net / (odds.trials + 1)))

    def repeat(self, collection: str) -> None:
        """One more call from a steady user. It is reported along with the next news."""
        odds = _odds(self.known if self._is_root else self._unreported, collection, STEADY)
        odds.trials += 1
        odds.gains += 1

    def count(self, collection: str, pattern: str, more: Odds) -> None:
        for patterns in (self.known,) if self._is_root else (self.known, self._unreported):
            odds = _odds(patterns, collection, pattern)
            share = min(1.0, MEMORY / 2 / odds.trials) if odds.trials >= MEMORY else 1.0
            odds.trials = share * odds.trials + more.trials
            odds.gains = share * odds.gains + more.gains
            odds.losses = share * odds.losses + more.losses
        if not (self._is_root or self._is_reporting):
            self._is_reporting = True
            self._site.after(REPORT_S, self.report)

    def hear(self, seen: Seen) -> None:
        for collection, patterns in seen.patterns.items():
            for each, odds in patterns.items():
                self.count(collection, each, odds)

    def report(self) -> None:
        unreported, self._unreported, self._is_reporting = self._unreported, {}, False
        if unreported:
            self._site.tell(self._site.node.parent, Seen(unreported))

    @property
    def _is_root(self) -> bool:
        return self._site.node.parent is None


def _odds(patterns: Patterns, collection: str, pattern: str) -> Odds:
    try:
        return patterns[collection][pattern]
    except KeyError:
        return patterns.setdefault(collection, {}).setdefault(pattern, Odds())
