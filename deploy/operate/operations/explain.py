"""Why a collection's replicas and its leader are where they are, in the nodes' own words."""

import time
from typing import Any

from deploy.operate.admin.client import Report, policy_in, unknown
from deploy.operate.operations.running import RunningTree
from deploy.operate.operations.tables import table
from leafward.scenario.mistakes import listed

Explanation = dict[str, Any]


def gather(tree: RunningTree, collection: str, decisions: int) -> Explanation:
    """The document of `explain --json`, with the latest `decisions`."""
    reports = tree.reports()
    known = {name for report in reports.values() for name in report["reachability"]}
    if not reports:
        tree.root_state()  # Raises, with the cause.
    if collection not in known:
        raise unknown("collection", collection, sorted(known))
    history = [
        {"node": name, **decision}
        for name, report in reports.items()
        for decision in report["decisions"]
        if decision["collection"] == collection
    ]
    history.sort(key=lambda decision: decision["at"])
    return {
        "collection": collection,
        "policy": policy_in(next(iter(reports.values()))),
        "replicas": {
            name: report["replicas"][collection]
            for name, report in reports.items()
            if collection in report["replicas"]
        },
        "incoming": [name for name, report in reports.items() if collection in report["incoming"]],
        "demand": {n: d for n, report in reports.items() if (d := _demand(report, collection))},
        "decisions": history[-decisions:] if decisions else [],
        "away": [name for name in tree.admin.urls if name not in reports],
    }


def render(found: Explanation) -> str:
    replicas = sorted(found["replicas"].items(), key=lambda item: not item[1]["leader"])
    parts = [
        f"{found['collection']} is on {len(replicas)} node{'s' * (len(replicas) != 1)}, "
        f"under the policy {found['policy']}.",
        table(
            ("node", "role", "keys", "MB", "idle", "why"),
            [(name, *_replica_row(replica)) for name, replica in replicas],
        ),
    ]
    parts += [f"{name} leads: {held['lead_reason']}" for name, held in replicas if held["leader"]]
    if found["incoming"]:
        parts.append(f"Copies are on their way to {listed(found['incoming'])}.")
    if found["demand"]:
        rows = [(name, _figures(demand)) for name, demand in found["demand"].items()]
        parts.append(table(("node", "demand that it has counted"), rows))
    if found["decisions"]:
        history = map(_decision_row, found["decisions"])
        parts.append(table(("when", "node", "decision", "why"), history))
    if found["away"]:
        parts.append(f"Not heard from: {listed(found['away'])}.")
    return "\n\n".join(parts)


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


def _decision_row(decision: dict[str, Any]) -> tuple[str, ...]:
    ago = f"{max(0.0, time.time() - decision['at']):.0f} s ago"
    return ago, decision["node"], decision["action"], decision["reason"]


def _figures(counted: Any) -> str:
    """A policy's counters, whatever their shape."""
    if isinstance(counted, dict):
        return ", ".join(
            f"{name} ({_figures(part)})" if isinstance(part, dict) else f"{name} {_figures(part)}"
            for name, part in counted.items()
        )
    return f"{counted:.3g}" if isinstance(counted, float) else str(counted)
