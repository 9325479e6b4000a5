"""A node's state in plain values, for operators, the controller and tests. Nothing is changed."""

from __future__ import annotations

from math import inf
from typing import TYPE_CHECKING, Any

from msgspec.structs import asdict

from agent.core.origins import ENROLMENT
from leafward.model import MB

if TYPE_CHECKING:
    from agent.core.node import Core

STUCK_BEATS = 5
"""An outbox in which a write has waited for so many heartbeats is not draining."""


def state(core: Core, now: float) -> dict[str, Any]:
    meters = core.meters
    return {
        "node": _figures(core),
        "ready": core.ready,
        "problem": _problem(core, now),
        "generation": len(core.lineage.tree.generations) if core.lineage.tree else 0,
        "booted_at": core.booted,
        "draining": core.drain.active,
        "application": core.application and core.application.digest,
        "policy": core.application and core.application.policy,
        "links": _links(core),
        "replicas": {name: _replica(core, name, now) for name in _held(core)},
        "incoming": list(core.sync.incoming),
        "reachability": _reachability(core),
        "counters": core.policy.counters(),
        "storage_mb": storage_mb(core),
        "moved_mb": {kind: size / MB for kind, size in meters.moved.items()},
        "outbox": _outbox(core, now),
        "calls": {
            "in_flight": len(core.calls.jobs),
            "accepted": meters.accepted,
            "run": meters.run,
            "forwarded": meters.forwarded,
            "failed": meters.failed,
            "misses": meters.misses,
            "reruns": meters.reruns,
            "hops": meters.hops,
            "latency_ms_sum": meters.latency_ms_sum,
        },
        "evictions": core.replicas.evictions,
        "set_aside": core.arrivals.set_aside.counts(),
        "exec_ms": core.catalogue.measured_ms | meters.exec_ms,
        "decisions": [asdict(decision) for decision in core.journal],
    }


def demand(core: Core, now: float) -> dict[str, Any]:
    """What the controller plans from. The root adds the catalogue, as it has been measured."""
    since = int(now - core.catalogue.tuning.window_s)
    report = {
        "node": _figures(core),
        "draining": core.drain.active,
        "calls": dict(core.meters.demand(since)),
        "window_s": now - max(since, core.booted),
        "replicas": _held(core),
        "leads": [name for name in _held(core) if _is_leader(core, name)],
        "exec_ms": dict(core.meters.exec_ms),
        "counters": core.policy.counters(),
    }
    if core.is_root and core.application is not None:
        report["alpha"] = core.application.alpha
        report["functions"] = [asdict(function) for function in core.application.functions]
        report["collections"] = [
            {
                "name": name,
                "consistency": collection.consistency,
                "ack": collection.ack,
                "size_mb": core.replicas.size_mb(name),
            }
            for name, collection in core.catalogue.collections.items()
        ]
    return report


def live(core: Core, now: float) -> dict[str, Any]:
    """What the live page shows. It is asked for each second, so it leaves out all that is bulky."""
    meters = core.meters
    unanswered = sum(job.back is None for job in core.calls.jobs.values())
    return {
        "node": _figures(core),
        "at": now,
        "booted_at": core.booted,
        "children": {name: link["up"] for name, link in _links(core).items() if not link["parent"]},
        "state": {
            "problem": _problem(core, now),
            "draining": core.drain.active,
            "storage_mb": storage_mb(core),
            "lag_s": _outbox(core, now)["lag_s"],
            "replicas": [_glimpse(core, name, now) for name in _held(core)],
            "incoming": list(core.sync.incoming),
        },
        "calls": {
            "accepted": meters.accepted,
            "answered": meters.accepted - unanswered,
            "run": meters.run,
            "failed": meters.failed,
            "latency_ms_sum": meters.latency_ms_sum,
        },
        "served": {node: tuple(tally) for node, tally in meters.served.items()},
        "decisions": [(d.at, d.collection, d.action, d.reason) for d in core.journal],
    }


def leads(core: Core, now: float) -> dict[str, Any]:
    """For each lead at or below this node: the way to it, and the identity that it was sent to."""
    known = core.leadership.leads
    below = {
        name: (known[name].toward, known[name].heir) for name in core.leadership.here_or_below()
    }
    return {"identity": core.lineage.identity, "leads": below}


def origins(core: Core, now: float) -> dict[str, Any]:
    """Those that this node may yet pass on a write of, and the children that must be asked too."""
    waiting = {parcel.entry.origin for parcel in core.replication.outbox.parcels.values()}
    return {"origins": [core.replication.origin.id, *waiting], "children": list(core.links.members)}


