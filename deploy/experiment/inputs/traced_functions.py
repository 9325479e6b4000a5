"""The functions that a trace calls, for a scenario that can replay it."""

from collections import Counter
from typing import NamedTuple

import numpy as np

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
    candidates = [None if text.lower() in BLANKS else names_for(app, text) for app, text in pairs]
    # Two applications may each have a function of one name.
    owners = Counter(names[0] for names in set(candidates) if names)
    names, of_pair, _ = coded(each and each[owners[each[0]] > 1] for each in candidates)
    if not any(names):
        raise InputError(
            f"{trace.file}: no column names a function. Name it with --column function=HEADING, or "
            "leave --trace out: a run then gives each of the trace's clients a function."
        )
    codes = of_pair[of_row][recording.rows]
    calls = np.bincount(codes, recording.counts, len(names))
    means_ms: list[float | None] = [None] * len(names)
    if recording.durations_s is not None:
        durations_s = recording.durations_s[recording.rows]
        weights = np.where(np.isnan(durations_s), 0, recording.counts)
        totals_s = np.bincount(codes, np.nan_to_num(durations_s) * weights, len(names)).tolist()
        timed = np.bincount(codes, weights, len(names)).tolist()
        pairs_s = zip(totals_s, timed, strict=True)
        means_ms = [
            round(1000 * total_s / count, 3) if count else None for total_s, count in pairs_s
        ]
    ranked = sorted((-calls[code], name, code) for code, name in enumerate(names) if name)
    exec_ms = {name: means_ms[code] for _, name, code in ranked}
    notes = [
        f"{len(exec_ms):,} functions from {trace.file}, which has {int(calls.sum()):,} calls.",
        recording.describe(),
    ]
    if untimed := sum(mean_ms is None for mean_ms in exec_ms.values()):
        notes.append(f"It has no running time for {untimed:,} of them, so those are drawn.")
    return Traced(exec_ms, notes)


def names_for(app: str, function: str) -> tuple[str, str]:
    """What a scenario calls a trace's function: by itself, and with its application's name."""
    plain, qualified = (
        printable(name.replace("/", "-")) for name in (function, f"{app[:64]}.{function}")
    )
    plain = plain if plain.strip(".") else f"function{plain}"
    return plain, qualified if app else plain
