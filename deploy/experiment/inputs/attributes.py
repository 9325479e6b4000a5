"""What a file says of each site and link: the columns' roles, and the reading of their figures."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import networkx as nx

from deploy.experiment.inputs.columns import PLACE_ROLES, Role, words_of
from deploy.experiment.inputs.names import printable
from deploy.experiment.inputs.network import Link, Network, Site
from deploy.experiment.inputs.table import Row, Table
from deploy.experiment.inputs.units import (
    KILOMETRES,
    MEGABITS_A_SECOND,
    MEGABYTES,
    MILLISECONDS,
    Unit,
    hides_bytes,
)
from leafward.errors import InputError
from leafward.scenario.mistakes import listed

SITE_ROLES = {
    "name": Role("name label sitename nodename hostname stopname stationname"),
    **PLACE_ROLES,
    "storage_mb": Role("storage", with_unit="storage", unless="used", units=MEGABYTES),
    "speed": Role("speed", units={"x": Unit("multiples of a fog's", 1.0)}),
}
_NO_FIGURE = (
    "max maximum std stdev stddev sd dev mdev var variance jitter loss lost count used id type "
    "class label unit units cost limit budget requirement constraint threshold sensitivity"
)
"""Words of a heading that is about a latency or a bandwidth, but does not give the link's."""
LINK_ROLES = {
    "latency_ms": Role(
        "latency delay linkdelay owd rtt ping roundtrip roundtriptime",
        "latency delay rtt ping",
        unless=f"{_NO_FIGURE} processing queue queuing queueing compute cpu disk",
        with_unit="round",
        units=MILLISECONDS,
    ),
    "bandwidth_mbps": Role(
        "bandwidth bw linkspeedraw",
        "bandwidth bw",
        unless=f"{_NO_FIGURE} memory mem price utilization utilisation hz khz mhz ghz",
        with_unit="capacity speed throughput rate datarate bitrate",
        units=MEGABITS_A_SECOND,
    ),
    "distance_km": Role(
        "distancekm lengthkm distkm", with_unit="distance length dist", units=KILOMETRES
    ),
}
UNREACHED = frozenset(("inf", "+inf", "infinity", "∞", "*", "timeout", "unreachable"))
_ROUND_TRIP = re.compile(r"\b(?:s?rtts?|rtd|pings?|round ?trips?|two way)(?:ms|us)?\b")
_ONE_WAY = re.compile(r"\b(?:one ?way|owd|half|rtt 2)\b")


@dataclass(frozen=True)
class Reading:
    """What the user has said about how to read a file."""

    roles: Mapping[str, Role]
    choices: Mapping[str, str]
    round_trip: bool | None = None
    """Whether latencies are round trips. Left out, their heading says."""

    def of(self, names: Iterable[str]) -> dict[str, Role]:
        return {name: self.roles[name] for name in names}

    def is_round_trip(self, heading: str) -> bool:
        if self.round_trip is not None:
            return self.round_trip
        words = " ".join(words_of(heading))
        return bool(_ROUND_TRIP.search(words)) and not _ONE_WAY.search(words)


def read_site(table: Table, row: Row, name: str) -> Site:
    return Site(
        printable(name) or "site",
        table.position(row),
        _figure(table, row, "storage_mb"),
        _figure(table, row, "speed") or None,
    )