def contents(core: Core, collection: str) -> dict[str, bytes] | None:
    """This node's replica, with packed values."""
    replica = core.replicas.held.get(collection)
    if replica is None or collection not in core.catalogue.collections:
        return None
    return replica.table.values()


def set_aside(core: Core, collection: str) -> list[dict[str, Any]]:
    return core.arrivals.set_aside.writes(collection)


def storage_mb(core: Core) -> float:
    return sum(map(core.replicas.size_mb, core.replicas.held))


def _held(core: Core) -> list[str]:
    return [name for name in core.replicas.held if name in core.catalogue.collections]


def _is_leader(core: Core, name: str) -> bool:
    return core.catalogue.is_strong(name) and core.leadership.toward(name) is None


def _finite(figure: Any) -> Any:
    return None if figure == inf else figure


def _figures(core: Core) -> dict[str, Any]:
    return {name: _finite(figure) for name, figure in asdict(core.node).items()}


def _links(core: Core) -> dict[str, Any]:
    links = {}
    for name in dict.fromkeys((core.node.parent, *core.links.members, *core.links.up)):
        if name is not None:
            peer, is_parent = core.links.up.get(name), name == core.node.parent
            link = core.node if is_parent else peer.node if peer else None
            links[name] = {
                "up": peer is not None,
                "parent": is_parent,
                "latency_ms": link and link.latency_ms,
                "bandwidth_mbps": link and _finite(link.bandwidth_mbps),
            }
    return links


def _replica(core: Core, name: str, now: float) -> dict[str, Any]:
    replica, leader = core.replicas.held[name], _is_leader(core, name)
    return {
        "consistency": "strong" if replica.strong else "eventual",
        "size_mb": core.replicas.size_mb(name),
        "keys": len(replica.table.visible) - len(replica.table.tombstones),
        "tombstones": len(replica.table.tombstones),
        "leader": leader,
        "in_sync": replica.unsynced_since is None and not replica.held,
        "vector": {str(origin): seq for origin, seq in replica.vector.items()},
        "idle_s": now - max(replica.last_used, core.booted),
        "reason": replica.reason,
        "lead_reason": core.leadership.lead(name).reason if leader else None,
    }


def _glimpse(core: Core, name: str, now: float) -> dict[str, Any]:
    replica = _replica(core, name, now)
    return {
        "collection": name,
        "leader": replica["leader"],
        "in_sync": replica["in_sync"],
        "reason": replica["lead_reason"] or replica["reason"],
    }


def _reachability(core: Core) -> dict[str, Any]:
    """Collections that are left out lie up the tree, and so do their leaders."""
    table = {}
    for name in dict.fromkeys((*_held(core), *core.reachability.subscribers)):
        local = ["local"] if name in core.replicas.held else []
        toward = core.leadership.toward(name)
        leader = "local" if toward is None else "up" if toward == core.node.parent else toward
        table[name] = {
            "directions": [*local, *core.reachability.below(name)] or ["up"],
            "leader": leader if core.catalogue.is_strong(name) else None,
        }
    return table


def _outbox(core: Core, now: float) -> dict[str, Any]:
    outbox = core.replication.outbox
    oldest = next(iter(outbox.parcels.values()), None)
    return {
        "entries": len(outbox.parcels),
        "mb": outbox.size / MB,
        "lag_s": 0.0 if oldest is None else now - max(oldest.added, core.booted),
    }


def _problem(core: Core, now: float) -> str | None:
    problems = core.troubles.problems(now)
    outbox, stuck_s = core.replication.outbox, STUCK_BEATS * core.catalogue.tuning.heartbeat_s
    writes = (each for each in outbox.parcels.values() if each.entry.collection != ENROLMENT)
    if (oldest := next(writes, None)) is not None:
        name, waited_s = oldest.entry.collection, now - max(oldest.added, core.booted)
        if core.links.parent is None:
            cause = f"its link to {core.node.parent} is down"
        elif oldest.entry.author:
            cause = (
                f"mend any link above it that is down. If none is, a write to {name!r} before "
                f"these went with a disk, and `leafward failover {name}` goes on without it"
            )
        else:
            cause = "mend any link or disk above it that is down"
        if waited_s > stuck_s:
            problems.append(f"writes have waited {waited_s:.0f} s for the root: {cause}")
    if stranded := core.tenures.stranded():
        name, child = min(stranded.items())
        problems.append(
            f"the lead of {name!r} went to a disk that {child} no longer has: unless a node below "
            f"it returns with that lead, run `leafward failover --node {child}`"
        )
    if core.tenures.is_searching and (away := core.links.members.keys() - core.links.up.keys()):
        problems.append(
            f"leads may have gone with its disk, or be below {min(away)}, which is away: wait "
            f"for that, or run `leafward failover --node {core.node.name}`"
        )
    return "; and ".join(problems) or None
