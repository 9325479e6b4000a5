"""Whether the Docker host has room for a tree. Past these limits it fails in obscure ways."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from msgspec import Struct

from leafward.errors import LeafwardError
from leafward.model import MB

_BRIDGE_PORTS = 1023
_CONTAINER_MB = 30
# A node knows the host and its parent, and each of them knows the node.
_ARP_ENTRIES = 4
# What the rest of a desktop tends to use.
_SPARE_INOTIFY = 32
_ARP = "net.ipv4.neigh.default.gc_thresh3"
_INOTIFY = "fs.inotify.max_user_instances"


class Host(Struct, frozen=True, kw_only=True):
    """A limit is None where it cannot be seen from here."""

    memory_mb: float
    containers: int = 0
    """Those already running, which draw on the same limits."""
    arp_entries: int | None = None
    inotify_instances: int | None = None


def survey(info: Mapping[str, Any]) -> Host:
    """From `docker info`. Docker Desktop has a kernel of its own, whose limits are not ours."""
    ours = info["KernelVersion"] == platform.release()
    return Host(
        memory_mb=info["MemTotal"] / MB,
        containers=info["ContainersRunning"],
        arp_entries=_sysctl(_ARP) if ours else None,
        inotify_instances=_sysctl(_INOTIFY) if ours else None,
    )


def check(host: Host, containers: int) -> list[str]:
    """Raise if that many more containers cannot work, and return warnings if they might not."""
    total = host.containers + containers
    if containers > _BRIDGE_PORTS:
        raise LeafwardError(
            f"a Docker network holds at most {_BRIDGE_PORTS} containers, and this tree has "
            f"{containers}: use --on sim"
        )
    if containers * _CONTAINER_MB > host.memory_mb:
        raise LeafwardError(
            f"{containers} containers need at least {containers * _CONTAINER_MB} MB, and Docker "
            f"has {host.memory_mb:.0f} MB: give it more, or use --on local"
        )
    if host.arp_entries is not None and total * _ARP_ENTRIES > host.arp_entries:
        raise LeafwardError(_too_low(_ARP, host.arp_entries, total, 2 * total * _ARP_ENTRIES))
    if host.inotify_instances is not None and total + _SPARE_INOTIFY > host.inotify_instances:
        message = _too_low(_INOTIFY, host.inotify_instances, total, 2 * total + _SPARE_INOTIFY)
        if total > host.inotify_instances:
            raise LeafwardError(message)
        return [message]
    return []


def _too_low(setting: str, value: int, containers: int, enough: int) -> str:
    return (
        f"{setting} is {value}, which is low for {containers} containers: "
        f"raise it with `sudo sysctl -w {setting}={enough}`"
    )


def _sysctl(name: str) -> int | None:
    with suppress(OSError, ValueError):
        return int(Path("/proc/sys", *name.split(".")).read_text())
    return None
