"""A port on the host for each node."""

import errno
import random
import socket
from collections.abc import Collection, Sequence
from urllib.parse import urlsplit

from deploy.operate.record import Deployment, Options
from leafward.errors import InputError, LeafwardError

# Below the range that systems give to outgoing connections, one of which could otherwise take a
# port while its node is down.
_RANGE = range(10_000, 32_768)
_ANY_ADDRESS = {"0.0.0.0": "127.0.0.1", "::": "::1"}


def assign(nodes: Sequence[str], options: Options, last: Deployment | None) -> dict[str, int]:
    """From `base_port` on, if it is set. Otherwise a node keeps its last port if that is free."""
    if options.base_port is not None:
        return _from_base(nodes, options.host, options.base_port)
    before = {name: port_of(member.url) for name, member in last.nodes.items()} if last else {}
    ports = {n: before[n] for n in nodes if n in before and is_free(options.host, before[n])}
    # A random start keeps two trees apart, even if they come up at the same moment.
    start = random.SystemRandom().randrange(len(_RANGE))
    candidates = (*_RANGE[start:], *_RANGE[:start])
    taken = set(ports.values())
    free = (port for port in candidates if port not in taken and is_free(options.host, port))
    ports.update(zip([name for name in nodes if name not in ports], free, strict=False))
    if len(ports) < len(nodes):
        raise LeafwardError(f"{options.host} has no {len(nodes)} free ports: try --on sim")
    return ports


def url_of(port: int, options: Options) -> str:
    """Where this machine reaches a node that listens on `port`."""
    host = _ANY_ADDRESS.get(options.host, options.host)
    scheme = "https" if options.tls.certificate_file else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def port_of(url: str) -> int:
    return urlsplit(url).port or 0


def is_free(host: str, port: int) -> bool:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        socket.create_server((host, port), family=family).close()
    except (OSError, UnicodeError, TypeError) as error:
        if getattr(error, "errno", None) == errno.EADDRINUSE:
            return False
        raise InputError(f"cannot listen on {host!r}, port {port}: {error}") from error
    return True


def in_a_row(nodes: Collection[str], base: int) -> dict[str, int]:
    if base + len(nodes) > 65_536:
        raise InputError(f"{len(nodes)} ports do not fit from {base} on: lower --base-port")
    return {name: base + index for index, name in enumerate(nodes)}


def _from_base(nodes: Sequence[str], host: str, base: int) -> dict[str, int]:
    ports = in_a_row(nodes, base)
    for name, port in ports.items():
        if not is_free(host, port):
            raise LeafwardError(
                f"port {port}, which {name} needs, is taken: choose another --base-port, "
                "or leave it out to have free ports found"
            )
    return ports
