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
            f"({self.status} at {self.node or 'no node'}: {self.reply})"
        )


class Disturbance(Struct):
    action: str
    node: str
    began: float
    ended: float = inf


class History(Struct, kw_only=True):
    nodes: tuple[Node, ...]
    calm_after_s: float
    """How long a tree may take to notice a fault, or to get over one."""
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

    def had(self, *actions: str) -> bool:
        return any(each.action in actions for each in self.disturbances)

    def is_calm(self, began: float, ended: float) -> bool:
        return not any(
            each.began <= ended and began < each.ended + self.calm_after_s
            for each in self.disturbances
        )

    def may_be_lost(self, attempt: Attempt) -> bool:
        """Whether its node lost its disk before the tree had had a calm moment to pass it on."""
        for wipe in self.disturbances:
            if wipe.action == "wipe" and wipe.began >= attempt.began:
                if attempt.ok and attempt.node != wipe.node:
                    continue
                chances = (each.ended + self.calm_after_s for each in self.disturbances)
                if not any(
                    attempt.ended <= start < wipe.began and self.is_calm(start, start + 1)
                    for start in (attempt.ended, *chances)
                ):
                    return True
        return False


class Violation(Struct, frozen=True):
    guarantee: str
    detail: str
