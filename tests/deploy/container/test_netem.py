"""The entry point on a tree of network namespaces, each standing in for a container.

The figures are coarse, so that they stand out on a slow or emulated processor.
"""

import ctypes
import os
import socket
import struct
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from pathlib import Path
from statistics import median

import msgspec
import pytest

from agent.config import AgentConfig
from deploy.operate.containers.spec import (
    AGENT_CONFIG,
    LINK_FAULTS,
    USER_ID,
    VARIABLE,
    LinkFaults,
    Spec,
)
from deploy.operate.machine.netem import Shape
from leafward.model import Node

pytestmark = [pytest.mark.netem, pytest.mark.timeout(600)]

NODES = (
    Node("cloud"),
    Node("fog", "cloud", latency_ms=80, bandwidth_mbps=1),
    Node("edge", "fog", latency_ms=50, bandwidth_mbps=0.5),
)
LINKS = [pytest.param(node, id=node.name) for node in NODES[1:]]
SLACK_MS = 15
PAYLOAD = 1400
CLONE_NEWNET = 0x40000000
SO_TIMESTAMP, SO_SNDBUFFORCE, SO_RCVBUFFORCE = 29, 32, 33
# What Docker does for a container: its own /run and /data, and a name for each neighbour.
CONTAINER = """
mount --bind "$1" /etc/hosts && mount --bind "$2" /etc/nsswitch.conf && mount --bind "$3" /run
shift 3 && exec "$@"
"""


def ip(*arguments):
    subprocess.run(["ip", *arguments], check=True)


class Network:
    """Namespaces on one bridge, which has a namespace of its own."""

    def __init__(self, home, cleanup):
        self.home, self.cleanup = home, cleanup
        self.addresses, self.entries = {}, {}
        (home / "nsswitch.conf").write_text("hosts: files\n")
        (home / "hosts").touch()
        switch = self._add_namespace("switch")
        ip("-n", switch, "link", "add", "bridge", "up", "type", "bridge")
        for number, name in enumerate(["client", *(node.name for node in NODES)], start=1):
            inside = self._add_namespace(name)
            peer = ["peer", "eth0", "netns", inside]
            ip("-n", switch, "link", "add", name, "up", "master", "bridge", "type", "veth", *peer)
            ip("-n", inside, "link", "set", "eth0", "up")
            self.readdress(name, f"192.0.2.{number}")

    def readdress(self, name, address):
        ip("-n", self._namespace(name), "address", "flush", "dev", "eth0")
        ip("-n", self._namespace(name), "address", "add", f"{address}/24", "dev", "eth0")
        self.addresses[name] = address

    def forget_hardware_addresses(self, name):
        """Docker sees to this when it gives an address to another container."""
        ip("-n", self._namespace(name), "neighbour", "flush", "all")

    def announce(self, *names):
        (self.home / "hosts").write_text("".join(f"{self.addresses[n]} {n}\n" for n in names))

    def start(self, name):
        """The entry point, with a command that shows who it runs as in place of the agent."""
        run = self.home / name
        (run / "data").mkdir(parents=True)
        agent = AgentConfig(name=name, data_dir=str(run / "data"), secrets_file="", shaping="netem")
        links = {
            link.parent if link.name == name else link.name: Shape(
                latency_ms=link.latency_ms, bandwidth_mbps=link.bandwidth_mbps
            )
            for link in NODES[1:]
            if name in (link.name, link.parent)
        }
        spec = Spec(agent=agent, links=links)
        mounts = [self.home / "hosts", self.home / "nsswitch.conf", run]
        command = ["ip", "netns", "exec", self._namespace(name), "sh", "-ec", CONTAINER]
        command += ["sh", *mounts, sys.executable, "-m", "deploy.container"]
        command += ["sh", "-c", "id -u && exec sleep 600"]
        entry = subprocess.Popen(
            command, env=os.environ | {VARIABLE: spec.encode()}, stdout=subprocess.PIPE
        )
        self.cleanup.enter_context(entry)
        self.cleanup.callback(entry.kill)
        self.entries[name] = entry

    def file(self, name, path):
        return self.home / name / path.relative_to("/run")

    def tc(self, name, *arguments):
        return subprocess.check_output(["tc", "-n", self._namespace(name), *arguments], text=True)

    @contextmanager
    def connection(self, start, end):
        with self._socket(end) as listener, self._socket(start) as near:
            listener.bind((self.addresses[end], 0))
            listener.listen()
            near.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            near.connect(listener.getsockname())
            with listener.accept()[0] as far:
                far.settimeout(60)
                yield near, far

    def one_way_ms(self, start, end):
        """The least of several: noise only adds."""
        with self.connection(start, end) as (near, far):
            samples = []
            for _ in range(6):
                began = time.perf_counter()
                near.send(b".")
                far.recv(1)
                samples.append((time.perf_counter() - began) * 1000)
            return min(samples)

    def rate_mbps(self, start, end, packets):
        """Of a burst of datagrams, by the kernel's clock. TCP would add its own slow start."""
        with (
            self._socket(start, socket.SOCK_DGRAM) as near,
            self._socket(end, socket.SOCK_DGRAM) as far,
        ):
            near.setsockopt(socket.SOL_SOCKET, SO_SNDBUFFORCE, 2**24)
            far.setsockopt(socket.SOL_SOCKET, SO_RCVBUFFORCE, 2**24)
            far.setsockopt(socket.SOL_SOCKET, SO_TIMESTAMP, 1)
            far.bind((self.addresses[end], 0))
            near.connect(far.getsockname())
            for _ in range(packets):
                near.send(bytes(PAYLOAD))
            times = [arrival_s(far) for _ in range(packets)]
        # The median gap, since a stalled processor delivers a few packets late and together.
        gaps = [later - sooner for sooner, later in zip(times, times[10:], strict=False)]
        return 10 * PAYLOAD * 8 / median(gaps) / 1e6

    def _socket(self, name, kind=socket.SOCK_STREAM):
        """A socket stays in the namespace of the thread that made it."""

        def make():
            with Path("/run/netns", self._namespace(name)).open("rb") as namespace:
                assert ctypes.CDLL(None).setns(namespace.fileno(), CLONE_NEWNET) == 0
            return socket.socket(type=kind)

        with ThreadPoolExecutor(1) as thread:
            made = thread.submit(make).result()
        made.settimeout(60)
        return made

    def _add_namespace(self, name):
        ip("netns", "add", self._namespace(name))
        self.cleanup.callback(ip, "netns", "delete", self._namespace(name))
        ip("-n", self._namespace(name), "link", "set", "lo", "up")
        return self._namespace(name)

    def _namespace(self, name):
        return f"leafward-{os.getpid()}-{name}"


