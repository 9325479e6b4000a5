"""A recorded trace of calls, as the calls of a run."""

import json
import logging
from collections.abc import Sequence
from math import inf
from pathlib import Path
from random import Random
from statistics import median
from typing import Any

from msgspec import Struct

from deploy.experiment.inputs.columns import PLACE_ROLES, Role, parse_choices
from deploy.experiment.inputs.delimited import read_table
from deploy.experiment.inputs.geography import Position, distance_km, nearest
from deploy.experiment.inputs.names import Names
from deploy.experiment.inputs.schedule import payload_for
from deploy.experiment.inputs.table import BLANKS, Row, Table
from deploy.experiment.inputs.times import UNIT_WORDS, read_times
from deploy.experiment.results import PlannedCall
from leafward import partitions
from leafward.errors import InputError
from leafward.model import Caller, Scenario
from leafward.scenario.mistakes import listed, suggest
from leafward.scenario.text import read_text
from leafward.tree import Tree

_log = logging.getLogger("leafward")

ROLES = {
    "time": Role(
        "timestamp datetime time planned at ts t epoch unixtime offset elapsed when arrivaltime "
        "starttime startedat createdat recordedat",
        "timestamp datetime time",
        UNIT_WORDS,
    ),
    "date": Role("date day", "date"),
    "client": Role(
        "client clientid user userid vehicleid vehicle deviceid device taxiid taxi cabid driverid "
        "caller bikeid busid medallion mmsi uid tripid id",
        "client user vehicle device taxi",
    ),
    "node": Role("source node nodeid nodename edge edgeid site siteid stopid cellid stationid"),
    **PLACE_ROLES,
    "function": Role("function functionname functionid func fn operation"),
    "payload": Role("payload"),
    "partition": Role("partition partitionkey partitionname partitionid"),
}
_NEEDS = [
    (when, *where)
    for when in ("time", "date")
    for where in (("node",), ("latitude", "longitude"), ("position",))
]
_FAR_KM = 100


class TraceOptions(Struct, frozen=True):
    file: Path
    speedup: float = 1.0
    columns: tuple[str, ...] = ()
    """Each is `ROLE=HEADING`."""
    encoding: str | None = None
    date_order: str | None = None
    time_unit: str | None = None


def read_trace(
    trace: TraceOptions, scenario: Scenario, *, seed: int = 0, duration_s: float | None = None
) -> list[PlannedCall]:
    """The trace's calls in order of time, the first at 0, and none from `duration_s` on."""
    if not 1e-9 <= trace.speedup < inf:
        raise InputError(f"--speedup is {trace.speedup}. Give a number above 0.")
    if not scenario.functions:
        raise InputError(
            "the scenario has no functions for the trace to call. Add some, or put the paper's on "
            "it with `leafward generate --topology`."
        )
    table = _read(trace)
    if not scenario.partitioned_functions():
        table.columns.pop("partition", None)
    placed = _sources(table, scenario)
    if not placed:
        raise InputError(f"{trace.file}: no row has both a time and a place. Check the columns.")
    times = read_times(table, [row for row, _ in placed], trace.time_unit, trace.date_order)
    caller = _Callers(table, scenario, seed)
    calls = [
        caller.call(row, source, round(time / trace.speedup, 6))
        for (row, source), time in zip(placed, times, strict=True)
    ]
    calls.sort(key=lambda c: (c.planned_s, c.client, c.source, c.function, c.partition or ""))
    kept = [call for call in calls if duration_s is None or call.planned_s < duration_s]
    cut = f", of which the first {len(kept):,} fit the duration" if len(kept) < len(calls) else ""
    span = f"{len(calls):,} calls over {calls[-1].planned_s:,.1f} s{cut}"
    _log.warning(f"{trace.file}: {span} ({table.describe()}).")
    return kept


def _read(trace: TraceOptions) -> Table:
    choices = parse_choices(trace.columns, ROLES)
    table = read_table(trace.file, read_text(trace.file, trace.encoding), ROLES, _NEEDS, choices)
    # A `date` that has the time of day in it outranks a column such as `travel_time`.
    is_whole = "time" not in choices and ":" in table.text(table.rows[0], "date")
    if "time" not in table.columns or (is_whole and ":" not in table.text(table.rows[0], "time")):
        table.columns["time"] = table.columns.pop("date")
    if "node" not in choices and ("latitude" in choices or "position" in choices):
        table.columns.pop("node", None)
    return table


