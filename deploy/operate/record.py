"""The record that is kept of a tree: what was asked for, and where its members are."""

from typing import Literal

from msgspec import Struct

from agent.config import Tls
from deploy.operate.defaults import DEFAULT_POLICY, DEFAULT_REPLAN_EVERY_S
from leafward.model import CONTROLLER

Shaping = Literal["netem", "userspace", "simulated", "none"]

EXPORTED = "exported"
"""What an export's state folder has in place of a back end's name."""


class Options(Struct, frozen=True, kw_only=True):
    """What `up` and `run` take beside the scenario."""

    policy: str = DEFAULT_POLICY
    """As the user named it: a policy, a planner or `module:Class`."""
    replan_every_s: float = DEFAULT_REPLAN_EVERY_S
    time_limit_s: float | None = None
    shaped: bool = True
    host: str = "127.0.0.1"
    base_port: int | None = None
    """The root's port, with the others after it. Left out, free ones are found."""
    require_client_token: bool = False
    allowed_origins: tuple[str, ...] = ()
    tls: Tls = Tls()
    json_logs: bool = False


class Member(Struct, kw_only=True, omit_defaults=True):
    """One agent, or the controller."""

    url: str = ""
    """Works from the host."""
    pid: int | None = None
    started: float | None = None
    """When the process began, so that a reused pid is never mistaken for it."""
    container: str | None = None


Members = dict[str, Member]


class Deployment(Struct, kw_only=True):
    """A tree that was brought up. The state folder keeps this between commands."""

    on: str
    shaping: Shaping
    options: Options
    root: str
    nodes: dict[str, Member]
    controller: Member | None = None
    warnings: tuple[str, ...] = ()
    """What start-up found amiss, such as a link whose round trip is off. Results repeat them."""
    stopped: bool = False
    """After `down` the record stays, so that `up` can give each node its old port."""

    def members(self) -> Members:
        """By name, with the controller last."""
        return self.nodes | ({CONTROLLER: self.controller} if self.controller else {})

    def mark_stopped(self) -> None:
        for member in self.members().values():
            member.pid = member.started = member.container = None
        self.stopped = True
