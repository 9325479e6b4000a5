"""A plan as it travels: what the controller sends to the root, and each node to its children."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct
from msgspec.structs import replace

from leafward.errors import InputError
from leafward.model import Collection

Hops = tuple[str, ...]
"""From a node to another: without the first, with the last."""
Baseline = Literal["cloud-only", "cloud-data"]
Find = Callable[[str], Collection | None]
"""What a name in a plan stands for, if anything."""


class Duties(Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    """One node's part of a plan. Partitions are named as `carts/alice` and `add/alice`."""

    parent: str | None = None
    hold: tuple[str, ...] = ()
    """The root's is empty, since it holds everything whatever the plan."""
    lead: tuple[str, ...] = ()
    """The root's has no partition: any lead of one that is not listed is handed up."""
    calls: dict[str, Hops] = {}
    """By function, the way to where the calls that enter here run."""
    fetch: dict[str, Hops] = {}
    """By collection, the way to the provider of the calls that run here without it."""


class Orders(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The duties of a subtree."""

    format: Literal[1] = 1
    version: Annotated[int, Meta(ge=1, le=2**53)]
    planner: str
    baseline: Baseline | None = None
    """A rule for every call, even from a source that the controller has not heard of."""
    nodes: dict[str, Duties]
    """A parent comes before its children. A node that is left out keeps what it has."""

    def split(self, top: str) -> dict[str, "Orders"]:
        """The part of each of `top`'s children."""
        parts: dict[str, dict[str, Duties]] = {}
        part_of: dict[str | None, dict[str, Duties]] = {}
        for name, duties in self.nodes.items():
            part = parts.setdefault(name, {}) if duties.parent == top else None
            if (part := part_of.get(duties.parent, part)) is not None:
                part[name], part_of[name] = duties, part
        return {child: replace(self, nodes=nodes) for child, nodes in parts.items()}


class InForce(Struct, frozen=True):
    """What a node says of its orders, under `plan` in its policy's counters."""

    version: int = 0
    planner: str = ""
    carried_out: bool = True
    """Whether its replicas and leads are those of its orders."""


def parse(document: Any) -> Orders:
    try:
        return msgspec.convert(document, Orders)
    except msgspec.ValidationError as error:
        raise InputError(f"not a plan: {error}") from None


def check(orders: Orders, root: str, find: Find) -> None:
    """Raise InputError unless these orders make sense for a whole tree."""
    leaders: dict[str, str] = {}
    seen: set[str] = set()
    for name, duties in orders.nodes.items():
        is_placed = duties.parent is None if name == root else duties.parent in seen
        if not is_placed:
            raise InputError(f"plan {orders.version} does not put {name!r} in the tree of {root!r}")
        seen.add(name)
        for fault in _faults(name, orders.nodes, find, leaders):
            raise InputError(f"plan {orders.version} has {name!r} {fault}")


def _faults(
    node: str,
    nodes: dict[str, Duties],
    find: Find,
    leaders: dict[str, str],
) -> Iterator[str]:
    duties = nodes[node]
    collections = {}
    for name in (*duties.hold, *duties.lead, *duties.fetch):
        if (collection := find(name)) is None:
            yield f"use {name!r}, which is not a collection"
        else:
            collections[name] = collection
    for name in duties.lead:
        if not collections[name].strong:
            yield f"lead {name!r}, which is not strong"
        if leaders.setdefault(name, node) != node:
            yield f"lead {name!r}, which {leaders[name]!r} leads too"
        if duties.parent is not None and collections[name].led_by_root:
            yield f"lead {name!r}, which `ack: cloud` keeps at the root"
        if duties.parent is not None and name not in duties.hold:
            yield f"lead {name!r} without a replica"
    for name, hops in (*duties.calls.items(), *duties.fetch.items()):
        if hops and not _is_path((node, *hops), nodes):
            yield f"reach {name!r} by {list(hops)}, which is not a path in the tree"


def _is_path(path: Hops, nodes: dict[str, Duties]) -> bool:
    if len(set(path)) < len(path) or not all(name in nodes for name in path):
        return False
    return all(nodes[a].parent == b or nodes[b].parent == a for a, b in pairwise(path))
