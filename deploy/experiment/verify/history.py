"""The record of one verification: what was asked, what went wrong, and what was left."""

from math import inf
from typing import Any

from msgspec import Struct

from leafward.model import Node


class Attempt(Struct, kw_only=True):
    """One call. An operation that is repeated under its idempotency key has several."""

    function: str
    request: dict[str, Any]
    source: str
    began: float
    bookmark: Any = None
    latest: bool = False
    keyed: bool = False
    stray: bool = False
    """Whether it is outside the session that its request names."""
    ended: float = inf
    status: int = 0
    """0 for no reply."""
    maybe_applied: bool = True
    node: str = ""
    reply: Any = None
    """The body, or why it failed."""

    @property
    def id(self) -> str:
        return str(self.request["id"])

    @property
    def ok(self) -> bool:
        return self.status == 200

    @property
    def kind(self) -> str:
        return self.function.partition("-")[0]

    def __str__(self) -> str:
        return (
            f"{self.function} {self.id} from {self.source} at {self.began:.3f} s "
            f"({self.status} at {self.node or 'no node'}: {self.reply!s:.300})"
        )


DISK_FAULTS = ("wipe", "rollback", "clone", "unmount", "swap back")
"""Each puts another disk in a node: an empty or an older one, or its own again after that."""
DEPOSING = ("failover", "recover", *DISK_FAULTS)
"""After these, a node may take itself for a leader that it no longer is."""
HARMLESS = ("deploy", "drop", "restore", "forget")
"""To the ledger."""


class Disturbance(Struct):
    action: str
    node: str
    began: float
    ended: float = inf
    lost_since: float = inf
    """Of a recovery: the time of the backup, or of the disk, that the root goes on from."""


class History(Struct, kw_only=True):
    nodes: tuple[Node, ...]
    calm_after_s: float
    """How long a tree may take to notice a fault, or to get over one."""
    has_lease: bool = False
    """Whether the ledger has a `failover_after_s`."""
    gone: set[str] = set()
    """The nodes that have left for good."""
    attempts: list[Attempt] = []
    disturbances: list[Disturbance] = []
    replicas: dict[str, dict[str, dict[str, Any]]] = {}
    """At the end: by collection and node, the values."""
    leaders: dict[str, list[str]] = {}
    set_aside: set[str] = set()
    """The operations whose strong writes a takeover left out."""
    agreed_after_s: float | None = None
    """From the last healing until every replica had every write."""

    def final(self, collection: str) -> dict[str, Any]:
        return self.replicas[collection][self.nodes[0].name]

    def note(self, action: str, node: str, now: float) -> Disturbance:
        self.disturbances.append(disturbance := Disturbance(action, node, now))
        return disturbance

    def had(self, *actions: str, by: float = inf) -> bool:
        return any(each.action in actions and each.began <= by for each in self.disturbances)

    def is_calm(self, began: float, ended: float) -> bool:
        return not any(
            each.began <= ended and began < each.ended + self.calm_after_s
            for each in self.disturbances
        )

    def may_be_lost(self, attempt: Attempt) -> bool:
        """Whether its node lost its disk before the tree had had a calm moment to pass it on."""
        return any(
            each.action in DISK_FAULTS
            and each.began >= attempt.began
            and (attempt.node == each.node or not attempt.ok)
            and not self._had_calm(attempt.ended, each.began + 1)
            for each in self.disturbances
        )

    def may_be_undone(self, attempt: Attempt) -> bool:
        """Whether a recovery went back to before the root had it, or came before its node heard."""
        return any(
            each.action == "recover"
            and not self._had_calm(attempt.ended, each.lost_since)
            and not self._had_calm(each.ended, attempt.began + 1, length_s=0)
            for each in self.disturbances
        )

    def was_linked(self, attempt: Attempt) -> bool:
        """Whether all was well around a call, though its node may just have had a disk changed."""
        parents, way = {node.name: node.parent for node in self.nodes}, [attempt.node]
        while parent := parents[way[-1]]:
            way.append(parent)

        def is_relevant(each: Disturbance) -> bool:
            if each.action in DISK_FAULTS[1:] and each.node == attempt.node:
                return each.ended > attempt.ended
            return each.action in DISK_FAULTS or (each.node in way and each.action not in HARMLESS)

        return not any(
            each.began <= attempt.ended + self.calm_after_s
            and attempt.began < each.ended + self.calm_after_s
            for each in self.disturbances
            if is_relevant(each)
        )

    def _had_calm(self, since: float, until: float, length_s: float = 1.0) -> bool:
        chances = (since, *(each.ended + self.calm_after_s for each in self.disturbances))
        return any(since <= at < until - 1 and self.is_calm(at, at + length_s) for at in chances)


class Violation(Struct, frozen=True):
    guarantee: str
    detail: str
