"""What a tree holds at the end, on any back end."""

from collections.abc import Callable, Iterable
from typing import Any

from deploy.verify.history import History
from deploy.verify.scenario import BOOKS, COLLECTIONS
from leafward.values import unpack

States = dict[str, dict[str, Any]]
"""Each node's `/admin/state`."""


def agrees(history: History, states: States) -> bool:
    """Whether every node is in the tree, and every replica has the root's writes and no others."""
    if len(states) < len(history.nodes):
        return False
    root = states[history.nodes[0].name]["replicas"]
    led = [name for each in states.values() for name, r in each["replicas"].items() if r["leader"]]
    return set(led) == set(BOOKS) and all(
        all(link["up"] for link in state["links"].values())
        and not state["outbox"]["entries"]
        and all(
            replica["in_sync"] and replica["vector"] == root[name]["vector"]
            for name, replica in state["replicas"].items()
        )
        for state in states.values()
    )


def record(
    history: History,
    states: States,
    contents: Callable[[str, str], dict[str, bytes] | None],
    set_aside: Iterable[dict[str, Any]],
) -> None:
    for name in COLLECTIONS:
        holders = {node: s["replicas"][name] for node, s in states.items() if name in s["replicas"]}
        history.leaders[name] = [node for node, replica in holders.items() if replica["leader"]]
        history.replicas[name] = {
            node: {key: unpack(value) for key, value in packed.items()}
            for node in holders
            if (packed := contents(node, name)) is not None
        }
    for write in set_aside:
        bookings = (value for value in write["assign"].values() if isinstance(value, dict))
        history.set_aside.update(booking["id"] for booking in bookings)
