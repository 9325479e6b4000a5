"""A running tree, as the load generator sees it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from ssl import SSLContext
from typing import Self

from msgspec.structs import replace

from deploy.operate.admin.client import Admin
from deploy.operate.backends.choose import backend_of
from deploy.operate.record import Shaping
from deploy.operate.state.folder import StateFolder
from leafward.model import Fault, Scenario


@dataclass(frozen=True, kw_only=True)
class Target:
    scenario: Scenario
    urls: dict[str, str]
    """By node."""
    on: str
    shaping: Shaping
    policy: str
    inject: Callable[[Fault], None]
    admin_token: str = field(repr=False)
    client_token: str | None = field(default=None, repr=False)
    tls: SSLContext | None = None
    warnings: tuple[str, ...] = ()
    """What the back end found amiss when it started the tree."""

    @classmethod
    def open(cls, state_dir: Path) -> Self:
        """The tree that is up in a state folder."""
        state = StateFolder(state_dir)
        deployment = state.running()
        admin = Admin(deployment, state.secrets(deployment.root))
        shaped = deployment.options.shaped
        return cls(
            scenario=state.scenario() if shaped else _without_delays(state.scenario()),
            urls=admin.urls,
            on=deployment.on,
            shaping=deployment.shaping if shaped else "none",
            policy=deployment.options.policy,
            # Made only for a fault: inside a container there is no Docker engine to talk to.
            inject=lambda fault: backend_of(state_dir).inject(fault),
            admin_token=admin.secrets.admin,
            client_token=admin.secrets.client,
            tls=admin.tls if admin.urls[admin.root].startswith("https:") else None,
            warnings=tuple(deployment.warnings),
        )


def _without_delays(scenario: Scenario) -> Scenario:
    """A call's floor must not count a latency that its links do not have."""
    return replace(scenario, nodes=tuple(replace(node, latency_ms=0.0) for node in scenario.nodes))
