"""What a tree holds at the end, on any back end."""

from collections.abc import Callable, Iterable
from itertools import chain
from typing import Any

from deploy.experiment.verify.history import History
from deploy.experiment.verify.scenario import BOOKS, COLLECTIONS, ROAMING
from leafward.values import unpack

States = dict[str, dict[str, Any]]
"""Each node's `/admin/state`."""


def agrees(history: History, states: States) -> bool:
    """Whether every node is in the tree, and every replica has the root's writes and no others."""
    if len(states) < len(history.nodes) - len(history.gone):
        return False
    root = states[history.nodes[0].name]["replicas"]
    led = [name for each in states.values() for name, r in each["replicas"].items() if r["leader"]]
    return set(led) == {*BOOKS, *ROAMING} and all(
        all(link["up"] for peer, link in state["links"].items() if peer not in history.gone)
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
    set_aside: Callable[[str], Iterable[dict[str, Any]]],
) -> None:
    for name in COLLECTIONS:
        holders = {node: s["replicas"][name] for node, s in states.items() if name in s["replicas"]}
        history.leaders[name] = [node for node, replica in holders.items() if replica["leader"]]
        history.replicas[name] = {
            node: {key: unpack(value) for key, value in packed.items()}
            for node in holders
            if (packed := contents(node, name)) is not None
        }
    for write in chain(*map(set_aside, ROAMING)):
        bookings = (value for value in write["assign"].values() if isinstance(value, dict))
        history.set_aside.update(booking["id"] for booking in bookings)
