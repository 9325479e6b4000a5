"""A call's way through the tree: in at its source, on hop by hop, and back with its result."""

from __future__ import annotations

from functools import partial
from itertools import count
from math import inf
from typing import TYPE_CHECKING

from agent.core.bookmark import GENERATION, Bookmark, fitting
from agent.core.catalogue import Profile
from agent.core.effects import Reply
from agent.core.events import Invoke
from agent.core.execution import RESTORE
from agent.core.job import Job
from agent.core.messages import Call, Result
from leafward.problems import Problem, problem

if TYPE_CHECKING:
    from agent.core.links import Peer
    from agent.core.node import Core

MAX_VISITS = 6
"""To one node, in pursuit of a leader. Past that, two nodes each point at the other."""
SWEEP_S = 0.02
SURELY_FITTING = 100
"""So many new marks cannot take a bookmark past its greatest length."""


def mismatch(call: Call, profile: Profile) -> Problem | None:
    """Refuses a call that was let in under declarations that a deploy has changed.

    What was sent as a read may be sent again, or reported as not applied, so it must not write.
    """
    keeps_keys = profile.writer and profile.strong is not None
    if (profile.writer and not call.writer) or not (call.idempotency_key is None or keeps_keys):
        return problem("not-ready", f"a deploy is changing function {profile.name!r}: call again")
    return None


