"""A network from a table of sites, which gives their parents or only where they are."""

from collections.abc import Mapping
from dataclasses import replace
from math import sqrt
from random import Random

from deploy.experiment.inputs.attributes import (
    LINK_ROLES,
    SITE_ROLES,
    LinkReader,
    Reading,
    note_columns,
    read_site,
)
from deploy.experiment.inputs.columns import Role
from deploy.experiment.inputs.geography import Position, centre, group
from deploy.experiment.inputs.names import Names
from deploy.experiment.inputs.network import Link, Network
from deploy.experiment.inputs.table import BLANKS, Row, Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed, suggest

ROLES = {
    "parent": Role("parent parentid parentname parentnode parentsite upstream uplink"),
    "id": Role(
        "id siteid nodeid stopid stationid cellid towerid bsid objectid site node station code "
        "child"
    ),
    **SITE_ROLES,
    **LINK_ROLES,
}
NEEDS = [("id", "parent"), ("name", "parent"), ("latitude", "longitude"), ("position",)]
_NO_PARENT = BLANKS | {"-1", "-1.0"}
_NO_PARENT_UNLESS_LISTED = _NO_PARENT | {"0", "0.0", "root"}


def read_sites(
    table: Table,
    reading: Reading,
    *,
    root: str | None,
    fogs: int | None,
    sample: int | None,
) -> Network:
    network, links = Network(table.source, tiered=True), LinkReader(table, reading)
    rows = _add_sites(network, table, by_name="name" in reading.choices)
    note_columns(network, reading, table)
    if root is not None:
        network.root = network.find(root)
    if any(table.text(row, "parent").lower() not in _NO_PARENT for row in table.rows):
        if fogs or sample:
            raise InputError(
                f"{table.source}: --fogs and --sample are for sites with no parents. Leave them "
                "out, or ignore that column with --column parent="
            )
        _link_to_parents(network, table, links, rows)
    else:
        _keep_placed(network, sample)
        _group_into_fogs(network, links, rows, fogs)
    return network


def _add_sites(network: Network, table: Table, *, by_name: bool) -> dict[str, Row]:
    """Returns each site's row, by its id."""
    rows: dict[str, Row] = {}
    for number, row in enumerate(table.rows, start=1):
        key = table.text(row, "id") or table.text(row, "name") or f"site-{number}"
        if key in rows and rows[key].cells == row.cells:
            network.left_out.append(f"{key} on line {row.line}: repeats line {rows[key].line}")
            continue
        if key in rows:
            _check_not_parent(table, row, key, rows[key])
            key = f"{key} (row {number})"
            network.notes.append(f"Line {row.line} repeats an id, and became {key!r}.")
        rows[key] = row
    labels = [table.text(row, "name") for row in rows.values()]
    if not (by_name or (all(labels) and len(set(labels)) == len(labels))):
        if "name" in table.columns and "id" in table.columns:
            network.notes.append("Sites are named by id, since names are repeated or missing.")
        labels = list(rows)
    elif "id" in table.columns and not by_name:
        network.notes.append(f"To name sites by id, give --column name={table.heading('id')}.")
    for (key, row), label in zip(rows.items(), labels, strict=True):
        network.sites[key] = read_site(table, row, label or key)
    return rows


def _check_not_parent(table: Table, row: Row, key: str, first: Row) -> None:
    if "parent" in table.columns and any(table.text(r, "parent") == key for r in table.rows):
        problem = f"is also on line {first.line}, and others name it as their parent. Rename one."
        raise table.error(row, "id" if table.text(row, "id") else "name", problem)


def _link_to_parents(
    network: Network, table: Table, links: LinkReader, rows: Mapping[str, Row]
) -> None:
    ids = Names(rows)
    by_name = {site.name: key for key, site in network.sites.items()}
    names = Names(by_name)
    tops, unknown = [], {}
    for key, row in rows.items():
        text = table.text(row, "parent")
        parent = ids.find(text) or by_name.get(names.find(text) or "")
        if parent not in (None, key):
            network.links.append(links.read(row, (key, str(parent))))
        elif parent == key or text.lower() in _NO_PARENT_UNLESS_LISTED:
            tops.append(key)
        else:
            unknown[key] = text
    if tops:
        for key, text in unknown.items():
            network.leave_out(key, f"its parent {text!r} is not listed. {suggest(text, by_name)}")
    elif unknown:
        # With no root among the rows, the parents that they name are the tier above.
        added = {text: network.add(text) for text in dict.fromkeys(unknown.values())}
        network.links += [links.read(rows[k], (k, added[t])) for k, t in unknown.items()]
        network.notes.append(f"Added the parents that have no row: {listed(added.values(), 12)}.")
        tops = list(added.values())
    _join_tops(network, tops, {k: links.read(rows[k], (k, k)) for k in tops if k in rows})


def _join_tops(network: Network, tops: list[str], given: Mapping[str, Link]) -> None:
    if len(tops) == 1:
        network.root = network.root or tops[0]
    elif tops:
        above = network.root if network.root in tops else _add_cloud(network)
        network.root = network.root or above
        below = [key for key in tops if key != above]
        network.links += [replace(given.get(k, Link((k, k))), ends=(k, above)) for k in below]
        names = listed((network.sites[key].name for key in below), 12)
        network.notes.append(f"Put under {network.sites[above].name}, having no parent: {names}.")


def _add_cloud(network: Network) -> str:
    positions = [site.position for site in network.sites.values() if site.position]
    cloud = network.add("cloud", centre(positions) if positions else None)
    network.notes.append(
        f"Added {cloud!r} as the root, amid the sites. --root names a site instead."
    )
    return cloud


def _keep_placed(network: Network, sample: int | None) -> None:
    for key, site in list(network.sites.items()):
        if site.position is None and key != network.root:
            network.leave_out(key, "it has no coordinates")
    others = sorted(key for key in network.sites if key != network.root)
    if not network.sites:
        raise InputError(f"{network.source}: no site has coordinates or a parent. Add either.")
    if sample is not None and sample < len(others):
        for key in Random(0).sample(others, len(others) - sample):
            del network.sites[key]
        network.notes.append(f"Kept a random sample of {sample:,} of the {len(others):,} sites.")


def _group_into_fogs(
    network: Network, links: LinkReader, rows: Mapping[str, Row], fogs: int | None
) -> None:
    placed: list[tuple[Position, str]] = sorted(
        (site.position, key)
        for key, site in network.sites.items()
        if site.position and key != network.root
    )
    network.root = network.root or _add_cloud(network)
    if not placed:
        return
    groups = group([at for at, _ in placed], fogs or round(sqrt(len(placed))))
    for number, members in enumerate(groups, start=1):
        fog = network.add(f"fog-{number}", centre([placed[index][0] for index in members]))
        network.links.append(Link((fog, network.root)))
        for key in (placed[index][1] for index in members):
            network.links.append(links.read(rows[key], (key, fog)))
    network.notes.append(
        f"Grouped {len(placed):,} sites by distance under {len(groups):,} added fogs, each at the "
        "centre of its group. --fogs sets how many."
    )
