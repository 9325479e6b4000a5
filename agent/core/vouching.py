"""What only the root can say about a bookmark: that it has all of it, or never will.

A bookmark that has grown too long is traded for the root's word that it has every write in it.
From then on, its calls ask the root how far their collections have come, and wait for that much.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial
from typing import TYPE_CHECKING, Any

from msgspec.structs import replace

from agent.core import bookmark as bookmarks
from agent.core.bookmark import GENERATION, Bookmark, Vector, generation_of
from agent.core.eventual import EventualReplica
from agent.core.job import Job
from agent.core.messages import Vouch, Vouched
from agent.core.strong import StrongReplica, position_of
from leafward.problems import Problem, problem

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

POLL_S = 0.02
MARK_BYTES = 36
"""The most that one more write adds to a bookmark, beside its collection's name."""


class Vouching:
    def __init__(self, core: Core) -> None:
        self._core = core
        self._asked: dict[int, Callable[[Vouched], None]] = {}
        self._inquiries: list[tuple[Vouch, Callable[[Vouched], None]]] = []

    def admit(self, job: Job, bookmark: Bookmark) -> None:
        """Work out what a new call must see, and send it on its way."""
        names = job.profile.collections
        growth = sum(len(name.encode()) + MARK_BYTES for name in names) * 4 // 3 + 4
        too_long = len(bookmarks.encode(bookmark)) + growth > bookmarks.FULL_LENGTH
        job.call.need = {name: bookmark.marks[name] for name in names if bookmark.marks.get(name)}
        is_alien = bookmark.marks and generation_of(bookmark) != self._core.lineage.generation
        if too_long or is_alien or bookmark.at_root:
            asked = bookmark if too_long or is_alien else Bookmark({})
            vouch = Vouch(self._core.new_id(), asked, names)
            self._ask(vouch, partial(self._resume, job, too_long))
        else:
            self._core.calls.advance(job)

    def explain(self, job: Job, name: str, detail: str) -> None:
        """End a call that has waited in vain: with 410 if waiting could never have helped.

        A bookmark may also be so old that only the root remembers its origins. The call then tries
        once more, for all that the root has.
        """
        needs = job.call.need or {}

        def answered(vouched: Vouched) -> None:
            if not job.waiting:
                return
            if vouched.problem is not None and vouched.problem.kind == "write-lost":
                self.report_lost(job, name)
            elif name in vouched.marks and name not in job.vouched:
                job.vouched += (name,)
                job.call = replace(job.call, need=needs | vouched.marks)
                self._core.calls.advance(job)
            else:
                self._core.calls.fail(job, "not-caught-up", detail)

        marks = {name: needs[name], GENERATION: {self._core.lineage.generation: 0}}
        self._ask(Vouch(self._core.new_id(), Bookmark(marks), (name,), patient=False), answered)

    def report_lost(self, job: Job, name: str) -> None:
        self._core.calls.fail(job, "write-lost", _lost(name).detail)

    def on_vouch(self, peer: Peer, vouch: Vouch) -> None:
        if not peer.is_parent:
            self._ask(vouch, peer.send)

    def on_vouched(self, peer: Peer, vouched: Vouched) -> None:
        if (then := self._asked.pop(vouched.id, None)) is not None:
            then(vouched)

    def parted(self, peer: Peer) -> None:
        if peer.is_parent:
            for vouch_id in list(self._asked):
                self.on_vouched(peer, self._cut_off(vouch_id))

    def _resume(self, job: Job, traded: bool, vouched: Vouched) -> None:
        if vouched.problem is not None:
            self._core.calls.finish(job, b"", vouched.problem)
            return
        if traded:
            job.bookmark = Bookmark({}, at_root=True)
        need = job.call.need or {}
        for name, vector in vouched.marks.items():
            need[name] = bookmarks.join(need.get(name, {}), vector)
        job.call = replace(job.call, need=need)
        self._core.calls.advance(job)

    def _ask(self, vouch: Vouch, then: Callable[[Vouched], None]) -> None:
        core = self._core
        if core.is_root:
            patience_s = core.catalogue.tuning.patience_s if vouch.patient else 0
            self._answer(vouch, then, core.clock.now + patience_s)
        elif core.links.parent is None:
            then(self._cut_off(vouch.id))
        else:
            self._asked[vouch.id] = then
            core.links.parent.send(vouch)

    def _answer(self, vouch: Vouch, then: Callable[[Vouched], None], until: float) -> None:
        core, held = self._core, self._core.replicas.held
        marks = {name: need for name, need in vouch.bookmark.marks.items() if name in held}
        if vouch.bookmark.marks and generation_of(vouch.bookmark) != core.lineage.generation:
            detail = "the bookmark is from before the tree was recovered: drop the bookmark"
            then(Vouched(vouch.id, {}, problem("write-lost", detail)))
        elif lost := next((name for name in marks if self._is_lost(name, marks[name])), None):
            then(Vouched(vouch.id, {}, _lost(lost)))
        elif all(held[name].covers(need) for name, need in marks.items()):
            names = [name for name in vouch.collections if name in held]
            if not vouch.patient:
                names = [name for name in names if marks[name].keys() - held[name].vector.keys()]
                names = [name for name in names if not held[name].strong]
            vectors = {name: held[name].marks() for name in names}
            core.disk.after(core.disk.ticket, partial(then, Vouched(vouch.id, vectors)))
        elif core.clock.now < until:
            core.clock.after(POLL_S, partial(self._answer, vouch, then, until))
        elif any(not core.arrivals.roll.knows(origin) for _, origin in self._lacking(vouch)):
            self._inquire(vouch, then)
        else:
            then(_not_yet(vouch))

    def _inquire(self, vouch: Vouch, then: Callable[[Vouched], None]) -> None:
        """A boot that never reached the root has lost its writes if no node in the tree has any."""
        self._inquiries.append((vouch, then))
        if len(self._inquiries) == 1:
            self._survey()

    def _survey(self) -> None:
        core = self._core
        conclude = partial(self._conclude, len(self._inquiries))
        core.rounds.start("origins", core.catalogue.tuning.gossip_wait_s, conclude)

    def _conclude(self, count: int, reports: dict[str, Any]) -> None:
        is_whole = all(child in reports for each in reports.values() for child in each["children"])
        alive = {origin for each in reports.values() for origin in each["origins"]}
        for vouch, then in self._inquiries[:count]:
            lost = [name for name, origin in self._lacking(vouch) if origin not in alive]
            then(Vouched(vouch.id, {}, _lost(lost[0])) if lost and is_whole else _not_yet(vouch))
        del self._inquiries[:count]
        if self._inquiries:
            self._survey()

    def _lacking(self, vouch: Vouch) -> Iterator[tuple[str, int]]:
        """The eventual collections and origins of a bookmark's writes that are not here."""
        for name, need in vouch.bookmark.marks.items():
            if isinstance(replica := self._core.replicas.held.get(name), EventualReplica):
                yield from ((name, each) for each, seq in need.items() if replica.last(each) < seq)

    def _is_lost(self, name: str, need: Vector) -> bool:
        core = self._core
        replica = core.replicas.held[name]
        if isinstance(replica, StrongReplica):
            is_another = replica.position >= position_of(need) and not replica.covers(need)
            return is_another or core.leadership.excludes(name, need)
        ended = core.arrivals.roll.ended
        return not replica.covers({origin: seq for origin, seq in need.items() if origin in ended})

    def _cut_off(self, vouch_id: int) -> Vouched:
        detail = f"this bookmark needs the root, which {self._core.node.name} cannot reach"
        return Vouched(vouch_id, {}, problem("not-caught-up", detail))


def _not_yet(vouch: Vouch) -> Vouched:
    detail = "the bookmark is full, and the root does not have all its writes yet"
    return Vouched(vouch.id, {}, problem("not-caught-up", detail))


def _lost(name: str) -> Problem:
    detail = f"the bookmark names a write to {name!r} that was set aside or lost: drop the bookmark"
    return problem("write-lost", detail)
