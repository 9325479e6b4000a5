"""Keeping a container's tc rules in step with its neighbours, which come and go."""

import itertools
import os
import socket
import sys
import time
from ipaddress import IPv4Address
from pathlib import Path
from typing import NoReturn

import msgspec

from deploy.operate.containers.spec import LINK_FAULTS, LinkFaults
from deploy.operate.machine import netem

_TICK_S = 0.2
_TICKS_PER_LOOKUP = 5


def shape(links: dict[str, netem.Shape]) -> None:
    """Shape the links now, and leave a process behind that stays root to keep them so."""
    shaper = netem.Shaper(netem.routed_devices(), links)
    shaper.install()
    _reshape(shaper)
    _locate(shaper, links)
    if links and os.fork() == 0:
        _watch(shaper, links)


def faults() -> LinkFaults:
    try:
        return msgspec.json.decode(Path(LINK_FAULTS).read_bytes(), type=LinkFaults)
    except (FileNotFoundError, msgspec.DecodeError):
        # There were none, or the file is half written and will be read again within a tick.
        return LinkFaults()


def _watch(shaper: netem.Shaper, links: dict[str, netem.Shape]) -> NoReturn:
    agent = os.getppid()
    for tick in itertools.count(1):
        time.sleep(_TICK_S)
        if os.getppid() != agent:
            break
        try:
            _reshape(shaper)
            if tick % _TICKS_PER_LOOKUP == 0:
                _locate(shaper, links)
        except netem.TcError as error:
            print(f"warning: a link is not shaped as it should be: {error}", file=sys.stderr)
    os._exit(0)


def _reshape(shaper: netem.Shaper) -> None:
    for host, changed in faults().shapes.items():
        shaper.reshape(host, changed)


def _locate(shaper: netem.Shaper, links: dict[str, netem.Shape]) -> None:
    for host in links:
        try:
            shaper.locate(host, IPv4Address(socket.gethostbyname(host)))
        except socket.gaierror as error:
            # A neighbour that is gone may leave its address to a client. A name server that is
            # slow to answer says nothing about the neighbour.
            if error.errno != socket.EAI_AGAIN:
                shaper.locate(host, None)
