"""The functions that a trace calls, for a scenario that can replay it."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from deploy.experiment.inputs.batch import coded
from deploy.experiment.inputs.names import printable
from deploy.experiment.inputs.recording import Recording, TraceOptions
from deploy.experiment.inputs.table import BLANKS
from leafward.errors import InputError


class Traced(NamedTuple):
    exec_ms: dict[str, float | None]
    """By name, the most called first: the mean running time, if the trace has it."""
    notes: list[str]


def read_functions(trace: TraceOptions) -> Traced:
    recording = Recording(trace)
    rows = np.arange(len(recording.lines))
    labels = zip(recording.labels("app", rows), recording.labels("function", rows), strict=True)
    pairs, of_row, _ = coded(labels)
    names, of_pair, _ = coded(_names(pairs))
    if not any(names):
        raise InputError(
            f"{trace.file}: no column names a function. Name it with --column function=HEADING, or "
            "leave --trace out: a run then gives each of the trace's clients a function."
        )
    codes = of_pair[of_row][recording.rows]
    calls = np.bincount(codes, recording.counts, len(names))
    means_ms = _means_ms(recording, codes, len(names))
    ranked = sorted((-calls[code], name, code) for code, name in enumerate(names) if name)
    exec_ms = {name: means_ms[code] for _, name, code in ranked}
    notes = [
        f"{len(exec_ms):,} functions from {trace.file}, which has {int(calls.sum()):,} calls.",
        recording.describe(),
    ]
    if untimed := sum(mean_ms is None for mean_ms in exec_ms.values()):
        notes.append(f"It has no running time for {untimed:,} of them, so those are drawn.")
    return Traced(exec_ms, notes)


def _names(pairs: list[tuple[str, str]]) -> list[str | None]:
    """A function's name takes its application's only if another application has one like it."""
    named = {(app, text): names_for(app, text) for app, text in pairs if text.lower() not in BLANKS}
    owners = Counter(plain for plain, _ in set(named.values()))
    chosen = {
        pair: qualified if owners[plain] > 1 else plain
        for pair, (plain, qualified) in named.items()
    }
    return [chosen.get(pair) for pair in pairs]


def _means_ms(recording: Recording, codes: NDArray[np.int32], count: int) -> list[float | None]:
    """The mean running time of each of `count` functions. `codes` gives each entry's function."""
    if recording.durations_s is None:
        return [None] * count
    durations_s = recording.durations_s[recording.rows]
    weights = np.where(np.isnan(durations_s), 0, recording.counts)
    totals_s = np.bincount(codes, np.nan_to_num(durations_s) * weights, count).tolist()
    timed = np.bincount(codes, weights, count).tolist()
    return [
        round(1000 * total_s / calls, 3) if calls else None
        for total_s, calls in zip(totals_s, timed, strict=True)
    ]


def names_for(app: str, function: str) -> tuple[str, str]:
    """What a scenario calls a trace's function: by itself, and with its application's name."""
    plain, qualified = (
        printable(name.replace("/", "-")) for name in (function, f"{app[:64]}.{function}")
    )
    plain = plain if plain.strip(".") else f"function{plain}"
    return plain, qualified if app else plain
