"""How one agent is set up. `python -m agent FILE` runs one from this, as JSON."""

import re
from ipaddress import ip_address
from pathlib import Path
from typing import Annotated, Literal
from urllib.parse import urlsplit

import msgspec
from msgspec import Meta, Struct

from agent.tokens import Secrets
from agent.unicode import as_utf8
from leafward.errors import InputError

Amount = Annotated[float, Meta(ge=0, le=1e300)]
Rate = Annotated[float, Meta(gt=0, le=1e300)]
Shaping = Literal["userspace", "netem", "none"]
REFUSED = "cannot deploy the application"
"""How a root's last words begin, if it will not start with its `application_file`."""


class Tls(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    certificate_file: str | None = None
    key_file: str | None = None
    authority_file: str | None = None
    """What the parent's certificate is checked against, in place of the system's authorities."""


class AgentConfig(
    Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True
):
    name: Annotated[str, Meta(min_length=1)]
    data_dir: str
    secrets_file: str
    """See `agent.tokens`."""
    host: str = "127.0.0.1"
    port: Annotated[int, Meta(ge=0, le=65535)] = 8700
    parent_url: str | None = None
    """None at the root."""
    parent: str | None = None
    """The parent's name. Left out, it is whatever the agent at `parent_url` is called."""
    latency_ms: Amount | None = None
    """Of the link to the parent. Left out, the link is measured."""
    bandwidth_mbps: Rate | None = None
    storage_mb: Amount | None = None
    speed: Rate = 1.0
    cores: Annotated[int, Meta(ge=1, le=2**63 - 1)] | None = None
    shaping: Shaping = "none"
    """What makes this node's links as slow as their figures: the agent, tc, or the real world."""
    cut: bool = False
    """Start with the link to the parent cut, so that a fault can outlast a restart."""
    application_file: str | None = None
    """At the root: a msgpack `Application`, deployed at start unless it was the last time too."""
    allowed_origins: tuple[str, ...] = ()
    allow_anonymous: bool = False
    """Listen beyond loopback with no client token: for a port that something else guards."""
    published_on_loopback: bool = False
    """In a container: its port is on its machine's loopback, whatever `host` is."""
    tls: Tls = Tls()
    log_format: Literal["text", "json"] = "text"


def read(path: Path) -> AgentConfig:
    try:
        return msgspec.json.decode(as_utf8(path.read_bytes()), type=AgentConfig)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error
    except ValueError as error:
        raise InputError(f"{path} is not an agent's configuration: {error}") from error


def check(config: AgentConfig, secrets: Secrets) -> None:
    """Raises InputError for settings that do not go together."""
    if re.search(r"[\x00-\x1f\ud800-\udfff]", config.name):
        raise InputError(f"a node's name is one line of Unicode text, not {config.name!r}")
    if not (is_loopback(config.host) or secrets.client or config.allow_anonymous):
        raise InputError(
            f"will not listen on {config.host!r}, beyond loopback, with no client token: "
            "set one, or allow anonymous clients if something else guards the port"
        )
    if config.parent_url is None:
        if config.parent is not None:
            raise InputError(f"node {config.name!r} has a parent, and so needs its URL")
        return
    if not is_address(config.parent_url):
        raise InputError("the parent's URL must be of the form http://HOST:PORT, or https://")
    if secrets.parent_link is None:
        raise InputError(f"node {config.name!r} needs the token for the link to its parent")
    if config.application_file is not None:
        raise InputError("only the root is given the application: it travels down the links")


def is_address(url: str) -> bool:
    """Whether an agent could be at this URL."""
    try:
        parts = urlsplit(url)
        plain = not ("@" in parts.netloc or parts.query or parts.fragment) and parts.port != 0
    except ValueError:
        return False
    return plain and parts.scheme in ("http", "https") and bool(parts.hostname)


def is_loopback(host: str) -> bool:
    try:
        return ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
