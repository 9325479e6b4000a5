"""Checks on the order of a strong collection's calls: guarantees 3, 4 and 9."""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterable, Iterator
from graphlib import CycleError, TopologicalSorter
from typing import Any

from deploy.experiment.verify.history import Attempt, History
from deploy.experiment.verify.workload import LANES
from leafward import partitions


class Book:
    """A strong collection or partition as it ended, and the calls on its surviving history."""

    def __init__(self, history: History, name: str, excused: set[str]) -> None:
        """An `excused` booking may have been made twice: once in vain, and once by a retry."""
        pages = history.final(name)
        self.name = name
        self.collection = partitions.split(name)[0]
        self.lanes: dict[str, list[Any]] = {
            lane: [pages.get(f"{lane}/{n}") for n in range(1, pages.get(lane, 0) + 1)]
            for lane in LANES
        }
        self.places: defaultdict[str, list[tuple[str, int]]] = defaultdict(list)
        """Where each booking stands: its lane, and how many were before it."""
        for lane, bookings in self.lanes.items():
            for index, booking in enumerate(bookings):
                self.places[booking and booking["id"]].append((lane, index))
        self.attempts = [each for each in history.calls(name) if "book" in each.request]
        self.survivors = [
            each
            for each in self.attempts
            if each.ok
            and self.survived(each)
            and excused.isdisjoint((each.id, *each.reply.get("tips", ())))
        ]

    def survived(self, attempt: Attempt) -> bool:
        """Whether all that a successful call saw and wrote is in the final history."""
        seen = attempt.reply["seen"]
        if attempt.kind == "book":
            lane = attempt.request["lane"]
            return bool(self._at(lane, seen[lane] + 1) == {"id": attempt.id, "seen": seen})
        tips = [(self._at(lane, n) or {}).get("id") for lane, n in seen.items() if n]
        return bool(tips == attempt.reply["tips"])

    def _at(self, lane: str, number: int) -> Any:
        return self.lanes[lane][number - 1] if number <= len(self.lanes[lane]) else None


def reached(attempt: Attempt) -> dict[str, int]:
    """How long each lane is known to be once a successful call has returned."""
    seen = dict(attempt.reply["seen"])
    if attempt.kind == "book":
        seen[attempt.request["lane"]] += 1
    return seen


def serializable(book: Book, *, with_reads: bool) -> Iterator[str]:
    """One order must explain what every call saw, or their dependencies form a cycle."""
    graph: TopologicalSorter[str] = TopologicalSorter()
    views: dict[str, dict[str, int]] = {
        f"{lane}/{index + 1}": booking["seen"] if booking else {}
        for lane, bookings in book.lanes.items()
        for index, booking in enumerate(bookings)
    }
    if with_reads:
        views |= {each.id: each.reply["seen"] for each in book.survivors if each.kind == "look"}
    for call, seen in views.items():
        if not seen or any(n > len(book.lanes[lane]) for lane, n in seen.items()):
            yield f"{book.name}: {call} is missing, or rests on a write that is"
        for lane, n in seen.items():
            graph.add(call, f"{lane}/{n}")
            if (following := f"{lane}/{n + 1}") != call:
                graph.add(following, call)
    try:
        graph.prepare()
    except CycleError as cycle:
        yield f"{book.name}: no serial order allows {' -> '.join(cycle.args[1])}"


def linearizable(book: Book, attempts: Iterable[Attempt]) -> Iterator[str]:
    """Each of these sees all that any call had seen or written before it began."""
    ends, floors, floor = [], [], dict.fromkeys(LANES, 0)
    for attempt in sorted(book.survivors, key=lambda each: each.ended):
        floor = floor | {lane: max(n, floor[lane]) for lane, n in reached(attempt).items()}
        ends.append(attempt.ended)
        floors.append(floor)
    for attempt in attempts:
        earlier = bisect_right(ends, attempt.began)
        if earlier and _is_behind(attempt, floors[earlier - 1]):
            yield f"{attempt} misses what was known by then: {floors[earlier - 1]}"


def follows_bookmarks(book: Book) -> Iterator[str]:
    """A session's calls never see less than its earlier ones did."""
    floors: defaultdict[str, dict[str, int]] = defaultdict(lambda: dict.fromkeys(LANES, 0))
    for attempt in book.attempts:
        if not attempt.ok or attempt.stray or (attempt.bookmark is None and attempt.kind == "look"):
            continue
        floor = floors[attempt.request["session"]]
        if attempt.bookmark is not None and not attempt.keyed and _is_behind(attempt, floor):
            yield f"{attempt} is behind its bookmark: {floor}"
        floor |= {lane: max(n, floor[lane]) for lane, n in reached(attempt).items()}


def _is_behind(attempt: Attempt, floor: dict[str, int]) -> bool:
    return any(n < floor[lane] for lane, n in attempt.reply["seen"].items())
