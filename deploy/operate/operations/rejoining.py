"""Waiting for a tree's nodes to rebuild from the root, after a recovery."""

import time
from collections.abc import Iterable
from typing import NamedTuple

from deploy.operate.admin.client import Admin, Report, ask_each
from deploy.operate.operations.running import RunningTree
from leafward.errors import LeafwardError
from leafward.scenario.mistakes import listed

_DIAL_S = 3.0
"""Within this, a node that runs and can reach its parent has dialled it."""
_PATIENCE_S = 8.0
"""For a node that shows no sign of rebuilding: two dials, and a rebuild between them."""


class Rejoined(NamedTuple):
    joined: set[str]
    away: dict[str, str | None]
    """With the problem of each that answers and has one."""


def wait(tree: RunningTree, generation: int, known: Iterable[str], timeout_s: float) -> Rejoined:
    """`known` are the nodes from before. Raises LeafwardError if one is still rebuilding."""
    admin, expected, joined = tree.admin, set(known), set[str]()
    began = last_join = time.monotonic()
    while True:
        reports = ask_each([admin.root], admin.survey).get(admin.root, {})
        expected |= admin.known(reports)
        current = {name for name, report in reports.items() if _serves(report, generation)}
        if current - joined:
            joined, last_join = joined | current, time.monotonic()
        quiet_s, missing = time.monotonic() - last_join, expected - current
        # By URL alone, the root's new store may know nothing of a node until it dials.
        if not missing and (tree.state is not None or quiet_s > _DIAL_S):
            return Rejoined(current, {})
        late = time.monotonic() - began > timeout_s
        if quiet_s > _PATIENCE_S or late:
            states = _states(admin, missing) | reports
            busy = {n for n in missing if n == admin.root or _is_busy(states.get(n), current)}
            if not busy and quiet_s > _PATIENCE_S:
                return Rejoined(current, {n: states.get(n, {}).get("problem") for n in missing})
            if late and missing:
                raise LeafwardError(
                    f"the root has recovered, but after {timeout_s:g} s it still waits for "
                    f"{listed(sorted(busy or missing))}: see `leafward status`"
                )
        time.sleep(0.1)


def _serves(report: Report, generation: int) -> bool:
    return bool(report["ready"] and report["generation"] == generation)


def _states(admin: Admin, nodes: set[str]) -> dict[str, Report]:
    return ask_each(nodes & admin.urls.keys(), lambda node: admin.state(node, timeout_s=5))


def _is_busy(report: Report | None, joined: set[str]) -> bool:
    """Whether a node that has not joined is on its way: it is writing dumps, or has its link."""
    if report is None or report["node"]["parent"] not in joined:
        return False
    return bool(report.get("keeping") or report["links"][report["node"]["parent"]]["up"])
