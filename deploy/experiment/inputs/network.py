"""Sites and the links between them, as a file of any format describes them."""

import re
from collections import Counter
from dataclasses import dataclass, field

from deploy.experiment.inputs.columns import PLACE_ROLES, Role
from deploy.experiment.inputs.geography import Position
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError
from leafward.model import CONTROLLER
from leafward.scenario.mistakes import listed, suggest

_SIZES = {"": 1e-6, "k": 1e-3, "m": 1.0, "g": 1e3, "t": 1e6}
_RATES = {size + unit: x for size, x in _SIZES.items() for unit in ("bps", "bitps", "bit")}

SITE_ROLES = {
    "name": Role("name label sitename nodename hostname stopname stationname"),
    **PLACE_ROLES,
    "storage_mb": Role("storage", units={f"{size}b": x for size, x in _SIZES.items()}),
    "speed": Role("speed", units={"x": 1.0}),
}
LINK_ROLES = {
    "latency_ms": Role("latency delay linkdelay", units={"ms": 1.0, "s": 1e3, "us": 1e-3}),
    # The Topology Zoo's LinkSpeedRaw is in bits a second.
    "bandwidth_mbps": Role("bandwidth bw linkspeedraw", units=_RATES | {"raw": 1e-6}),
    "distance_km": Role("distancekm lengthkm distkm", units={"km": 1.0, "m": 1e-3}),
}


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
    printable = re.sub(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]", " ", name)
    return Site(
        " ".join(printable.split())[:150] or "site",
        table.position(row),
        _figure(table, row, "storage_mb"),
        _figure(table, row, "speed") or None,
    )


def read_link(table: Table, row: Row, ends: tuple[str, str]) -> Link:
    return Link(
        ends,
        _figure(table, row, "latency_ms"),
        _figure(table, row, "bandwidth_mbps") or None,
        _figure(table, row, "distance_km"),
    )


def _figure(table: Table, row: Row, role: str) -> float | None:
    if table.text(row, role).lower() in ("inf", "unlimited") and role != "latency_ms":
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
