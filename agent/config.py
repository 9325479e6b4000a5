"""How one agent is set up. `python -m agent FILE` runs one from this, as JSON."""

from typing import Literal

from msgspec import Struct


class Tls(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    certificate_file: str | None = None
    key_file: str | None = None
    authority_file: str | None = None
    """What the parent's certificate is checked against, in place of the system's authorities."""


class AgentConfig(
    Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
):
    name: str
    data_dir: str
    secrets_file: str
    """See `agent.tokens`."""
    host: str = "127.0.0.1"
    port: int = 8700
    parent_url: str | None = None
    """None at the root."""
    parent: str | None = None
    """The parent's name. Left out, it is whatever the agent at `parent_url` is called."""
    latency_ms: float | None = None
    """Of the link to the parent. Left out, the link is measured."""
    bandwidth_mbps: float | None = None
    storage_mb: float | None = None
    speed: float = 1.0
    shaping: Literal["userspace", "netem", "none"] = "none"
    """What makes this node's links as slow as their figures: the agent, tc, or the real world."""
    application_file: str | None = None
    """At the root: a msgpack `Application`, deployed at start unless it was the last time too."""
    allowed_origins: tuple[str, ...] = ()
    tls: Tls = Tls()
    log_format: Literal["text", "json"] = "text"
