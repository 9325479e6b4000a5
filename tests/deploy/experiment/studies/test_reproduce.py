from dataclasses import replace

import pytest
from msgspec.structs import replace as changed

from deploy.experiment.studies.checks import Claim, Quantity, below, between, unfinished
from deploy.experiment.studies.claims import claims
from deploy.experiment.studies.journal import open_journal
from deploy.experiment.studies.measure import Measured, measure, shape
from deploy.experiment.studies.points import FULL, STUDIES, Extent, Snapshot
from deploy.experiment.studies.publish import publish
from deploy.experiment.studies.reproduce import JOURNAL, reproduce, set_against_optimum
from deploy.experiment.studies.settling import settled
from deploy.experiment.studies.table import Table
from deploy.experiment.studies.workers import Cut
from leafward.cost import Score
from leafward.errors import InputError, LeafwardError

TINY = Extent(
    seeds=1,
    judged_seeds=1,
    timed_branchings=(1,),
    timed_counts=(),
    judged_branchings=(1,),
    judged_counts=(),
    run_branching=1,
    run_duration_s=48,
    replan_every_s=16,
)
POINT = Snapshot(method="gv", mix="er", alpha=1.0, seed=0)
LATE = Cut("time", "not done in 5 s")


def test_a_study_resumes_after_a_torn_line_and_measures_only_what_is_missing(tmp_path):
    *done, (_, last) = TINY.points("rq1")
    with open_journal(tmp_path / JOURNAL) as journal:
        for _, point in done:
            journal.add(point, 1, Measured({"solve_s": -1}))
    with (tmp_path / JOURNAL).open("ab") as file:
        file.write(b'{"version": 1, "poi')
    table = reproduce(["rq1"], TINY, jobs=1, out_dir=tmp_path).tables["rq1"]
    assert table.values("solve_s")[:-1] == [-1] * len(done)
    assert table.rows[-1]["solve_s"] > 0
    assert table.rows[-1]["peak_mb"] > 10
    with open_journal(tmp_path / JOURNAL) as journal:
        assert journal.has(last, 1)


def test_a_cut_point_is_tried_again_only_with_more_time(tmp_path):
    with open_journal(tmp_path / JOURNAL) as journal:
        journal.add(POINT, 5, LATE)
        assert journal.has(POINT, 5)
        assert not journal.has(POINT, 6)
        assert not journal.hopeless(POINT, range(10), 5)
        journal.add(changed(POINT, seed=1), 5, LATE)
        assert journal.hopeless(POINT, range(10), 5)
        journal.add(changed(POINT, seed=2), 5, Measured({}))
        assert not journal.hopeless(POINT, range(10), 5)


def test_a_journal_in_use_or_from_a_newer_release_is_refused(tmp_path):
    path = tmp_path / JOURNAL
    with open_journal(path), pytest.raises(LeafwardError, match="another"), open_journal(path):
        pass
    path.write_text('{"version": 2}\n')
    with pytest.raises(InputError, match="newer"), open_journal(path):
        pass


def test_only_a_proved_optimum_is_a_yardstick():
    def row(method, seed, latency, optimal):
        place = {"alpha": 1, "sweep": "nodes", "size": 13, "mix": "er", "seed": seed}
        return place | {"method": method, "latency": latency, "storage_mb": 2, "optimal": optimal}

    table = Table(
        row(*each)
        for each in [
            ("blp", 0, 80, True),
            ("gv", 0, 100, False),
            ("blp", 1, 80, False),
            ("gv", 1, 9, False),
        ]
    )
    set_against_optimum(table)
    assert table.where(method="gv").values("latency_percent") == [25]


def test_av_settles_between_the_optimum_and_the_cloud():
    point = Snapshot(
        method="av", mix="sr", alpha=0.01, seed=0, branching=2, functions=3, collections=3
    )
    av, best, cloud = (
        measure(changed(point, method=m)).figures for m in ("av", "blp", "cloud-only")
    )
    assert av["settled"]
    assert best["latency"] * 0.999 <= av["latency"] < cloud["latency"]
    assert av["latency"] < av["routed_latency"] < cloud["latency"]
    assert av["storage_mb"] > cloud["storage_mb"]


def test_a_placement_has_settled_once_three_epochs_agree():
    def epochs(*latencies):
        return [Score(0, latency, 10) for latency in latencies]

    assert not settled(epochs(100, 100, 100))
    assert settled(epochs(150, 100, 100.9, 100))
    assert not settled(epochs(150, 100, 102, 100))
    assert not settled([*epochs(100, 100, 100), Score(0, 100, 11)])


