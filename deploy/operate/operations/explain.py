"""Why a collection's replicas and its leader are where they are, in the nodes' own words."""

import time
from typing import Any

from deploy.operate.admin.client import Report, policy_in
from deploy.operate.operations import status
from deploy.operate.operations.running import Kind, RunningTree, kind_of, kinds_in
from deploy.operate.operations.tables import table
from leafward.errors import InputError
from leafward.partitions import fault_in, join, split
from leafward.scenario.mistakes import listed

Explanation = dict[str, Any]


def gather(
    tree: RunningTree, collection: str, decisions: int, partition: str | None = None
) -> Explanation:
    """The document of `explain --json`, with the latest `decisions`."""
    if partition is not None and (fault := fault_in(partition)):
        raise InputError(fault)
    if not (reports := tree.reports(partition)):
        tree.root_state()  # Raises, with the cause.
    kind = kind_of(collection, partition, _kinds(reports))
    subject = join(collection, partition)
    history = [
        {"node": name, **decision}
        for name, report in reports.items()
        for decision in report["decisions"]
        if subject in (decision["collection"], split(decision["collection"])[0])
    ]
    history.sort(key=lambda decision: decision["at"])
    found = {
        "collection": collection,
        "policy": policy_in(next(iter(reports.values()))),
        "replicas": {
            name: report["replicas"][subject]
            for name, report in reports.items()
            if subject in report["replicas"]
        },
        "incoming": [name for name, report in reports.items() if subject in report["incoming"]],
        "demand": {n: d for n, report in reports.items() if (d := _demand(report, subject))},
        "decisions": history[-decisions:] if decisions else [],
        "away": [name for name in tree.admin.urls if name not in reports],
    }
    if partition is not None:
        return found | {"partition": partition}
    if kind.partitioned:
        return found | {"partitions": status.partitions_of(collection, reports)}
    return found


def render(found: Explanation) -> str:
    is_summed = "partitions" in found
    parts = _sums(found) if is_summed else _replicas(found)
    if found["incoming"]:
        parts.append(f"Copies are on their way to {listed(found['incoming'])}.")
    if found["demand"]:
        rows = [(name, _figures(demand)) for name, demand in found["demand"].items()]
        parts.append(table(("node", "demand that it has counted"), rows))
    if found["decisions"]:
        history = [_decision_row(decision, is_summed) for decision in found["decisions"]]
        parts.append(table(("when", "node", "decision", "why"), history))
    if found["away"]:
        parts.append(f"Not heard from: {listed(found['away'])}.")
    return "\n\n".join(parts)


def _kinds(reports: dict[str, Report]) -> dict[str, Kind]:
    """A node that is cut off may know of a replica below it, and no more."""
    below = (name for report in reports.values() for name in report["reachability"])
    kinds = {name: Kind("", False) for name in sorted(below) if split(name)[1] is None}
    for report in reports.values():
        kinds |= kinds_in(report)
    return kinds


def _replicas(found: Explanation) -> list[str]:
    subject = join(found["collection"], found.get("partition"))
    replicas = sorted(found["replicas"].items(), key=lambda item: not item[1]["leader"])
    return [
        f"{subject} is on {len(replicas)} node{'s' * (len(replicas) != 1)}, "
        f"under the policy {found['policy']}.",
        table(
            ("node", "role", "keys", "MB", "idle", "why"),
            [(name, *_replica_row(replica)) for name, replica in replicas],
        ),
        *(f"{name} leads: {held['lead_reason']}" for name, held in replicas if held["leader"]),
    ]


def _sums(found: Explanation) -> list[str]:
    rows = [
        (node, f"{of['held']:,}", f"{of['led']:,}", f"{of['incoming']:,}", f"{of['size_mb']:.3g}")
        for node, of in found["partitions"]["nodes"].items()
    ]
    return [
        f"{found['collection']} has {status.in_words(found['partitions'])}, under the policy "
        f"{found['policy']}. Give --partition to see one of them.",
        table(("node", "in use", "led", "arriving", "MB"), rows),
    ]


def _demand(report: Report, collection: str) -> Any:
    counters = report["counters"]
    return counters.get(collection) if isinstance(counters, dict) else None


def _replica_row(replica: Report) -> tuple[str, ...]:
    role = "follower" if replica["consistency"] == "strong" else "replica"
    role = "leader" if replica["leader"] else role
    return (
        role if replica["in_sync"] else f"{role}, catching up",
        str(replica["keys"]),
        f"{replica['size_mb']:.3g}",
        f"{replica['idle_s']:.0f} s",
        replica["reason"],
    )


def _decision_row(decision: dict[str, Any], named: bool) -> tuple[str, ...]:
    ago = f"{max(0.0, time.time() - decision['at']):.0f} s ago"
    action = f"{decision['action']} {decision['collection']}" if named else decision["action"]
    return ago, decision["node"], action, decision["reason"]


def _figures(counted: Any) -> str:
    """A policy's counters, whatever their shape."""
    if isinstance(counted, dict):
        return ", ".join(
            f"{name} ({_figures(part)})" if isinstance(part, dict) else f"{name} {_figures(part)}"
            for name, part in counted.items()
        )
    return f"{counted:.3g}" if isinstance(counted, float) else str(counted)
