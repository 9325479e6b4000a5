"""A network from a table that has a row for each link."""

from dataclasses import replace

from deploy.experiment.inputs.attributes import (
    LINK_ROLES,
    LinkReader,
    Reading,
    note_columns,
    read_site,
)
from deploy.experiment.inputs.columns import LATITUDE, LONGITUDE, Role
from deploy.experiment.inputs.names import Names
from deploy.experiment.inputs.network import Network
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed

_THINGS = ("node", "site", "city", "host", "router", "region", "end", "endpoint", "id", "vertex")
_NOT_AN_END = "lat latitude lon lng long longitude port time date x y"


def _end(names: str, words: str, marks: str) -> Role:
    named = (f"{word}{thing}" for word in words.split() for thing in ("", "name", *_THINGS))
    numbered = (f"{thing}{mark}" for thing in _THINGS for mark in marks)
    return Role(" ".join([*named, *numbered, names]), words, unless=_NOT_AN_END)


def _coordinate(role: Role, ends: str) -> Role:
    pairs = [(end, word) for end in ends.split() for word in role.words.split()]
    return Role(" ".join(f"{end}{word} {word}{end}" for end, word in pairs))


_FIRST, _SECOND = "source src from origin", "target dst dest destination to"
ROLES = {
    "source": _end("u a head start", _FIRST, "1a"),
    "target": _end("v b z tail end", _SECOND, "2bz"),
    **LINK_ROLES,
    "source_latitude": _coordinate(LATITUDE, f"{_FIRST} 1 a"),
    "source_longitude": _coordinate(LONGITUDE, f"{_FIRST} 1 a"),
    "target_latitude": _coordinate(LATITUDE, f"{_SECOND} 2 b"),
    "target_longitude": _coordinate(LONGITUDE, f"{_SECOND} 2 b"),
}
NEEDS = [("source", "target")]


def read_edge_list(table: Table, reading: Reading) -> Network:
    network, links, endless = Network(table.source), [], []
    places = {end: _places(table, end) for end in ("source", "target")}
    for row in table.rows:
        ends = table.text(row, "source"), table.text(row, "target")
        if not all(ends):
            endless.append(str(row.line))
            continue
        for key, place in zip(ends, places.values(), strict=True):
            if key not in network.sites:
                network.sites[key] = read_site(place, row, key)
        links.append((row, ends, True))
    if not links:
        raise InputError(f"{table.source}: no row names both ends of a link. Check the columns.")
    if endless:
        network.notes.append(f"Links left out, as an end is missing: lines {listed(endless, 12)}.")
    LinkReader(table, reading).add_all(network, _one_spelling(network, links))
    note_columns(network, reading, table)
    return network


def _places(table: Table, end: str) -> Table:
    """The same table, as one of the sites at one end."""
    columns = {
        role: table.columns[f"{end}_{role}"]
        for role in ("latitude", "longitude")
        if f"{end}_{role}" in table.columns
    }
    return replace(table, roles={"latitude": LATITUDE, "longitude": LONGITUDE}, columns=columns)


def _one_spelling(
    network: Network, links: list[tuple[Row, tuple[str, str], bool]]
) -> list[tuple[Row, tuple[str, str], bool]]:
    """A column with a gap comes out of pandas as 7.0, where the other still has 7."""
    sources = Names(ends[0] for _, ends, _ in links)
    same = {key: other for key in network.sites if (other := sources.find(key) or key) != key}
    for key in same:
        del network.sites[key]
    if same:
        pairs = (f"{key!r} and {other!r}" for key, other in same.items())
        network.notes.append(f"Taken for one site: {listed(pairs, 12)}.")
    return [(row, (a, same.get(b, b)), is_directed) for row, (a, b), is_directed in links]