def arrival_s(receiver):
    _, [(_, _, stamp)], _, _ = receiver.recvmsg(PAYLOAD, 64)
    seconds, microseconds = struct.unpack("ll", stamp)
    return seconds + microseconds / 1e6


def settles_at(network, start, end, latency_ms):
    deadline = time.monotonic() + 90
    while not latency_ms <= (measured := network.one_way_ms(start, end)) < latency_ms + SLACK_MS:
        assert time.monotonic() < deadline, f"{start} to {end}: {measured:.1f}, not {latency_ms} ms"
        time.sleep(0.5)


@pytest.fixture(scope="module")
def network(tmp_path_factory):
    """The edge gets its name only after all have started, as a late container would."""
    home = tmp_path_factory.mktemp("netem")
    with ExitStack() as cleanup:
        network = Network(home, cleanup)
        network.announce("cloud", "fog")
        for node in NODES:
            network.start(node.name)
        network.users = {name: int(e.stdout.readline()) for name, e in network.entries.items()}
        network.announce("cloud", "fog", "edge")
        settles_at(network, "fog", "edge", 50)
        yield network


def test_the_command_runs_without_root_and_is_told_of_netem(network):
    assert network.users == dict.fromkeys(["cloud", "fog", "edge"], USER_ID)
    for name in network.users:
        config = msgspec.json.decode(network.file(name, AGENT_CONFIG).read_bytes())
        assert config["shaping"] == "netem"


@pytest.mark.parametrize("link", LINKS)
def test_a_link_has_its_delay_in_both_directions(network, link):
    for ends in [(link.name, link.parent), (link.parent, link.name)]:
        assert link.latency_ms <= network.one_way_ms(*ends) < link.latency_ms + SLACK_MS


@pytest.mark.parametrize("link", LINKS)
def test_a_link_has_its_rate_in_both_directions(network, link):
    for ends in [(link.name, link.parent), (link.parent, link.name)]:
        assert 0.9 < network.rate_mbps(*ends, 100) / link.bandwidth_mbps < 1.05


@pytest.mark.parametrize("node", ["cloud", "fog", "edge"])
def test_client_traffic_is_not_shaped(network, node):
    for ends in [("client", node), (node, "client")]:
        assert network.one_way_ms(*ends) < SLACK_MS
        assert network.rate_mbps(*ends, 60) > 2


def test_a_neighbour_comes_back_at_another_address_and_a_client_takes_its_old_one(network):
    old = network.addresses["edge"]
    network.readdress("edge", "192.0.2.99")
    network.readdress("client", old)
    network.forget_hardware_addresses("fog")
    network.announce("cloud", "fog", "edge")
    settles_at(network, "fog", "edge", 50)
    assert network.one_way_ms("fog", "client") < SLACK_MS


def test_a_link_fault_changes_one_link_and_can_be_undone(network):
    def change(**figures):
        faults = LinkFaults(shapes={"edge": Shape(**figures)})
        network.file("fog", LINK_FAULTS).write_bytes(msgspec.json.encode(faults))

    def queues_once(wanted):
        deadline = time.monotonic() + 90
        while wanted not in (queues := network.tc("fog", "qdisc", "show", "dev", "eth0")):
            assert time.monotonic() < deadline, queues
            time.sleep(0.5)
        return queues

    change(latency_ms=120, jitter_ms=10, loss_percent=5, bandwidth_mbps=1)
    queues_once("delay 120ms  10ms loss 5% rate 1Mbit")
    change(latency_ms=20)
    assert "loss" not in queues_once("delay 20ms rate 100Gbit")
    settles_at(network, "fog", "edge", 20)
    assert network.rate_mbps("fog", "edge", 60) > 2
    assert network.one_way_ms("fog", "cloud") >= 80
    change(latency_ms=50, bandwidth_mbps=0.5)
    settles_at(network, "fog", "edge", 50)