class Calls:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.jobs: dict[int, Job] = {}
        self._ids = count(1)
        self._next_sweep = inf

    def invoke(self, event: Invoke) -> None:
        core = self._core
        profile = core.catalogue.profile(event.function)
        refusal = self._refusal(event.function, profile)
        key = event.idempotency_key if profile and profile.writer else None
        if profile and key is not None and profile.strong is None:
            detail = f"function {profile.name!r} has no strong collection to keep the key in"
            refusal = problem("idempotency-refused", detail)
        if core.troubles.root_is_behind and profile and profile.name.startswith(RESTORE):
            core.recovery.adopt_children()
        core.meters.accepted += 1
        if refusal or profile is None:
            core.meters.failed += 1
            core.emit(Reply(event.token, b"", refusal, core.node.name, 0, event.bookmark, 0.0))
            return
        deadline = core.clock.now + profile.function.timeout_s
        call = Call(
            0, profile.name, event.payload, deadline, (), None, event.latest, key, event.trace
        )
        call.writer = profile.writer
        job = self._admit(call, profile)
        job.token, job.bookmark = event.token, event.bookmark
        core.meters.count_demand(profile.name, core.clock.now)
        if event.bookmark is None:
            self.advance(job)
        else:
            core.vouching.admit(job, event.bookmark)

    def on_call(self, peer: Peer, call: Call) -> None:
        core = self._core
        profile = core.catalogue.profile(call.function)
        refusal = self._refusal(call.function, profile)
        if refusal is None and profile is not None:
            refusal = mismatch(call, profile)
        if refusal or profile is None:
            peer.send(Result(call.id, b"", refusal, core.node.name, len(call.path)))
            return
        job = self._admit(call, profile)
        job.back = peer
        self.advance(job)

    def advance(self, job: Job) -> None:
        """Send a call one hop on, or get it ready to run here."""
        core = self._core
        if not job.waiting:
            return
        if job.needs_leader:
            self._seek_leader(job)
        elif (hop := self._next_hop(job)) is None:
            core.runs.prepare(job)
        else:
            self._forward(job, hop)

    def on_result(self, peer: Peer, result: Result) -> None:
        job = self.jobs.get(result.id)
        if job is not None and job.ahead is peer:
            self._end(job, result)

    def finish(self, job: Job, body: bytes, failure: Problem | None) -> None:
        """End a call with a result that was made here."""
        if not job.done:
            name = self._core.node.name
            self._end(job, Result(0, body, failure, name, len(job.path), job.marks, job.run_ms))

    def fail(self, job: Job, kind: str, detail: str) -> None:
        unknown = job.committed or (job.ahead is not None and job.profile.writer)
        job.marks = None  # What it wrote may yet be undone, and no bookmark may name that.
        self.finish(job, b"", problem(kind, detail, unknown=unknown))

    def parted(self, peer: Peer) -> None:
        for job in [job for job in self.jobs.values() if job.ahead is peer]:
            if job.profile.writer:
                self.fail(job, "unreachable", self._cut(peer.name))
            else:
                job.ahead = None
                self.advance(job)

    def _refusal(self, name: str, profile: Profile | None) -> Problem | None:
        core = self._core
        if core.application is None:
            return problem("not-ready", f"{core.node.name} has not joined its tree yet")
        if profile is None:
            return problem("not-found", f"there is no function {name!r}")
        if len(self.jobs) >= (limit := core.catalogue.limits.calls_in_flight):
            return problem("overloaded", f"{core.node.name} is at limits.calls_in_flight ({limit})")
        return None

    def _admit(self, call: Call, profile: Profile) -> Job:
        clock = self._core.clock
        job = Job(next(self._ids), call, profile, clock.now, clock.logical)
        if call.hint is not None and call.hint[0] == self._core.catalogue.policy:
            job.hint = call.hint[1]
        self._core.policy.arrived(job)
        self.jobs[job.id] = job
        if call.deadline < self._next_sweep:
            self._sweep_at(call.deadline)
        return job

    def _seek_leader(self, job: Job) -> None:
        core, name = self._core, job.profile.strong or ""
        toward = core.leadership.toward(name)
        if toward is None:
            core.runs.prepare(job)
        elif (ticket := core.leadership.tickets.get(name, 0)) > core.disk.durable:
            core.disk.after(ticket, partial(self.advance, job))  # It must not overtake the token.
        elif job.path.count(core.node.name) >= MAX_VISITS:
            detail = f"the leader of {name!r} is lost: `leafward failover` makes the root lead"
            self.fail(job, "no-leader", detail)
        else:
            self._forward(job, toward)

    def _next_hop(self, job: Job) -> str | None:
        """The policy's choice where that can work, and otherwise the reachability table's."""
        core, profile = self._core, job.profile
        parent, up, held = core.node.parent, core.links.up, core.replicas.held
        can_run = profile.strong is None or profile.strong in held
        if core.drain.active and parent in up:
            return parent
        if job.placed and can_run:
            return None
        # A call that comes back has followed a stale entry. The second time, it only climbs.
        if job.path.count(core.node.name) < 2:
            hop = core.policy.route(job)
            if can_run if hop is None else hop in up:
                return hop
            if not can_run and (child := core.reachability.nearest_child(profile.strong or "")):
                return child
        return None if can_run else parent

    def _forward(self, job: Job, hop: str) -> None:
        core, call = self._core, job.call
        core.runs.withdraw(job)
        if (peer := core.links.up.get(hop)) is None:
            self.fail(job, "unreachable", self._cut(hop))
            return
        job.ahead = peer
        core.meters.forwarded += 1
        onward = Call(
            job.id,
            call.function,
            call.payload,
            call.deadline + peer.skew_s,
            (*job.path, core.node.name),
            call.need,
            call.latest,
            call.idempotency_key,
            call.trace,
            None if job.hint is None else (core.catalogue.policy, job.hint),
            job.profile.writer,
        )
        peer.send(onward, len(call.payload))

    def _end(self, job: Job, result: Result) -> None:
        core = self._core
        job.done = True
        del self.jobs[job.id]
        core.runs.withdraw(job)
        if job.back is not None:
            body, marks = result.body, result.marks
            back = Result(
                job.call.id, body, result.problem, result.node, result.hops, marks, result.run_ms
            )
            job.back.send(back, len(body))
            return
        core.meters.count_reply(core.clock.now - job.arrived, result)
        bookmark = self._bookmark(job, result)
        core.emit(
            Reply(
                job.token,
                result.body,
                result.problem,
                result.node,
                result.hops,
                bookmark,
                result.run_ms,
            )
        )

    def _bookmark(self, job: Job, result: Result) -> Bookmark:
        """A call's marks replace those that it came with: what it ran on had all of those."""
        marks, sent = result.marks or {}, job.bookmark
        if marks and (generation := self._core.lineage.generation):
            marks = marks | {GENERATION: {generation: 0}}
        bookmark = Bookmark(marks) if sent is None else Bookmark(sent.marks | marks, sent.at_root)
        return fitting(bookmark) if sum(map(len, marks.values())) > SURELY_FITTING else bookmark

    def _sweep_at(self, at: float) -> None:
        """One timer serves all deadlines: a timer for each call would cost more than the call."""
        self._next_sweep = at
        self._core.clock.after(at - self._core.clock.now, partial(self._sweep, at))

    def _sweep(self, due: float) -> None:
        if due != self._next_sweep:
            return
        now, self._next_sweep = self._core.clock.now, inf
        for job in [job for job in self.jobs.values() if job.call.deadline <= max(now, due)]:
            self.time_out(job)
        if self.jobs:
            self._sweep_at(max(now + SWEEP_S, min(job.call.deadline for job in self.jobs.values())))

    def time_out(self, job: Job) -> None:
        function = job.profile.function
        detail = f"function {function.name!r} passed its timeout_s ({function.timeout_s:g})"
        self.fail(job, "deadline-passed", detail)

    def _cut(self, neighbour: str) -> str:
        return f"the link between {self._core.node.name} and {neighbour} is down"
