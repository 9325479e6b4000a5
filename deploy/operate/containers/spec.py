"""What a container is told, and where it keeps things."""

import re
from pathlib import PurePosixPath

import msgspec
from msgspec import Struct, field

from agent.config import AgentConfig
from deploy.operate.machine.netem import Shape

VARIABLE = "LEAFWARD_CONTAINER"
"""The environment variable that holds a `Spec`."""
PORT = 8700
USER_ID = 10001
DATA = PurePosixPath("/data")
MOUNTED = PurePosixPath("/run/secrets")
PRIVATE = PurePosixPath("/run/leafward")
"""The copies of mounted files that the unprivileged user can read."""
AGENT_CONFIG = PRIVATE / "agent.json"
LINK_FAULTS = PurePosixPath("/run/leafward-faults.json")


def part(name: str, number: int) -> str:
    """A file too large for one secret comes in parts, which are joined in the order listed."""
    return f"{name}.part{number}"


def whole(name: str) -> str:
    return name.partition(".part")[0]


class LinkFaults(Struct, kw_only=True, omit_defaults=True):
    """What `leafward fault` has done to a node's links. A restart of the container mends none."""

    cut: bool = False
    shapes: dict[str, Shape] = field(default_factory=dict)
    """These replace those of `Spec.links`."""


class Spec(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    agent: AgentConfig | None = None
    """Its `shaping: netem` becomes `userspace` where the kernel has no netem."""
    links: dict[str, Shape] = field(default_factory=dict)
    """By the host name of the neighbour at the other end."""
    files: dict[str, str] = field(default_factory=dict)
    """For each name under `PRIVATE`, the path to copy it from. See also `part`."""

    def encode(self) -> str:
        """JSON with no `$` or `{{`, which Compose, Kubernetes and Swarm would expand."""
        text = msgspec.json.encode(self).decode()
        return re.sub(r"\$|\{(?=\{)", lambda found: f"\\u{ord(found[0]):04x}", text)
