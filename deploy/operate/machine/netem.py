"""Slowing the packets that go to a node's neighbours, with tc.

Each neighbour gets an HTB class with a netem leaf, and a u32 filter on its address. Both ends of a
link do this, which shapes both directions. What matches no filter, such as a reply to a client,
leaves at once. Only numbers, addresses and device names ever reach tc.
"""

import subprocess
from collections.abc import Iterable, Sequence
from ipaddress import IPv4Address
from math import ceil
from pathlib import Path

from msgspec import Struct

from leafward.errors import LeafwardError

_UNLIMITED_MBPS = 100_000
_PACKET_BITS = 1500 * 8
_QUEUE_PACKETS = 1000
_USUAL_BUFFER_BYTES = 4 * 2**20
_MOST_BUFFER_BYTES = 256 * 2**20


class Shape(Struct, frozen=True, kw_only=True, omit_defaults=True, forbid_unknown_fields=True):
    """One direction of a link."""

    latency_ms: float = 0.0
    bandwidth_mbps: float | None = None
    jitter_ms: float = 0.0
    loss_percent: float = 0.0

    @property
    def rate_bits(self) -> int:
        return max(8, round(min(self.bandwidth_mbps or _UNLIMITED_MBPS, _UNLIMITED_MBPS) * 1e6))

    @property
    def limit(self) -> int:
        """netem counts the packets in flight against its limit, so a queue comes on top of them."""
        in_flight = self.rate_bits * (self.latency_ms + self.jitter_ms) / 1000 / _PACKET_BITS
        return ceil(in_flight) + _QUEUE_PACKETS


class TcError(LeafwardError):
    """tc is missing, or it or the kernel refused a command."""


class Shaper:
    """The queues of this network namespace: one for each neighbour, on each device."""

    def __init__(self, devices: Sequence[str], shapes: dict[str, Shape]) -> None:
        self._devices = devices
        # A number serves as class, leaf handle and filter priority. 1 is the root's handle.
        self._numbers = {neighbour: number for number, neighbour in enumerate(shapes, start=2)}
        self._shapes = dict(shapes)
        self._addresses: dict[str, IPv4Address | None] = dict.fromkeys(shapes)

    def install(self) -> None:
        """Make the queues. No packet enters one until `locate` gives it an address."""
        self.remove()
        commands = ["qdisc add dev {device} root handle 1: htb"]
        for neighbour, number in self._numbers.items():
            commands += [_branch(number), _leaf(number, self._shapes[neighbour])]
        self._run(commands)

    def remove(self) -> None:
        for device in self._devices:
            _tc([f"qdisc del dev {device} root"], check=False)

    def reshape(self, neighbour: str, shape: Shape) -> None:
        if shape != self._shapes[neighbour]:
            self._run([_leaf(self._numbers[neighbour], shape)])
            self._shapes[neighbour] = shape

    def locate(self, neighbour: str, address: IPv4Address | None) -> None:
        """Shape what goes to `address`, and no longer what goes to the neighbour's last one."""
        if address == self._addresses[neighbour]:
            return
        number = self._numbers[neighbour]
        place = f"dev {{device}} parent 1: protocol ip pref {number}"
        if self._addresses[neighbour] is not None:
            self._run([f"filter del {place}"])
            self._addresses[neighbour] = None
        if address is not None:
            self._run([f"filter add {place} u32 match ip dst {address}/32 flowid 1:{number:x}"])
            self._addresses[neighbour] = address

    def _run(self, commands: Sequence[str]) -> None:
        _tc(command.format(device=device) for device in self._devices for command in commands)


def tcp_settings(shapes: Iterable[Shape]) -> dict[str, str]:
    """The sysctls with which one connection can fill the hardest of these links."""
    # Else a link that has been idle takes many round trips to reach its rate again.
    settings = {"net.ipv4.tcp_slow_start_after_idle": "0"}
    window = max((shape.rate_bits / 8 * 2 * shape.latency_ms / 1000 for shape in shapes), default=0)
    # The kernel may spend half of a buffer on bookkeeping, and to recover a loss takes two windows.
    if (ceiling := min(ceil(4 * window), _MOST_BUFFER_BYTES)) > _USUAL_BUFFER_BYTES:
        settings["net.ipv4.tcp_rmem"] = f"4096 131072 {ceiling}"
        settings["net.ipv4.tcp_wmem"] = f"4096 16384 {ceiling}"
    return settings


def routed_devices() -> list[str]:
    """The devices that a neighbour could be behind. Under Swarm a container has several."""
    routes = Path("/proc/net/route").read_text().splitlines()[1:]
    return sorted({route.split()[0] for route in routes})


def obstacle() -> str | None:
    """Why links cannot be shaped here, if they cannot. It tries on the loopback device."""
    trial = Shaper(["lo"], {"trial": Shape()})
    try:
        try:
            trial.install()
            trial.locate("trial", IPv4Address("127.0.0.1"))
        finally:
            trial.remove()
    except TcError as error:
        return str(error)
    return None


def _branch(number: int) -> str:
    # HTB only sorts the packets. netem sets the rate: it allows no burst, and with a rate it
    # keeps packets in order under jitter.
    return (
        f"class add dev {{device}} parent 1: classid 1:{number:x} "
        f"htb rate {_UNLIMITED_MBPS}mbit burst 16m cburst 16m quantum 65536"
    )


def _leaf(number: int, shape: Shape) -> str:
    # Every figure is given every time: a change resets some that it leaves out and keeps others.
    return (
        f"qdisc replace dev {{device}} parent 1:{number:x} handle {number:x}: netem "
        f"limit {shape.limit} delay {shape.latency_ms:.3f}ms {shape.jitter_ms:.3f}ms "
        f"loss {shape.loss_percent:.4f}% rate {shape.rate_bits}bit"
    )


def _tc(commands: Iterable[str], *, check: bool = True) -> None:
    script = "".join(f"{command}\n" for command in commands)
    try:
        done = subprocess.run(["tc", "-batch", "-"], input=script, capture_output=True, text=True)
    except OSError as error:
        raise TcError(f"tc cannot be run: {error.strerror}") from error
    if check and done.returncode:
        raise TcError("tc: " + done.stderr.partition("\n")[0].removeprefix("Error: ").rstrip("."))
