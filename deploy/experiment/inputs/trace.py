"""A recorded trace of calls, as the calls of a run."""

import json
import logging
from itertools import repeat
from math import inf
from random import Random
from typing import Any, NamedTuple

import numpy as np

from deploy.experiment.inputs.batch import Floats, Indices, coded
from deploy.experiment.inputs.names import Names
from deploy.experiment.inputs.places import Places, has_places
from deploy.experiment.inputs.recording import LABELS, Recording, TraceOptions
from deploy.experiment.inputs.schedule import MAX_CALLS, payload_for
from deploy.experiment.inputs.table import BLANKS, Table
from deploy.experiment.inputs.traced_functions import names_for
from deploy.experiment.results import PlannedCall
from leafward import partitions
from leafward.errors import InputError
from leafward.model import Caller, Scenario
from leafward.scenario.mistakes import suggest

__all__ = ["TraceOptions", "read_trace"]

_log = logging.getLogger("leafward")


class _Labels(NamedTuple):
    """All that a row says of its calls, but for when they are made."""

    client: str
    app: str
    function: str
    payload: str
    partition: str
    source: str


def read_trace(
    trace: TraceOptions, scenario: Scenario, *, seed: int = 0, duration_s: float | None = None
) -> list[PlannedCall]:
    """The trace's calls in order of time, from its start until `duration_s`."""
    if not 1e-9 <= trace.speedup < inf:
        raise InputError(f"--speedup is {trace.speedup}. Give a number above 0.")
    if not scenario.functions:
        raise InputError(
            "the scenario has no functions for the trace to call. Add some, or put the paper's on "
            "it with `leafward generate --topology`."
        )
    places = Places(scenario, seed)
    recording = Recording(trace, places)
    table, until_s = recording.table, inf if duration_s is None else duration_s
    rows, planned_s = _timed(recording, trace.speedup, until_s, seed)
    kinds, codes, lines = _labelled(recording, places, rows, seed)
    callers = _Callers(table, scenario, places, seed)
    calls = _in_order(list(map(callers.call, kinds, lines)), codes, planned_s)
    for role in _unused(table, scenario):
        table.columns.pop(role, None)
    total = int(recording.counts.sum(dtype=np.int64))
    cut = f", of which the first {len(calls):,} fit the duration" if len(calls) < total else ""
    span_s = (recording.starts_s.max() + recording.step_s) / trace.speedup
    drawn = "" if has_places(table) else " It gives no place, so edges are drawn by the seed."
    _log.warning(
        f"{trace.file}: {total:,} calls over {span_s:,.1f} s{cut}. {recording.describe()}{drawn}"
    )
    return calls


def _timed(
    recording: Recording, speedup: float, until_s: float, seed: int
) -> tuple[Indices, Floats]:
    """The row and the time of each call. A longer run starts with the same calls."""
    entries = np.flatnonzero(recording.starts_s / speedup < until_s + 1e-6)
    entries = entries[recording.starts_s[entries].argsort(kind="stable")]
    if (count := int(recording.counts[entries].sum(dtype=np.int64))) > MAX_CALLS:
        raise InputError(
            f"{recording.table.source}: this comes to {count:,} calls, and one run takes at most "
            f"{MAX_CALLS:,}. Give a shorter --duration, or keep fewer of its rows."
        )
    entries = entries.repeat(recording.counts[entries])
    times_s = recording.starts_s[entries]
    if recording.step_s:
        times_s += _draws(f"{seed}/times", count) * recording.step_s
    # Python rounds to the nearest decimal, which numpy may miss by a bit.
    planned_s = np.fromiter(map(round, map(float, times_s / speedup), repeat(6)), float, count)
    fits = planned_s < until_s
    return recording.rows[entries[fits]].astype(np.intp), planned_s[fits]


def _labelled(
    recording: Recording, places: Places, rows: Indices, seed: int
) -> tuple[list[_Labels], Indices, list[int]]:
    """The distinct labels, the index of each call's among them, and a line that has each."""
    table = recording.table
    distinct, of_call = np.unique(rows, return_inverse=True)
    columns = [recording.labels(role, distinct) for role in LABELS]
    found, of_row, firsts = coded(zip(*columns, places.sources(table, distinct), strict=True))
    kinds, codes = list(map(_Labels._make, found)), of_row[of_call].astype(np.intp)
    lines: list[int] = recording.lines[distinct[firsts]].tolist()
    if has_places(table) or not table.columns.keys().isdisjoint(("client", "app", "function")):
        return kinds, codes, lines
    # With nothing to tell one client from another, each call draws an edge of its own.
    drawn = (_draws(f"{seed}/edges", len(rows)) * len(places.edges)).astype(np.intp)
    pairs, of_pair, _ = coded(zip(codes.tolist(), drawn.tolist(), strict=True))
    kinds = [kinds[kind]._replace(source=places.edges[edge]) for kind, edge in pairs]
    return kinds, of_pair.astype(np.intp), [lines[kind] for kind, _ in pairs]


