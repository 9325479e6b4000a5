"""Which column of a file plays which role: found by its usual names, or named by the user."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache

from deploy.experiment.inputs.units import Unit, Units, spelling
from leafward.errors import InputError
from leafward.scenario.mistakes import suggest
from leafward.scenario.text import tidy


@dataclass(frozen=True)
class Role:
    names: str
    """Whole headings, best first, in lower case with nothing between their words."""
    words: str = ""
    """Failing those, a heading with one of these words in it: `lat` finds `pickup_lat`."""
    unless: str = ""
    """Words that rule such a heading out: `response_time` is not when a call was made."""
    with_unit: str = ""
    """Words that count only beside a unit: `capacity_gbps` is a bandwidth."""
    rarely: str = ""
    """Whole headings that count only if nothing else does."""
    units: Units = field(default_factory=dict)
    """What a heading or a value may name."""
    unit: Unit | None = None
    """The one that the user has named, which outranks the heading's."""
    is_whole: bool = False
    """Its numbers have no fractions, so `1,500` has one reading."""
    find: Callable[[Sequence[str]], int | None] | None = None
    """Finds the column in a header, where no single heading tells."""


LATITUDE = Role("latitude lat breitengrad latitud latitudine", "latitude lat", unless="ms")
LONGITUDE = Role("longitude lon lng long längengrad longitud longitudine", "longitude lon lng long")
POSITION = Role(
    "position coordinates point geometry geom thegeom wkt latlon latlng latlong geopoint geopoint2d"
)
PLACE_ROLES = {"latitude": LATITUDE, "longitude": LONGITUDE, "position": POSITION}

_WORDED = re.compile(r"(?!\d+[-/:.]\d).{0,200}?[^\W\d_]", re.DOTALL)
_AVERAGES = frozenset(("avg", "average", "mean", "median", "p50"))
_LAST_RESORT = re.compile(
    r"\b(?:min(?:imum)?|p\d+|(?:end|finish)(?:ed)?|dropoff|destination|last|inter arrival)\b"
)
_ALSO_WORDS = ("min", "us", "raw", "second", "mi")
"""Units that mean something else inside a heading, as do single letters: `min_rtt`, `us_east`."""


@lru_cache(maxsize=4096)
def words_of(heading: str) -> tuple[str, ...]:
    """`stopLat`, `STOP_LAT` and `Stop lat.` are the same two words."""
    text = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", tidy(heading))
    return tuple(re.findall(r"[^\W_]+", text.lower()))


def unit_named(text: str, role: Role) -> Unit | None:
    """The unit that is all of `text`."""
    return role.units.get("".join(words_of(spelling(text))))


def unit_of(heading: str, role: Role) -> Unit | None:
    """The unit that a heading names, wherever in it."""
    return _without_unit(heading, role)[1]


def _without_unit(heading: str, role: Role) -> tuple[str, Unit | None]:
    """The heading's other words, run together, and its unit."""
    whole = "".join(words_of(heading))
    if not role.units:
        return whole, None
    for spelled, rest in _possible_units(heading):
        if spelled in role.units:
            return rest, role.units[spelled]
    for name in role.names.split():
        if whole.startswith(name) and len(rest := whole[len(name) :]) > 1 and rest in role.units:
            return name, role.units[rest]
    return whole, None


@lru_cache(maxsize=4096)
def _possible_units(heading: str) -> list[tuple[str, str]]:
    """Each run of words that could be one, the last and longest first, with the other words."""
    words, runs = words_of(spelling(heading)), []
    bracketed = {"".join(words_of(spelling(x))) for x in re.findall(r"[(\[](.*?)[)\]]", heading)}
    for end in range(len(words), 0, -1):
        for start in range(max(end - 4, 0), end):
            spelled = "".join(words[start:end])
            is_plain = len(spelled) > 1 and spelled not in _ALSO_WORDS
            if is_plain or end == len(words) or spelled in bracketed:
                runs.append((spelled, "".join(words[:start] + words[end:])))
    return runs


def with_units(roles: Mapping[str, Role], options: Iterable[str]) -> dict[str, Role]:
    """The roles, with the units of `--unit ROLE=UNIT` options."""
    result, measured = dict(roles), [name for name, role in roles.items() if role.units]
    for option in options:
        name, _, text = option.partition("=")
        if (name := name.strip().lower()) not in measured:
            raise InputError(
                f"--unit {option}: write ROLE=UNIT. The roles are: {', '.join(measured)}."
            )
        if (unit := unit_named(text, roles[name])) is None:
            known = dict.fromkeys(unit.name for unit in roles[name].units.values())
            raise InputError(f"--unit {option}: that is no unit of {name}. {suggest(text, known)}")
        result[name] = replace(roles[name], unit=unit)
    return result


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
    found = {
        role: index
        for role, choice in choices.items()
        if role in roles and (index := _chosen(choice, header)) is not None
    }
    worded = {i: text for i, text in enumerate(header) if _WORDED.match(text) and len(text) < 200}
    for match in (_by_name, _by_word, _by_rare_name):
        for name, role in roles.items():
            if name in found or name in choices:
                continue
            free = {i: text for i, text in worded.items() if i not in found.values()}
            index = role.find(header) if role.find and match is _by_name else match(role, free)
            if index is not None and index not in found.values():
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


def _by_name(role: Role, headings: Mapping[int, str]) -> int | None:
    indices: dict[str, int] = {}
    for index, heading in headings.items():
        indices.setdefault("".join(words_of(heading)), index)
        indices.setdefault(_without_unit(heading, role)[0], index)
    return next((indices[name] for name in role.names.split() if name in indices), None)


def _by_word(role: Role, headings: Mapping[int, str]) -> int | None:
    def has_unit(heading: str) -> bool:
        return (unit := unit_of(heading, role)) is not None and not unit.is_loose

    unless = set(role.unless.split())
    for word in f"{role.words} {role.with_unit}".split():
        matches = [
            index
            for index, heading in headings.items()
            if word in (words := words_of(heading))
            and unless.isdisjoint(words)
            and (word in role.words.split() or has_unit(heading))
        ]
        if matches:
            return min(matches, key=lambda index: _preference(headings[index]))
    return None


def _preference(heading: str) -> tuple[bool, bool]:
    """Lowest for an average, and highest for an extreme, or for the end of a call or a trip."""
    words = words_of(heading)
    return _AVERAGES.isdisjoint(words), bool(_LAST_RESORT.search(" ".join(words)))


def _by_rare_name(role: Role, headings: Mapping[int, str]) -> int | None:
    return _by_name(replace(role, names=role.rarely), headings) if role.rarely else None
