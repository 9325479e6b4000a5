"""Sites and the links between them, as a file of any format describes them."""

import re
from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from deploy.experiment.inputs.columns import PLACE_ROLES, Role, words_of
from deploy.experiment.inputs.geography import Position
from deploy.experiment.inputs.names import printable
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
from leafward.model import CONTROLLER
from leafward.scenario.mistakes import listed, suggest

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


@dataclass
class Site:
    name: str
    position: Position | None = None
    storage_mb: float | None = None
    speed: float | None = None
    may_be_root: bool = True


@dataclass
class Link:
    ends: tuple[str, str]
    latency_ms: float | None = None
    bandwidth_mbps: float | None = None
    distance_km: float | None = None
    is_directed: bool = False
    """Its figures are those from its first end to its second, and another may give the way back."""


@dataclass
class Network:
    source: str
    sites: dict[str, Site] = field(default_factory=dict)
    """By the id that the file gives them."""
    links: list[Link] = field(default_factory=list)
    root: str | None = None
    tiered: bool = False
    """Whether links stand for whole paths between tiers, and not for single cables."""
    notes: list[str] = field(default_factory=list)
    left_out: list[str] = field(default_factory=list)

    def add(self, name: str, position: Position | None = None) -> str:
        """Add a site that the file does not have, under a name that is still free."""
        name = _free(name, {*self.sites, *(site.name for site in self.sites.values())})
        self.sites[name] = Site(name, position)
        return name

    def note_columns(self, reading: Reading, *tables: Table) -> None:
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
        self.notes[:0] = notes

    def leave_out(self, key: str, reason: str) -> None:
        self.left_out.append(f"{self.sites.pop(key).name}: {reason}")

    def find(self, wanted: str) -> str:
        """The id of the site that `--root` means."""
        names = {key: site.name for key, site in self.sites.items()}
        matches = (
            [key for key, name in names.items() if name == wanted]
            or [key for key in names if key == wanted]
            or [key for key, name in names.items() if name.casefold() == wanted.casefold()]
        )
        if len(matches) == 1:
            return matches[0]
        if matches:
            problem = f"several sites have that name. Give one of their ids: {listed(matches)}."
        else:
            problem = f"there is no such site. {suggest(wanted, names.values())}"
        raise InputError(f"{self.source}: --root {wanted}: {problem}")

    def make_names_unique(self) -> None:
        counts = Counter(site.name for site in self.sites.values())
        counts[CONTROLLER] += 1
        taken, renamed = set(counts), []
        for key, site in self.sites.items():
            if counts[site.name] > 1:
                site.name = _free(site.name if key == site.name else f"{site.name}-{key}", taken)
                taken.add(site.name)
                renamed.append(site.name)
        if renamed:
            self.notes.append(
                f"Names that were repeated or reserved became: {listed(renamed, 12)}."
            )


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
        self._share = 1.0
        for role, named in reading.roles.items():
            if named.unit and role in table.roles and role not in table.columns:
                raise InputError(
                    f"{table.source}: --unit is given for {role}, which no column gives. Name it "
                    f"with --column {role}=HEADING."
                )
        if "latency_ms" in table.columns:
            self._share = 0.5 if reading.is_round_trip(table.heading("latency_ms")) else 1.0
        elif reading.round_trip:
            raise InputError(
                f"{table.source}: --round-trip is about latencies, which no column gives. Name it "
                "with --column latency_ms=HEADING."
            )
        role = "bandwidth_mbps"
        if (
            role in table.columns
            and not table.roles[role].unit
            and hides_bytes(table.heading(role))
        ):
            raise InputError(
                f"{table.source}: {table.heading(role)!r} may be in bits or in bytes. Say which, "
                f"as in --unit {role}=Mbit/s or --unit {role}=MB/s."
            )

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


def trip_note(reading: Reading, heading: str) -> str:
    if reading.is_round_trip(heading):
        return "Latencies are taken as round trips, and halved. If they are not, give --one-way."
    return "Latencies are taken as one way. If they are round trips, give --round-trip."


def directions_note(count: int) -> str:
    return f"Links whose two directions differ in latency have the mean of the two: {count:,}."


def root_note(name: str) -> str:
    return (
        f"The root is {name}, which has the least total latency to the rest. --root names another."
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


def _free(name: str, taken: set[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}-{number}"
    return candidate
