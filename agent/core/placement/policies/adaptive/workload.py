"""Which partitions a node has the cores for.

If the calls that come by would not all fit, partitions are chosen by the hash of their names. So
the same ones are chosen each time, with nothing remembered of any.
"""

from zlib import crc32

from agent.core.catalogue import Profile
from agent.core.placement.policies.adaptive.fading import Pace
from agent.core.placement.site import Site

BUSY = 0.7
"""The share of its cores that a node fills with partitions."""
SLACK = 1.25
"""Partitions that are here may fill this much more, so that none on the margin comes and goes."""
RECENT_S = 5.0
LONG_RUNS = 4
"""A wait for more runs than this is no passing crowd."""


class Workload:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._offered = Pace(site.now, RECENT_S)
        """The calls to partitions that came by, wherever they ran."""
        self._run_s = 0.0
        """The mean time that they would take here."""

    def count(self, profile: Profile) -> None:
        site = self._site
        self._offered.add(1, site.now)
        run_s = site.exec_ms(profile) / site.node.speed / 1000
        self._run_s += (run_s - self._run_s) / self._offered.at(site.now)

    def has_cores_for(self, name: str) -> bool:
        """Whether a partition may come. None may while other work has nearly filled the node."""
        if (cores := self._site.node.cores) is None:
            return True
        return self._is_chosen(name, BUSY * cores) and self._site.load < (1 + BUSY) / 2 * cores

    def is_in_the_way(self, name: str, waited_ms: float) -> bool:
        """Whether a partition should leave, now that a call to it has had to wait."""
        node = self._site.node
        if waited_ms > 2 * node.latency_ms + LONG_RUNS * 1000 * self._run_s:
            return True
        return node.cores is not None and not self._is_chosen(name, SLACK * BUSY * node.cores)

    def _is_chosen(self, name: str, cores: float) -> bool:
        offered = self._offered.rate(self._site.now) * self._run_s
        return offered * crc32(name.encode()) / 2**32 < cores
