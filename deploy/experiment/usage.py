"""What each node has computed and sent during a run, from counters that start again as it does."""

from collections.abc import Mapping

from deploy.experiment.results import Usage

Reading = tuple[object, Usage]
"""Something that tells one life of a node from the next, and its usage in that life."""


class Odometer:
    def __init__(self) -> None:
        self._last: dict[str, Reading] = {}
        self._totals: dict[str, Usage] = {}
        self._started = False

    def read(self, readings: Mapping[str, Reading]) -> dict[str, Usage]:
        """The usage of the same nodes since the first call."""
        for node, (life, now) in readings.items():
            last_life, last = self._last.get(node, (None, Usage()))
            total = self._totals.setdefault(node, Usage())
            base = last if last_life == life else Usage()
            if self._started and now != base:
                self._totals[node] = _advanced(total, base, now)
        self._last.update(readings)
        self._started = True
        return {node: self._totals[node] for node in readings}


def _advanced(total: Usage, base: Usage, now: Usage) -> Usage:
    sent_mb = {
        peer: total.sent_mb.get(peer, 0.0) + mb - base.sent_mb.get(peer, 0.0)
        for peer, mb in now.sent_mb.items()
    }
    return Usage(
        total.busy_s + now.busy_s - base.busy_s,
        total.queue_s + now.queue_s - base.queue_s,
        total.sent_mb | sent_mb,
    )
