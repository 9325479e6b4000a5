"""Sites and the links between them, as a file of any format describes them."""

from collections import Counter
from dataclasses import dataclass, field

from deploy.experiment.inputs.geography import Position
from leafward.errors import InputError
from leafward.model import CONTROLLER
from leafward.scenario.mistakes import listed, suggest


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


def directions_note(count: int) -> str:
    return f"Links whose two directions differ in latency have the mean of the two: {count:,}."


def root_note(name: str) -> str:
    return (
        f"The root is {name}, which has the least total latency to the rest. --root names another."
    )


def _free(name: str, taken: set[str]) -> str:
    candidate, number = name, 1
    while candidate in taken:
        number += 1
        candidate = f"{name}-{number}"
    return candidate