def _draws(seed: str, count: int) -> Floats:
    # Of numpy's generators, only RandomState is promised to stay the same between versions.
    return np.random.RandomState(int(Random(seed).random() * 2**32)).random_sample(count)


def _in_order(kinds: list[PlannedCall], codes: Indices, planned_s: Floats) -> list[PlannedCall]:
    """Calls of one instant go by their names, so that the order of rows does not matter."""
    keys = [(call.client, call.source, call.function, call.partition or "") for call in kinds]
    ranks = {key: rank for rank, key in enumerate(sorted(set(keys)))}
    order = np.lexsort((np.array([ranks[key] for key in keys], np.intp)[codes], planned_s))
    return [
        PlannedCall(at_s, call.client, call.function, call.source, call.payload, call.partition)
        for at_s, call in zip(
            planned_s[order].tolist(), map(kinds.__getitem__, codes[order]), strict=True
        )
    ]


def _unused(table: Table, scenario: Scenario) -> list[str]:
    """The roles that have had no effect on the calls, so that the notes list them as ignored."""
    unused = [] if scenario.partitioned_functions() else ["partition"]
    is_client = "client" not in table.columns and not has_places(table)
    return unused if is_client or "function" in table.columns else [*unused, "app"]


class _Callers:
    """Gives each row its client, function, payload and partition, from it or else the scenario."""

    def __init__(self, table: Table, scenario: Scenario, places: Places, seed: int) -> None:
        self._table = table
        self._places = places
        self._seed = seed
        self._functions = {function.name: function for function in scenario.functions}
        self._names = Names(self._functions)
        self._partitioned = scenario.partitioned_functions()
        self._models = [client for client in scenario.clients if client.rate > 0] or [
            Caller(name, "", 1.0) for name in self._functions
        ]
        self._payloads = {client.function: client.payload for client in scenario.clients[::-1]}
        self._drawn: dict[str, Caller] = {}

    def call(self, labels: _Labels, line: int) -> PlannedCall:
        client = labels.client or labels.source or labels.app or labels.function or "client"
        source = labels.source or self._places.drawn_for(client)
        if function := self._function(labels, line):
            payload = self._payloads.get(function)
        else:
            model = self._model(client)
            function, payload = model.function, model.payload
        if labels.payload:
            payload = self._payload(labels.payload, line)
        payload = payload_for(self._functions[function], client, payload)
        partition = None
        if function in self._partitioned:
            partition = self._partition(labels.partition or client, line)
        return PlannedCall(0.0, client, function, source, payload, partition)

    def _function(self, labels: _Labels, line: int) -> str | None:
        text = labels.function
        plain, qualified = names_for(labels.app, text)
        if text and (
            found := next(filter(None, map(self._names.find, (qualified, text, plain))), None)
        ):
            return found
        if text.lower() in BLANKS:
            return None
        problem = (
            f"is not a function. {suggest(text, self._functions)} `leafward generate --trace` "
            "makes a scenario with the trace's functions. To ignore the column: --column function="
        )
        raise self._table.error_at(line, "function", text, problem)

    def _partition(self, partition: str, line: int) -> str:
        if fault := partitions.fault_in(partition):
            mend = "Mend it, or take partitions from another column: --column partition=HEADING"
            raise InputError(f"{self._table.source}, line {line}: {fault}. {mend}")
        return partition

    def _model(self, client: str) -> Caller:
        """The scenario's client that this one takes after, drawn in proportion to the rates."""
        if client not in self._drawn:
            rates = [model.rate for model in self._models]
            (self._drawn[client],) = Random(f"{self._seed}/{client}").choices(self._models, rates)
        return self._drawn[client]

    def _payload(self, text: str, line: int) -> Any:
        try:
            return json.loads(text)
        except (ValueError, RecursionError):
            problem = "is not JSON. Mend it, or ignore the column with --column payload="
            raise self._table.error_at(line, "payload", text, problem) from None
