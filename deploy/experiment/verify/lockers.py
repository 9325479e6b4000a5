"""Checks on a strong collection that is often empty, and so keeps no trace of its past.

A locker has one item or none. An empty partition is freed, and the next item makes it anew.
"""

from collections.abc import Iterator
from math import inf

from deploy.experiment.verify.history import Attempt, History


def hold_what_was_left(history: History) -> Iterator[str]:
    for name in history.names("locker"):
        calls = history.calls(name)
        swaps = [each for each in calls if each.kind == "swap" and each.maybe_applied]
        finals = [each for each in swaps if history.is_final(each)]
        for call in filter(history.is_final, calls):
            known = [each for each in finals if each.ended < call.began and _binds(each, call)]
            if call.reply["found"] not in (allowed := _allowed(swaps, known, call)):
                yield f"{call} should have found one of {allowed}"
        if (item := history.final(name).get("item")) not in (allowed := _allowed(swaps, finals)):
            yield f"{name} ended with {item}, and not with one of {allowed}"


def _binds(swap: Attempt, later: Attempt) -> bool:
    """Whether a later call must see a swap, or something after it."""
    if later.kind == "swap" or later.latest:
        return True
    return later.bookmark is not None and later.request["session"] == swap.request["session"]


def _allowed(
    swaps: list[Attempt], known: list[Attempt], call: Attempt | None = None
) -> list[str | None]:
    """What was left by the swaps that may have been the last before a call, or before the end."""
    since = max((each.began for each in known), default=-inf)
    until = inf if call is None else call.ended
    return [
        *([] if known else [None]),
        *(
            each.request["leaves"]
            for each in swaps
            if each is not call and each.began <= until and each.applied_by >= since
        ),
    ]
