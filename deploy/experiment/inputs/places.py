"""Where a trace's calls start: at the node that a row names, or at the edge nearest to it."""

import logging
from functools import cached_property
from random import Random

import numpy as np

from deploy.experiment.inputs.batch import Batch, Floats, Indices, Texts, coded
from deploy.experiment.inputs.geography import distances_km, nearest
from deploy.experiment.inputs.names import Names
from deploy.experiment.inputs.table import BLANKS, Row, Table
from leafward.errors import InputError
from leafward.model import Scenario
from leafward.scenario.mistakes import suggest
from leafward.tree import Tree

_log = logging.getLogger("leafward")

_FAR_KM = 100
_MOST_COLUMNS = 50


class Places:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = scenario, seed
        self._nodes = Names(node.name for node in scenario.nodes)
        self._named = Texts()
        self._positions: list[Floats] = []
        self._unknown: Row | None = None
        self._names_a_node = False

    @cached_property
    def edges(self) -> list[str]:
        tree = Tree(self._scenario.nodes)
        return [name for name in tree.nodes if not tree.children[name]]

    def find_column(self, table: Table) -> None:
        """Whatever its heading, a column of this tree's nodes is the place if no other is."""
        for index in table.ignored()[:_MOST_COLUMNS]:
            texts = {row.cells[index] for row in table.rows} - {""}
            if not table.is_numeric(index) and all(map(self._nodes.find, texts)):
                table.columns["node"] = index
                return

    def keep(self, batch: Batch) -> Batch:
        """The rows that have a place, which is noted."""
        texts, codes = [""], np.zeros(len(batch), np.int32)
        if "node" in batch.table.columns:
            texts, codes, _ = coded(batch.texts("node"))
        nodes = [self._nodes.find(text) or "" for text in texts]
        is_placed = np.array(list(map(bool, nodes)))[codes]
        self._names_a_node |= any(nodes)
        if _has_positions(batch.table):
            positions = batch.positions(wanted=~is_placed)
            is_placed |= ~np.isnan(positions[:, 0])
            self._positions.append(positions[is_placed])
        is_unknown = np.array([text.lower() not in BLANKS for text in texts])[codes] & ~is_placed
        if self._unknown is None and is_unknown.any():
            self._unknown = batch.row(int(is_unknown.argmax()))
        if self._names_a_node or not _has_positions(batch.table):
            self._refuse_unknown(batch.table)
        self._named.extend_coded(nodes, codes[is_placed])
        return batch.only(is_placed)

    def sources(self, table: Table, rows: Indices) -> list[str]:
        """The nodes of these rows, among those kept. Empty texts if the trace has no places."""
        if not has_places(table):
            return [""] * len(rows)
        sources = np.array(self._named.at(rows), object)
        if _has_positions(table):
            if not self._names_a_node:
                # Whatever it holds, such as a stop or a data source, it is not this tree's nodes.
                table.columns.pop("node", None)
            if (unnamed := np.flatnonzero(sources == "")).size:
                positions = np.concatenate(self._positions)[rows[unnamed]]
                sources[unnamed] = self._nearest_edges(positions, table.source)
        return list(sources)

    def drawn_for(self, client: str) -> str:
        return self.edges[int(Random(f"{self._seed}/{client}/edge").random() * len(self.edges))]

    def _refuse_unknown(self, table: Table) -> None:
        if self._unknown is not None:
            mend = suggest(table.text(self._unknown, "node"), self._nodes.all)
            raise table.error(
                self._unknown,
                "node",
                f"is not a node. {mend} To draw an edge for each of that column's values: "
                f"--column node= --column client={table.heading('node')}",
            )

    def _nearest_edges(self, positions: Floats, source: str) -> list[str]:
        placed, edges = self._scenario.positions, set(self.edges)
        names = [name for name in placed if name in edges]
        if not names:
            raise InputError(
                f"{source} gives positions, but no edge of the scenario has a latitude and "
                "longitude. Add them, or make the scenario with `leafward import topology`."
            )
        places = np.array([placed[name] for name in names])
        closest = nearest(positions, places)
        distances = distances_km(positions, places[closest])
        if far := int((distances > _FAR_KM).sum()):
            _log.warning(
                f"warning: {source}: {far:,} of {len(positions):,} positions are over {_FAR_KM} km "
                f"from any edge (the median is {np.median(distances):,.0f} km). Check that the "
                "trace is of this area, and that latitude and longitude are not swapped."
            )
        return [names[index] for index in closest]


def has_places(table: Table) -> bool:
    return "node" in table.columns or _has_positions(table)


def _has_positions(table: Table) -> bool:
    return {"latitude", "longitude"} <= table.columns.keys() or "position" in table.columns