def test_the_shape_of_a_curve():
    curve = [{"excess_mean_ms": ms} for ms in (50, 30, 20, 16, 10, 10, 18, 10)]
    assert shape(curve) == {
        "steady_ms": 12,
        "cold_start_ms": 38,
        "after_epoch_ms": 4,
        "spike_ms": 8,
    }


def judged(*checks, **runs):
    """Each keyword is a method's times by seed. A dict in place of one is a cut."""
    rows = (
        {"method": method, "seed": seed} | (each if isinstance(each, dict) else {"solve_s": each})
        for method, times in runs.items()
        for seed, each in enumerate(times)
    )
    return Claim("rq1", "", checks).judge(Table(rows))


A, B, ABSENT = (Quantity(name, "solve_s", {"method": name}) for name in ("a", "b", "absent"))


def test_a_claim_can_agree_differ_or_go_unmeasured():
    runs = {"a": [1, 2, 2, 2, 2, 2, 2, 2, 90], "b": [30] * 9}
    assert judged(below(A, B), **runs) == ("a 2 s [2 s, 2 s] against b 30 s [30 s, 30 s]", "agrees")
    assert judged(below(B, A), **runs)[1] == "differs"
    assert judged(below(A, B), unfinished(B), **runs)[1] == "agrees in part"
    assert judged(unfinished(ABSENT), **runs)[1] == "not measured"
    assert judged(between(A, high=5), below(A, ABSENT), **runs)[1] == "agrees (1 of 2 measured)"


def test_a_difference_that_other_seeds_could_reverse_cannot_be_told():
    runs = {"a": [5, 12, 9.5, 7, 14, 9.5, 11, 6], "b": [11, 6, 9.6, 13, 8, 9.6, 5, 15]}
    for check in below(A, B), below(B, A), between(A, high=10):
        assert judged(check, **runs)[1] == "cannot tell"
    assert judged(between(A, high=20), below(A, B), **runs)[1] == "cannot tell"


def test_a_small_difference_on_every_seed_can_be_told():
    times = [5, 12, 9.5, 7, 14, 9.5, 11, 6]
    assert judged(below(A, B), a=times, b=[each + 0.1 for each in times])[1] == "agrees"


def test_a_figure_just_under_a_hundred_has_no_exponent():
    assert judged(between(A, high=5), a=[99.7])[0] == "a 100 s"


def test_five_seeds_tell_nothing():
    assert judged(below(A, B), a=[1] * 5, b=[30] * 50) == ("a 1 s against b 30 s", "cannot tell")


def test_a_cut_tells_only_of_the_time_that_it_was_given():
    def cut_at(limit_s, kind="time"):
        return [1, *[{"cut": kind, "limit_s": limit_s}] * 2]

    assert judged(unfinished(A), a=cut_at(30)) == ("a over 30 s", "cannot tell")
    assert judged(unfinished(A), a=cut_at(600))[1] == "agrees"
    assert judged(unfinished(A), a=cut_at(600, "memory"))[1] == "cannot tell"
    assert judged(between(A, high=5), a=cut_at(10))[1] == "differs"
    assert judged(between(A, high=50), a=cut_at(10))[1] == "cannot tell"


def test_rq2_has_more_seeds_but_for_large_simulations():
    table = Table(labels for labels, _ in FULL.points("rq2")).where(sweep="nodes")
    assert len(table.where(method="gv", size=10_101).distinct("seed")) == 50
    assert len(table.where(method="av", size=111).distinct("seed")) == 50
    assert len(table.where(method="av", size=1057).distinct("seed")) == 10


def test_a_full_run_has_a_point_for_every_claim():
    columns = [
        "solve_s",
        "peak_mb",
        "planner_mb",
        "latency_percent",
        "storage_percent",
        "routed_percent",
    ]
    figures = dict.fromkeys([*columns, "excess_mean_ms", *shape([{"excess_mean_ms": 1}] * 4)], 1.0)
    one_seed = replace(FULL, seeds=1, judged_seeds=1)
    tables = {s: Table(labels | figures for labels, _ in one_seed.points(s)) for s in STUDIES}
    assert [c.says for c in claims() if "measured" in c.judge(tables[c.study])[1]] == []


@pytest.mark.slow
@pytest.mark.timeout(900)
def test_all_four_studies_end_in_tables_and_figures(tmp_path):
    findings = reproduce(STUDIES, TINY, jobs=2, out_dir=tmp_path)
    text = publish(findings, tmp_path)
    assert "Points cut" not in text
    assert len(list(tmp_path.glob("*.png"))) == 10
    assert findings.series["rq4"].distinct("time_s") == [6, 18, 30, 42]