def _sources(table: Table, scenario: Scenario) -> list[tuple[Row, str]]:
    """The rows that have a time and a place, each with the node that it calls from."""
    nodes = Names(node.name for node in scenario.nodes)
    rows = [row for row in table.rows if table.text(row, "time").lower() not in BLANKS]
    named = {text: nodes.find(text) for text in {table.text(row, "node") for row in rows}}
    has_positions = "latitude" in table.columns or "position" in table.columns
    if has_positions and not any(named.values()):
        # Whatever that column holds, such as a stop or a data source, it is not this tree's nodes.
        table.columns.pop("node", None)
    sources: dict[int, str] = {}
    positions: dict[int, Position] = {}
    for row in rows:
        text = table.text(row, "node")
        if node := named.get(text):
            sources[row.line] = node
        elif position := table.position(row):
            positions[row.line] = position
        elif text.lower() not in BLANKS:
            raise table.error(row, "node", f"is not a node. {suggest(text, nodes.all)}")
    if positions:
        edges = _nearest_edges(list(positions.values()), scenario, table.source)
        sources.update(zip(positions, edges, strict=True))
    if skipped := [str(row.line) for row in table.rows if row.line not in sources]:
        _log.warning(
            f"warning: {table.source}: {len(skipped):,} of {len(table.rows):,} rows have no time "
            f"or no place, and are left out: lines {listed(skipped)}."
        )
    return [(row, sources[row.line]) for row in rows if row.line in sources]


def _nearest_edges(positions: Sequence[Position], scenario: Scenario, source: str) -> list[str]:
    tree = Tree(scenario.nodes)
    edges = [name for name in scenario.positions if not tree.children[name]]
    if not edges:
        raise InputError(
            f"{source} gives positions, but no edge of the scenario has a latitude and longitude. "
            "Add them, or make the scenario with `leafward import topology`."
        )
    places = [scenario.positions[name] for name in edges]
    closest = nearest(positions, places)
    distances = [distance_km(at, places[i]) for at, i in zip(positions, closest, strict=True)]
    if far := sum(distance > _FAR_KM for distance in distances):
        _log.warning(
            f"warning: {source}: {far:,} of {len(positions):,} positions are over {_FAR_KM} km "
            f"from any edge (the median is {median(distances):,.0f} km). Check that the trace is "
            "of this area, and that latitude and longitude are not swapped."
        )
    return [edges[index] for index in closest]


class _Callers:
    """Gives each row its function, payload and partition, from the row or else the scenario."""

    def __init__(self, table: Table, scenario: Scenario, seed: int) -> None:
        self._table = table
        self._seed = seed
        self._functions = {function.name: function for function in scenario.functions}
        self._names = Names(self._functions)
        self._partitioned = scenario.partitioned_functions()
        self._models = [client for client in scenario.clients if client.rate > 0] or [
            Caller(name, "", 1.0) for name in self._functions
        ]
        self._payloads = {client.function: client.payload for client in scenario.clients[::-1]}
        self._drawn: dict[str, Caller] = {}

    def call(self, row: Row, source: str, planned_s: float) -> PlannedCall:
        client = self._table.text(row, "client") or source
        text = self._table.text(row, "function")
        if text and (function := self._names.find(text)):
            payload = self._payloads.get(function)
        elif text.lower() in BLANKS:
            model = self._model(client)
            function, payload = model.function, model.payload
        else:
            mend = f"{suggest(text, self._functions)} To ignore the column: --column function="
            raise self._table.error(row, "function", f"is not a function. {mend}")
        if self._table.text(row, "payload"):
            payload = self._payload(row)
        payload = payload_for(self._functions[function], client, payload)
        partition = self._partition(row, client) if function in self._partitioned else None
        return PlannedCall(planned_s, client, function, source, payload, partition)

    def _partition(self, row: Row, client: str) -> str:
        partition = self._table.text(row, "partition") or client
        if fault := partitions.fault_in(partition):
            mend = "Mend it, or take partitions from another column: --column partition=HEADING"
            raise InputError(f"{self._table.source}, line {row.line}: {fault}. {mend}")
        return partition

    def _model(self, client: str) -> Caller:
        """The scenario's client that this one takes after, drawn in proportion to the rates."""
        if client not in self._drawn:
            rates = [model.rate for model in self._models]
            (self._drawn[client],) = Random(f"{self._seed}/{client}").choices(self._models, rates)
        return self._drawn[client]

    def _payload(self, row: Row) -> Any:
        try:
            return json.loads(self._table.text(row, "payload"))
        except (ValueError, RecursionError):
            problem = "is not JSON. Mend it, or ignore the column with --column payload="
            raise self._table.error(row, "payload", problem) from None
