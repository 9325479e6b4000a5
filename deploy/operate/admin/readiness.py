"""Waiting for a tree that has just started, and checking that its links are as set."""

import time
from collections.abc import Callable, Collection
from statistics import median

from agent.config import REFUSED
from deploy.operate.admin.client import Admin, NoAnswerError, Report, ask_each, reachable
from leafward.errors import InputError, LeafwardError
from leafward.model import CONTROLLER, Application, Node, Scenario
from leafward.scenario.mistakes import listed

SLACK_MS = 2.0
SLACK_SHARE = 0.05
_NAMED = 5


def wait_ready(
    admin: Admin,
    nodes: Collection[str],
    watch: Callable[[], None],
    timeout_s: float,
    route: str = "/readyz",
) -> None:
    """`watch` is called between attempts, and raises if a node has died."""
    deadline = time.monotonic() + timeout_s
    for node in nodes:
        # One at a time: polling all of them would take the processor that they need to start.
        while not admin.answers(node, route):
            watch()
            if time.monotonic() > deadline:
                raise LeafwardError(_why_late(admin, node, timeout_s))
            time.sleep(0.1)


def ended_early(member: str, log: bytes, where: str = "") -> LeafwardError:
    last = log[-2000:].decode(errors="replace").strip().rpartition("\n")[2]
    cause = last.removeprefix("error: ") or "it logged nothing"
    name = "the controller" if member == CONTROLLER else member
    kind = InputError if cause.startswith(REFUSED) else LeafwardError
    return kind(f"{name} ended while starting: {cause}{where}")


def wait_deployed(admin: Admin, application: Application, timeout_s: float) -> dict[str, Report]:
    """Survey the nodes that the root can reach, once they all serve the application's code."""

    def has_tried(report: Report) -> bool:
        # An agent of release 0.1 does not say what it serves.
        is_served = report.get("serving", application.digest) == application.digest
        has_ended = is_served or report["code_error"] is not None
        return bool(report["application"] == application.digest and has_ended)

    reports = _wait_everywhere(admin, "the new application", has_tried, lambda: None, timeout_s)
    if failed := sorted(name for name, report in reports.items() if report.get("code_error")):
        raise LeafwardError(
            f"the new code does not serve at {listed(failed)}, where any earlier code goes on "
            f"until a restart. {failed[0]} says: {reports[failed[0]]['problem']}"
        )
    return reports


def wait_planned(admin: Admin, watch: Callable[[], None], timeout_s: float) -> None:
    """Under a planner, a call that came before the first plan would not be placed by it."""

    def has_it(report: Report) -> bool:
        return bool(report["counters"]["plan"]["version"])

    _wait_everywhere(admin, "the controller's first plan", has_it, watch, timeout_s)


def wait_rejoined(admin: Admin, node: str, patience_s: float = 5.0) -> list[str]:
    """Give a node's links to live neighbours time to open. Returns those that have not."""
    deadline = time.monotonic() + patience_s
    while True:
        links = admin.state(node)["links"]
        down = [peer for peer, link in links.items() if not link["up"] and peer in admin.urls]
        if time.monotonic() > deadline or not any(admin.answers(p, "/healthz") for p in down):
            return down
        time.sleep(0.1)


def settle(admin: Admin, scenario: Scenario, application: Application, shaped: bool) -> list[str]:
    """Finish `up` on a tree that is ready, and return the warnings."""
    # The root skips a file that it has deployed before, though `deploy` may have replaced it since.
    if admin.state(admin.root)["application"] != application.digest:
        admin.deploy(application)
    wait_deployed(admin, application, timeout_s=60)
    if not shaped:
        return ["links are not shaped: latencies are those of this machine, not of the scenario"]
    return check_links(admin, scenario.nodes)


def round_trips_ms(
    admin: Admin, nodes: Collection[str], samples: int, at_once: int = 16
) -> dict[str, float]:
    """The median for the link above each node that can measure it."""
    return ask_each(nodes, lambda node: median(admin.probe(node, samples)["rtt_ms"]), at_once)


def check_links(admin: Admin, nodes: Collection[Node]) -> list[str]:
    """A warning for each link whose round trip is off its setting."""
    wanted = {node.name: 2 * node.latency_ms for node in nodes if node.parent is not None}

    def off(measured: dict[str, float]) -> list[str]:
        return [
            name
            for name, want in wanted.items()
            if abs(measured.get(name, float("inf")) - want) > max(SLACK_MS, SLACK_SHARE * want)
        ]

    measured = round_trips_ms(admin, wanted, samples=3)
    # The first look competes with the end of start-up, so a link gets a second before it is blamed.
    measured |= round_trips_ms(admin, off(measured), samples=5, at_once=8)
    suspects = off(measured)
    warnings = [
        f"the link above {name} has a round trip of {measured[name]:.1f} ms, "
        f"where {wanted[name]:.1f} ms is set"
        if name in measured
        else f"the link above {name} could not be measured"
        for name in suspects[:_NAMED]
    ]
    if rest := suspects[_NAMED:]:
        warnings.append(f"also off are the links above {listed(rest)}: is the machine busy?")
    return warnings


def _wait_everywhere(
    admin: Admin,
    what: str,
    has_it: Callable[[Report], bool],
    watch: Callable[[], None],
    timeout_s: float,
) -> dict[str, Report]:
    deadline = time.monotonic() + timeout_s
    while True:
        reports = admin.survey()
        late = sorted(reachable(reports) - {name for name in reports if has_it(reports[name])})
        if not late:
            return reports
        watch()
        if time.monotonic() > deadline:
            raise LeafwardError(
                f"after {timeout_s:g} s {what} has not reached {listed(late)}: see `leafward logs`"
            )
        time.sleep(0.1)


def _why_late(admin: Admin, node: str, timeout_s: float) -> str:
    try:
        admin.state(node, timeout_s=2)
    except NoAnswerError as error:
        return f"after {timeout_s:g} s, {error}"
    return f"after {timeout_s:g} s, {node} has not joined the tree: see `leafward logs`"