class LinkReader:
    def __init__(self, table: Table, reading: Reading) -> None:
        self._table = table
        _check_options(table, reading)
        has_latency = "latency_ms" in table.columns
        is_halved = has_latency and reading.is_round_trip(table.heading("latency_ms"))
        self._share = 0.5 if is_halved else 1.0

    def read(self, row: Row, ends: tuple[str, str], *, is_directed: bool = False) -> Link:
        latency_ms = _figure(self._table, row, "latency_ms")
        return Link(
            ends,
            None if latency_ms is None else latency_ms * self._share,
            _figure(self._table, row, "bandwidth_mbps") or None,
            _figure(self._table, row, "distance_km"),
            is_directed,
        )

    def add_all(self, network: Network, links: Iterable[tuple[Row, tuple[str, str], bool]]) -> None:
        """Of a graph, which can do without the links that measuring tools mark as failed."""
        table, failed = self._table, []
        for row, ends, is_directed in links:
            if table.text(row, "latency_ms").lower() in UNREACHED or (
                (table.number(row, "latency_ms") or 0) < 0
            ):
                names = " to ".join(network.sites[end].name for end in ends)
                failed.append(f"{names} ({table.counted} {row.line})")
            else:
                network.links.append(self.read(row, ends, is_directed=is_directed))
        if failed:
            network.notes.append(
                f"Links left out, as their latency is negative or infinite: {listed(failed, 12)}."
            )
        _drop_unmeasured(network)


def note_columns(network: Network, reading: Reading, *tables: Table) -> None:
    """Say how the tables were read, ahead of all other notes. The last is that of the links."""
    links, notes = tables[-1], []
    if read := ", ".join(filter(None, (table.describe() for table in tables))):
        notes.append(f"Read {read}.")
    if ignored := ", ".join(filter(None, (t.listed(t.ignored()) for t in tables))):
        notes.append(f"Ignored {ignored}.")
    if "latency_ms" in links.columns:
        notes.append(trip_note(reading, links.heading("latency_ms")))
    elif numeric := list(filter(links.is_numeric, links.ignored())):
        notes.append(
            f"These hold numbers, and are unused: {links.listed(numeric)}. If one is the "
            "latency, give --column latency_ms=HEADING."
        )
    network.notes[:0] = notes


def trip_note(reading: Reading, heading: str) -> str:
    if reading.is_round_trip(heading):
        return "Latencies are taken as round trips, and halved. If they are not, give --one-way."
    return "Latencies are taken as one way. If they are round trips, give --round-trip."


def _check_options(table: Table, reading: Reading) -> None:
    """Refuse an option that would have no effect, and the lack of one that is needed."""
    for role, named in reading.roles.items():
        if named.unit and role in table.roles and role not in table.columns:
            raise InputError(
                f"{table.source}: --unit is given for {role}, which no column gives. Name it "
                f"with --column {role}=HEADING."
            )
    if reading.round_trip and "latency_ms" not in table.columns:
        raise InputError(
            f"{table.source}: --round-trip is about latencies, which no column gives. Name it "
            "with --column latency_ms=HEADING."
        )
    role = "bandwidth_mbps"
    if role in table.columns and not table.roles[role].unit and hides_bytes(table.heading(role)):
        raise InputError(
            f"{table.source}: {table.heading(role)!r} may be in bits or in bytes. Say which, "
            f"as in --unit {role}=Mbit/s or --unit {role}=MB/s."
        )


def _figure(table: Table, row: Row, role: str) -> float | None:
    if (
        table.text(row, role).lower() in ("inf", "+inf", "infinity", "unlimited")
        and role != "latency_ms"
    ):
        return None
    figure = table.number(row, role)
    if figure is not None and not 0 <= figure < 1e15:
        raise table.error(row, role, "is out of range. Give 0 or more, or leave the cell empty.")
    return None if figure is None else round(figure, 9)


def _drop_unmeasured(network: Network) -> None:
    """A guess of 1 ms must not beat the measured links, so it is kept only where they fail."""
    measured = [link for link in network.links if link.latency_ms is not None]
    parts: nx.utils.UnionFind[str] = nx.utils.UnionFind()
    for link in measured:
        parts.union(*link.ends)
    kept = [
        link
        for link in network.links
        if link.latency_ms is not None
        or link.distance_km is not None
        or parts[link.ends[0]] != parts[link.ends[1]]
    ]
    if dropped := len(network.links) - len(kept):
        network.notes.append(f"Links left out, as they have no latency and others do: {dropped:,}.")
    network.links = kept
