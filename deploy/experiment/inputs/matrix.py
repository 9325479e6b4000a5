"""A network from a square matrix of latencies, with or without the names of its sites."""

from math import inf, nan

import numpy as np

from deploy.experiment.inputs.attributes import LINK_ROLES, Reading, trip_note
from deploy.experiment.inputs.batch import Batch, Floats, Indices
from deploy.experiment.inputs.columns import find_columns
from deploy.experiment.inputs.names import printable
from deploy.experiment.inputs.network import Link, Network, Site, directions_note, root_note
from deploy.experiment.inputs.spanning import ROOT_CANDIDATES
from deploy.experiment.inputs.square import GAPS, Square
from deploy.experiment.inputs.table import Row, Table
from leafward.errors import InputError
from leafward.scenario.mistakes import listed

ROLES = {"latency_ms": LINK_ROLES["latency_ms"]}


def read_matrix(source: str, matrix: Square, reading: Reading, root: str | None) -> Network:
    """Only the links of the shortest paths are kept: a large matrix has millions."""
    _check_title(source, matrix.title, reading)
    network = Network(source, {name: Site(printable(name) or "site") for name in matrix.names})
    table = _as_column(source, matrix, reading)
    network.notes += [
        f"Read a matrix of latencies between {len(matrix.names):,} sites, "
        f"{table.reading('latency_ms')}. --unit latency_ms=UNIT names another unit.",
        trip_note(reading, matrix.title),
    ]
    if matrix.ignored:
        network.notes.append(f"Ignored {listed(map(repr, matrix.ignored), 20)}.")
    ms = _both_ways(network, _latencies(table, matrix))
    if reading.is_round_trip(matrix.title):
        ms /= 2
    if root is None:
        reached = np.isfinite(ms)
        mean_ms = np.where(reached, ms, 0).sum(axis=1) / np.maximum(reached.sum(axis=1), 1)
        mean_ms[~reached.any(axis=1)] = inf
        # Each try takes the square of the size, so a large matrix gets fewer.
        count = max(10, min(ROOT_CANDIDATES, 50_000 // len(ms)))
        candidates = np.sort(np.argsort(mean_ms, kind="stable")[:count]).tolist()
        top = min(candidates, key=lambda site: _remoteness(_shortest_paths(ms, site)[1]))
        network.notes.append(root_note(network.sites[matrix.names[top]].name))
    else:
        top = matrix.names.index(network.find(root))
    network.root = matrix.names[top]
    for site, parent in enumerate(_shortest_paths(ms, top)[0].tolist()):
        if parent >= 0:
            ends = matrix.names[site], matrix.names[parent]
            network.links.append(Link(ends, round(float(ms[site, parent]), 9)))
    return network


def _check_title(source: str, title: str, reading: Reading) -> None:
    found = find_columns([title], LINK_ROLES, {})
    if found and "latency_ms" not in found and not reading.roles["latency_ms"].unit:
        raise InputError(
            f"{source}: a matrix must hold latencies, and this one is titled {title!r}. Save it "
            "as a table with a row for each link. If they are latencies: --unit latency_ms=ms"
        )


def _as_column(source: str, matrix: Square, reading: Reading) -> Table:
    """The first cells as one column, which shows how the file writes its numbers."""
    rows = list(matrix.rows.values())[: 10_000 // len(matrix.names) + 1]
    cells = [Row(row.line, [cell]) for row in rows for cell in row.cells]
    heading = matrix.title[-150:] or "latency"
    return Table(source, [heading], cells, reading.of(ROLES), {"latency_ms": 0}, matrix.delimiter)


def _latencies(table: Table, matrix: Square) -> Floats:
    ms = np.full((len(matrix.names),) * 2, nan)
    for site, (line, cells) in matrix.rows.items():
        if not GAPS.isdisjoint(map(str.lower, cells)):
            cells = ["nan" if cell.lower() in GAPS else cell for cell in cells]
        figures = Batch(table, np.full(len(cells), line, np.int32), cells).numbers("latency_ms")
        ms[site, : len(cells)] = figures
    if (ms >= 1e15).any():
        line = matrix.rows[int(np.argwhere(ms >= 1e15)[0, 0])].line
        raise InputError(f"{table.source}, line {line}: a latency is out of range. Mend it.")
    return ms


def _both_ways(network: Network, ms: Floats) -> Floats:
    """The mean of the directions that are given, and infinity where neither is."""
    np.fill_diagonal(ms, nan)
    zeros = int((ms == 0).sum())
    ms[ms <= 0] = nan
    if np.isnan(ms).all():
        raise InputError(f"{network.source}: the matrix has no latency above 0. Check the export.")
    if differing := int((ms > ms.T).sum()):
        network.notes.append(directions_note(differing))
    both = (np.fmin(ms, ms.T) + np.fmax(ms, ms.T)) / 2
    if zeros:
        network.notes.append(f"Zeros off the diagonal are taken as not measured: {zeros:,}.")
    if gaps := (int(np.isnan(both).sum()) - len(ms)) // 2:
        network.notes.append(f"Pairs with no latency either way have no link: {gaps:,}.")
    return np.where(np.isnan(both), inf, both)


def _shortest_paths(ms: Floats, root: int) -> tuple[Indices, Floats]:
    """Each site's parent, or -1, and its latency from the root: Dijkstra on a dense graph."""
    parents, delays = np.full(len(ms), -1, np.intp), np.full(len(ms), inf)
    waiting = delays.copy()
    delays[root] = waiting[root] = 0
    while waiting[site := waiting.argmin()] < inf:
        waiting[site] = inf
        through = delays[site] + ms[site]
        closer = through < delays - 1e-9
        delays[closer] = waiting[closer] = through[closer]
        parents[closer] = site
    return parents, delays


def _remoteness(delays: Floats) -> tuple[int, float]:
    reached = np.isfinite(delays)
    return -int(reached.sum()), round(float(delays[reached].sum()), 6)
