"""What a call's bookmark asks of the data that it runs on.

A bookmark that has grown too long is traded for the root's word that it has every write in it.
From then on, its calls ask the root how far their collections have come, and wait for that much.
"""

from dataclasses import dataclass
from functools import partial

from msgspec.structs import replace

from agent.core import bookmark as bookmarks
from agent.core.bookmark import GENERATION, Bookmark, generation_of
from agent.core.calls.job import Advance, Job
from agent.core.calls.jobs import Jobs
from agent.core.calls.vouching import Vouching, lost_write
from agent.core.effects import NewId
from agent.core.lineage import Lineage
from agent.core.messages import Vouch, Vouched

MARK_BYTES = 36
"""The most that one more write adds to a bookmark, beside its collection's name."""


@dataclass(eq=False)
class Bookmarks:
    _new_id: NewId
    _lineage: Lineage
    _jobs: Jobs
    _vouching: Vouching
    _advance: Advance

    def admit(self, job: Job, bookmark: Bookmark) -> None:
        """Work out what a new call must see, and send it on its way."""
        names = job.profile.collections
        # What the reply could add, as base64.
        growth = sum(len(name.encode()) + MARK_BYTES for name in names) * 4 // 3 + 4
        too_long = len(bookmarks.encode(bookmark)) + growth > bookmarks.FULL_LENGTH
        job.call.need = {name: bookmark.marks[name] for name in names if bookmark.marks.get(name)}
        is_alien = bookmark.marks and generation_of(bookmark) != self._lineage.generation
        if too_long or is_alien or bookmark.at_root:
            asked = bookmark if too_long or is_alien else Bookmark({})
            vouch = Vouch(self._new_id(), asked, names)
            self._vouching.ask(vouch, partial(self._resume, job, too_long))
        else:
            self._advance(job)

    def explain(self, job: Job, name: str, detail: str | None) -> None:
        """End a call that has waited in vain: with 410 if waiting could never have helped.

        A bookmark may also be so old that only the root remembers its origins. The call then tries
        once more, for all that the root has. With no `detail`, it may otherwise go on waiting.
        """
        if not job.waiting:
            return
        needs = job.call.need or {}

        def answered(vouched: Vouched) -> None:
            if not job.waiting:
                return
            if vouched.problem is not None and vouched.problem.kind == "write-lost":
                self.report_lost(job, name)
            elif name in vouched.marks and name not in job.vouched:
                job.vouched += (name,)
                job.call = replace(job.call, need=needs | vouched.marks)
                self._advance(job)
            elif detail is not None:
                self._jobs.fail(job, "not-caught-up", detail)

        marks = {name: needs[name], GENERATION: {self._lineage.generation: 0}}
        self._vouching.ask(Vouch(self._new_id(), Bookmark(marks), (name,), patient=False), answered)

    def report_lost(self, job: Job, name: str) -> None:
        self._jobs.fail(job, "write-lost", lost_write(name).detail)

    def _resume(self, job: Job, traded: bool, vouched: Vouched) -> None:
        if vouched.problem is not None:
            self._jobs.finish(job, b"", vouched.problem)
            return
        if traded:
            job.bookmark = Bookmark({}, at_root=True)
        need = job.call.need or {}
        for name, vector in vouched.marks.items():
            need[name] = bookmarks.join(need.get(name, {}), vector)
        job.call = replace(job.call, need=need)
        self._advance(job)
