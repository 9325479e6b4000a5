"""When each node last called a partition, which shows whether a follower there pays.

A follower receives everyone's writes, and saves its node a new copy for each call.
"""

from collections import OrderedDict
from typing import NamedTuple

from agent.core.placement.site import Site

LEAST_COPY_MB = 0.001
"""What the messages of a copy come to, however small the partition."""


class _LastCall(NamedTuple):
    at: float
    written_mb: float
    """How much had been written to the replica here by then."""


class Callers:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._last: OrderedDict[tuple[str, str], _LastCall] = OrderedDict()
        """By partition and source, the oldest first."""

    def note(self, name: str, source: str) -> None:
        site = self._site
        self._last[name, source] = _LastCall(site.now, site.written_mb(name))
        self._last.move_to_end((name, source))
        if len(self._last) > site.limits.partitions_at_node:
            self._last.popitem(last=False)

    def comes_back_soon(self, name: str, source: str) -> bool:
        """Note a call. True if a follower since the one before would have cost less than a copy."""
        last = self._last.get((name, source))
        self.note(name, source)
        return last is not None and not self._outweighs_a_copy(name, last.written_mb)

    def is_outweighed(self, name: str) -> bool:
        """Whether the follower here has cost more since this node's last call than a copy would."""
        last = self._last.get((name, self._site.node.name))
        return self._outweighs_a_copy(name, last.written_mb if last else 0.0)

    def expire(self) -> None:
        long_ago = self._site.now - self._site.tuning.partition_idle_s
        while self._last and next(iter(self._last.values())).at < long_ago:
            self._last.popitem(last=False)

    def _outweighs_a_copy(self, name: str, before_mb: float) -> bool:
        site = self._site
        return site.written_mb(name) - before_mb > max(site.size_mb(name), LEAST_COPY_MB)
