"""Why a dial is turned down, in sentences that say what mends it."""

from agent.core.messages import WIRE_VERSION
from agent.links import frames
from leafward.errors import InputError


class RefusedError(InputError):
    """`contested` says that another agent has, or may have, the link under this name."""

    def __init__(self, reason: str, *, contested: bool = False) -> None:
        super().__init__(reason)
        self.contested = contested


class NameInDoubtError(RefusedError):
    """It passes by itself if the other agent is gone."""


def at_child(status: int, their_wire: str | None, parent: str, node: str) -> RefusedError | None:
    """What the status of a failed dial means, if it is a refusal."""
    refuses = f"the parent at {parent} refuses node {node!r}"
    match status:
        case 401:
            return RefusedError(
                f"{refuses}: it does not accept this token for this name. "
                "Get one with `leafward token`, and start this node with it"
            )
        case 403:
            return RefusedError(
                f"{refuses}: it takes no child of this name. Give this node another --name"
            )
        case 426:
            return RefusedError(f"{refuses}: {other_wire('it', their_wire)}")
        case frames.NAME_IN_USE:
            return RefusedError(f"{refuses}: {name_in_use(node)}", contested=True)
        case frames.NAME_IN_DOUBT:
            return NameInDoubtError(
                f"{refuses} for now: an earlier link under that name has fallen silent. "
                "If its agent is gone, this passes within a few heartbeats",
                contested=True,
            )
    return None


def name_in_use(name: str) -> str:
    return (
        f"another agent has the link under the name {name!r}, and keeps it. "
        "Stop one of the two, or give it a name, a token and an empty disk of its own"
    )


def other_wire(who: str, version: str | None) -> str:
    """A parent of wire version 1 does not say its version."""
    number = int(version) if version and version.isdecimal() and len(version) < 9 else None
    speaks = "an older wire version" if number is None else f"wire version {number}"
    behind = "this node" if (number or 0) > WIRE_VERSION else "that node"
    return (
        f"{who} speaks {speaks}, and this node {WIRE_VERSION}, so upgrade Leafward at {behind}, "
        "going from the root down the tree. Unsent writes are kept meanwhile"
    )
