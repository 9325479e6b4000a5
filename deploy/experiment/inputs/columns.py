"""Which column of a file plays which role: found by its usual names, or named by the user."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from leafward.errors import InputError
from leafward.scenario.mistakes import suggest
from leafward.scenario.text import tidy


@dataclass(frozen=True)
class Role:
    names: str
    """Whole headings, best first, in lower case with nothing between their words."""
    words: str = ""
    """Failing those, a heading with one of these words in it: `lat` finds `pickup_lat`."""
    units: Mapping[str, float] = field(default_factory=dict)
    """What a heading or a value may end in, and the factor to the role's own unit."""


LATITUDE = Role("latitude lat breitengrad latitud latitudine", "latitude lat")
LONGITUDE = Role("longitude lon lng long längengrad longitud longitudine", "longitude lon lng long")
POSITION = Role("position coordinates point geometry geom thegeom wkt latlon latlng geopoint")
PLACE_ROLES = {"latitude": LATITUDE, "longitude": LONGITUDE, "position": POSITION}


def words_of(heading: str) -> list[str]:
    """`stopLat`, `STOP_LAT` and `Stop lat.` are the same two words."""
    text = re.sub(r"(?i)(?<=[a-z])/s\b", "ps", tidy(heading))
    return re.findall(r"[^\W_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text).lower())


def unit_of(heading: str, role: Role) -> float | None:
    words = words_of(heading)
    return role.units.get(words[-1]) if words else None


def parse_choices(options: Iterable[str], roles: Iterable[str]) -> dict[str, str]:
    """From `--column ROLE=HEADING` options. An empty heading means that no column has the role."""
    choices = {}
    for option in options:
        role, equals, heading = option.partition("=")
        role = role.strip().lower()
        if not equals or role not in roles:
            raise InputError(
                f"--column {option}: write ROLE=HEADING, or ROLE=NUMBER counting from 1. "
                f"The roles are: {', '.join(roles)}."
            )
        choices[role] = heading.strip()
    return choices


def find_columns(
    header: Sequence[str], roles: Mapping[str, Role], choices: Mapping[str, str]
) -> dict[str, int]:
    """The position of each role's column, for the roles that have one."""
    headings = [words_of(heading) for heading in header]
    found = {
        role: index
        for role, choice in choices.items()
        if role in roles and (index := _chosen(choice, header)) is not None
    }
    for match in (_by_name, _by_word):
        for name, role in roles.items():
            if name not in found and name not in choices:
                free = {i: words for i, words in enumerate(headings) if i not in found.values()}
                if (index := match(role, free)) is not None:
                    found[name] = index
    return found


def check_choices(
    choices: Mapping[str, str], found: Iterable[str], header: Sequence[str], source: str
) -> None:
    for role, choice in choices.items():
        if choice and role not in found:
            raise InputError(
                f"{source}: --column {role}={choice} names no column. {suggest(choice, header)}"
            )


def _chosen(choice: str, header: Sequence[str]) -> int | None:
    if not choice:
        return None
    if choice.isdecimal():
        return int(choice) - 1 if 0 < int(choice) <= len(header) else None
    if choice in header:
        return header.index(choice)
    keys = ["".join(words_of(heading)) for heading in header]
    key = "".join(words_of(choice))
    return keys.index(key) if key and key in keys else None


def _by_name(role: Role, headings: Mapping[int, list[str]]) -> int | None:
    for name in role.names.split():
        for index, words in headings.items():
            if name == "".join(words):
                return index
            if words and words[-1] in role.units and name == "".join(words[:-1]):
                return index
    return None


def _by_word(role: Role, headings: Mapping[int, list[str]]) -> int | None:
    for word in role.words.split():
        for index, words in headings.items():
            if word in words:
                return index
    return None
