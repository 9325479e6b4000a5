"""Checks on the collection whose keys expire. Each call leaves a key, and lists the others."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from deploy.experiment.verify.app.books import seldom
from deploy.experiment.verify.history import Attempt, History
from deploy.experiment.verify.scenario import EXPIRING, TTL_S

SLACK_S = 1.0
"""A node hears the tree's time as late as the way to it is long."""


def keys_go_on_time(history: History) -> Iterator[str]:
    """No call sees a key that is too old, nor misses a recent one that its bookmark names."""
    calls = {each.id: each for each in history.calls(EXPIRING)}
    own: defaultdict[tuple[str, str], list[Attempt]] = defaultdict(list)
    for call in calls.values():
        if not call.ok:
            continue
        for write in map(calls.__getitem__, call.reply["seen"]):
            if call.began > _gone_by(write) and not _may_lag(history, call):
                yield f"{call} sees {write.id}, which was gone by {_gone_by(write):.3f} s"
        for write in map(calls.__getitem__, call.reply["who"]):
            # One that was held up joins a set that another node has begun without knowing of it.
            is_over = call.began > _renewed_until(write, calls.values())
            if is_over and history.was_linked(write) and not _may_lag(history, call):
                yield f"{call} sees {write.id} in a set that has expired since"
        earlier = own[call.request["session"], history.name_of(EXPIRING, call.partition)]
        for write in earlier if call.bookmark is not None else ():
            is_recent = call.ended < write.began + TTL_S - SLACK_S and not _may_lag(history, write)
            if is_recent and write.id not in call.reply["seen"] and history.is_final(write):
                yield f"{call} misses {write.id}, which began at {write.began:.3f} s"
        earlier.append(call)
        if call.reply["len"] != call.reply["listed"]:
            yield f"{call} counts other keys than it lists"
    yield from history.expiry_disputes


def _gone_by(write: Attempt) -> float:
    return write.applied_by + TTL_S + SLACK_S


def _renewed_until(write: Attempt, calls: Iterable[Attempt]) -> float:
    """The latest that the set which it added to can have lasted. `calls` are in order."""
    until = _gone_by(write)
    for each in calls:
        if each.began <= until and seldom(each.id) == seldom(write.id):
            until = max(until, _gone_by(each))
    return until


def _may_lag(history: History, call: Attempt) -> bool:
    """A node that is paused as it first learns the time is behind until the next heartbeat."""
    return history.had("pause", by=call.ended) and not history.is_calm(call.began, call.ended)
