"""Each defence against a rare fault is taken out of the real core, and `verify` must notice."""

import pytest
from msgspec.structs import replace

from agent.core import lineage
from agent.core.calls import commits, contention, runs
from agent.core.data import receipts
from agent.core.data.table import RECEIPT
from agent.core.leadership import leases, tenures
from agent.core.operations import recovery
from agent.core.replication import fences, writes
from deploy.experiment.sim.cluster import Cluster
from deploy.experiment.verify.campaign import POLICIES, Trial, simulate

SEEDS = 200


def a_change_forgets_the_assignment_under_it(patch):
    patch.setattr(commits.Commits, "_restating", lambda self, name, origin, op, seen: op)


def an_origin_for_each_disk(patch):
    def as_the_disk_has_it(self, name):
        replica = self._replicas.held.get(name)
        seqs, origin = self.origin.seqs, self._lineage.identity
        seqs[name] = max(seqs.get(name, 0), replica.last(origin) if replica else 0) + 1
        return origin, seqs[name]

    name_write = writes.Writes.name_write

    def where_it_can(self, name):
        is_held = name in self._replicas.held and not self._here.is_root
        return (as_the_disk_has_it if is_held else name_write)(self, name)

    patch.setattr(writes.Writes, "name_write", where_it_can)


def an_old_disk_keeps_its_leads(patch):
    patch.setattr(lineage.Lineage, "owns", lambda *_: True)
    patch.setattr(recovery.Recovery, "rewind", lambda *_: None)


def a_token_on_the_disk_is_trusted(patch):
    patch.setattr(tenures.Tenures, "boot", lambda _: None)


def a_former_disk_is_taken_back(patch):
    rewind = recovery.Recovery.rewind

    def unless_another_ran_meanwhile(self, evidence, lost=None):
        if lost is not None and lost.identity == self._lineage.identity:
            rewind(self, evidence, lost)
        elif lost is not None:
            self._lineage.own(lost)

    patch.setattr(recovery.Recovery, "rewind", unless_another_ran_meanwhile)


def children_join_any_root(patch):
    patch.setattr(lineage.Lineage, "standing", lambda *_: "member")
    patch.setattr(lineage.Lineage, "accounts_for", lambda *_: True)


def a_bookmark_omits_eventual_reads(patch):
    start = runs.Runs._start

    def unmarked(self, job):
        start(self, job)
        need = job.call.need or {}
        job.marks |= {name: dict(need.get(name, {})) for name in job.profile.eventual}

    patch.setattr(runs.Runs, "_start", unmarked)


def a_forgotten_node_is_waited_for(patch):
    patch.setattr(writes.Writes, "strike_off", lambda *_: None)


def dropped_data_returns(patch):
    patch.setattr(fences.Fences, "empty", lambda *_: None)


def a_call_queues_for_one_key_at_a_time(patch):
    retry = contention.Contention.retry

    def for_the_first(self, job, name, used):
        self.release(job)
        retry(self, job, name, used[:1])

    patch.setattr(contention.Contention, "retry", for_the_first)


def receipts_fill_their_collection(patch):
    patch.setattr("agent.core.data.table.RECEIPT", f"{RECEIPT}none")


def receipts_age_by_each_leaders_clock(patch):
    time_s = receipts.Receipts.time_s

    def on_the_wall(self, replica):
        time_s(self, replica)
        return self._clock.now

    patch.setattr(receipts.Receipts, "time_s", on_the_wall)


def a_restore_leaves_receipts_standing(patch):
    annul = receipts.Receipts.annul
    patch.setattr(receipts.Receipts, "annul", lambda *given: replace(annul(*given), stamp=(0, 0)))


def a_leader_outlasts_its_lease(patch):
    patch.setattr(tenures.Tenures, "has_lapsed", lambda *_: False)


def the_root_does_not_wait_for_a_lease(patch):
    patch.setattr(leases, "MARGIN", 0.4)


@pytest.mark.verify
@pytest.mark.timeout(600)
@pytest.mark.parametrize(
    "undo",
    [
        a_change_forgets_the_assignment_under_it,
        an_origin_for_each_disk,
        an_old_disk_keeps_its_leads,
        a_token_on_the_disk_is_trusted,
        a_former_disk_is_taken_back,
        children_join_any_root,
        a_bookmark_omits_eventual_reads,
        a_forgotten_node_is_waited_for,
        dropped_data_returns,
        a_call_queues_for_one_key_at_a_time,
        receipts_fill_their_collection,
        receipts_age_by_each_leaders_clock,
        a_restore_leaves_receipts_standing,
        a_leader_outlasts_its_lease,
        the_root_does_not_wait_for_a_lease,
    ],
    ids=lambda undo: undo.__name__,
)
def test_verify_fails_without_it(monkeypatch, undo):
    undo(monkeypatch)
    monkeypatch.setattr(Cluster, "checks_invariants", False)  # The checkers must find it.
    trials = (Trial("sim", seed, POLICIES[seed % len(POLICIES)], 20, 15) for seed in range(SEEDS))
    verdict = next(filter(lambda verdict: verdict.violations, map(simulate, trials)), None)
    assert verdict is not None
    print(verdict.trial.seed, verdict.violations[0])
    monkeypatch.undo()
    assert verdict.violations[0].guarantee != "no crash"
    assert not simulate(verdict.trial).violations
