"""Running a call here: gathering its data, starting its handler, and acting on the outcome."""

from __future__ import annotations

from functools import partial
from itertools import count
from typing import TYPE_CHECKING

from agent.core.calls import mismatch
from agent.core.effects import Run
from agent.core.events import Finished
from agent.core.job import Job
from agent.core.table import Table, TableView
from leafward.problems import Problem

if TYPE_CHECKING:
    from agent.core.node import Core


class Runs:
    def __init__(self, core: Core) -> None:
        self._core = core
        self.running: dict[int, Job] = {}
        self._ids = count(1)
        self._parked: dict[str, dict[int, Job]] = {}
        """By collection, the calls that wait for it to change."""

    def prepare(self, job: Job) -> None:
        """Start the handler if all that it needs is here, and otherwise see that it comes."""
        core, strong = self._core, job.profile.strong
        if not job.waiting:
            return
        if core.clock.now >= job.call.deadline:
            core.calls.time_out(job)
            return
        if job.profile is not core.catalogue.profile(job.profile.name):
            self._renew(job)
            return
        if not job.placed:
            job.placed = True
            core.policy.running(job)
        if job.profile.eventual and not self._gather(job):
            return
        if strong is None or self._has_strong(job, strong):
            self._start(job)

    def on_finished(self, event: Finished) -> None:
        core, outcome = self._core, event.outcome
        if (job := self.running.pop(event.run, None)) is None:
            return
        job.run_id, job.run_ms = 0, (core.clock.now - job.started) * 1000
        function = job.profile.function
        if function.handler and not function.exec_ms:
            core.meters.time_run(function.name, job.run_ms * core.node.speed)
        if core.clock.now >= job.call.deadline:
            core.calls.time_out(job)
        elif outcome.problem is None and (outcome.changes or job.call.idempotency_key is not None):
            core.commits.commit(job, outcome)
        else:
            self.conclude(job, outcome.body, outcome.problem)

    def conclude(self, job: Job, body: bytes, failure: Problem | None) -> None:
        """Reply, once nothing that the call wrote or saw could be undone by a crash."""
        core = self._core
        job.concluded = True
        core.contention.release(job)
        if job.ticket <= core.disk.durable:
            core.calls.finish(job, body, failure)
        elif core.disk.failure is not None:
            core.calls.fail(job, "disk-failed", core.troubles.disk_failure())
        else:
            core.disk.after(job.ticket, partial(self._acknowledge, job, body, failure))

    def _acknowledge(self, job: Job, body: bytes, failure: Problem | None) -> None:
        core, name = self._core, job.profile.strong or ""
        if job.needs_leader and core.leadership.has_lapsed(name):
            core.calls.fail(job, "no-leader", self._lapse(name))  # The root may lead by now.
        else:
            core.calls.finish(job, body, failure)

    def disk_failed(self) -> None:
        core = self._core
        for job in list(core.calls.jobs.values()):
            if job.ticket > core.disk.durable and job.ahead is None and not job.run_id:
                core.calls.fail(job, "disk-failed", core.troubles.disk_failure())

    def withdraw(self, job: Job) -> None:
        """The call has ended, or is leaving."""
        if job.run_id:
            del self.running[job.run_id]
            job.run_id = 0
            for view in job.views.values():
                view.abandon()
        self._core.contention.release(job)

    def is_writing(self, name: str) -> bool:
        return any(
            job.profile.writer and job.profile.strong == name for job in self.running.values()
        )

    def changed(self, name: str) -> None:
        if name in self._parked:
            for job in self._parked.pop(name).values():
                self._core.calls.advance(job)

    def starve(self, job: Job, name: str, detail: str) -> None:
        """End a call whose data did not come."""
        if not job.waiting:
            return
        if (
            job.needs_leader
            and name == job.profile.strong
            and not self._core.leadership.leading(name)
        ):
            self._core.calls.fail(job, "unreachable", detail)
        elif job.call.need and name in job.call.need:
            self._core.vouching.explain(job, name, detail)
        else:
            self._core.calls.fail(job, "unreachable", detail)

    def _renew(self, job: Job) -> None:
        """A deploy came while the call waited. New code must run under its own declarations."""
        core = self._core
        core.contention.release(job)
        if (profile := core.catalogue.profile(job.profile.name)) is None:
            core.calls.fail(job, "not-found", f"function {job.profile.name!r} has been removed")
        elif refusal := mismatch(job.call, profile):
            core.calls.finish(job, b"", refusal)
        else:
            job.profile, job.placed = profile, False
            core.calls.advance(job)

    def _has_strong(self, job: Job, name: str) -> bool:
        core = self._core
        replica, need = core.replicas.held.get(name), (job.call.need or {}).get(name)
        if job.needs_leader and not core.leadership.leading(name):
            self._await_lead(job, name)
        elif job.needs_leader and (behind := core.troubles.root_is_behind) is not None:
            core.calls.fail(job, "no-leader", behind)
        elif replica is None:
            core.calls.advance(job)
        elif need and core.leadership.excludes(name, need):
            core.vouching.report_lost(job, name)
        elif need and not replica.covers(need):
            self._park(job, name, self._behind(name))
        else:
            return job.call.idempotency_key is None or not core.commits.replay(job, replica)
        return False

    def _await_lead(self, job: Job, name: str) -> None:
        core, leadership = self._core, self._core.leadership
        if leadership.toward(name) is not None:
            core.calls.advance(job)
        elif not leadership.holding(name):
            self._park(job, name, f"the new leader of {name!r} has not caught up yet")
        elif name in leadership.doubted:
            self._park(
                job, name, f"{core.node.name} cannot tell yet whether it still leads {name!r}"
            )
        elif core.links.parent is None and leadership.has_lapsed(name):
            core.calls.fail(job, "no-leader", self._lapse(name))
        else:
            self._park(job, name, self._lapse(name))

    def _lapse(self, name: str) -> str:
        node = self._core.node.name
        return f"{node} has not heard from the root within the failover_after_s of {name!r}"

    def _gather(self, job: Job) -> bool:
        """Whether each eventual collection is at hand. The missing ones are fetched together."""
        core, needs = self._core, job.call.need or {}
        ready = True
        for name in job.profile.eventual:
            replica = core.replicas.held.get(name)
            if replica is None:
                if name not in job.fetched:
                    ready = False
                    self._obtain(job, name)
            elif name in needs and not replica.covers(needs[name]):
                ready = False
                self._park(job, name, self._behind(name))
        return ready

    def _obtain(self, job: Job, name: str) -> None:
        core = self._core
        if name in job.fetching or job.done:
            return
        if name in core.sync.incoming:
            self._parked.setdefault(name, {})[job.id] = job
        else:
            core.meters.misses += 1
            core.fetches.request(job, name, (job.call.need or {}).get(name, {}))

    def _park(self, job: Job, name: str, detail: str) -> None:
        core = self._core
        core.contention.release(job)
        self._parked.setdefault(name, {})[job.id] = job
        if name not in job.awaited:
            job.awaited += (name,)
            patience_s = core.catalogue.tuning.patience_s
            core.clock.after(patience_s, partial(self._lose_patience, job, name, detail))

    def _lose_patience(self, job: Job, name: str, detail: str) -> None:
        job.awaited = tuple(each for each in job.awaited if each != name)
        if self._parked.get(name, {}).pop(job.id, None) is not None:
            self.starve(job, name, detail)

    def _behind(self, name: str) -> str:
        return f"the replica of {name!r} at {self._core.node.name} is behind the bookmark"

    def _start(self, job: Job) -> None:
        core, call, now = self._core, job.call, self._core.clock.now
        job.views = views = {}
        job.marks = marks = {}
        for name in job.profile.collections:
            table: Table
            if (replica := core.replicas.held.get(name)) is None:
                (table, seen), strong = job.fetched[name], False
            else:
                table, strong, replica.last_used = replica.table, replica.strong, now
                if replica.ticket > job.ticket:
                    job.ticket = replica.ticket
                seen = replica.marks()
            if seen:
                marks[name] = seen
            views[name] = TableView(table, strong)
        job.run_id, job.started = next(self._ids), now
        self.running[job.run_id] = job
        core.meters.run += 1
        source, function = job.path[0] if job.path else core.node.name, job.profile.function
        core.emit(Run(job.run_id, function, call.payload, views, source, call.deadline, call.trace))
