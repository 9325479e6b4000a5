import os
import time
from multiprocessing import active_children

from deploy.experiment.studies.workers import Cut, run_apart


def test_a_task_past_its_limit_is_cut_and_the_others_go_on():
    ends = dict(
        run_apart(time.sleep, [600, "x"], jobs=1, limit_s=lambda t: 0.1 if t == 600 else 60)
    )
    assert ends[600] == Cut("time", "not done in 0.1 s")
    assert ends["x"].kind == "failed"
    assert "TypeError" in ends["x"].detail


def test_a_task_that_dies_is_reported():
    assert list(run_apart(os._exit, [3], jobs=1)) == [(3, Cut("failed", "its process died"))]


def test_closing_the_results_stops_the_workers():
    before = set(active_children())
    ends = run_apart(time.sleep, ["x", 600], jobs=2)
    next(ends)
    assert set(active_children()) - before
    ends.close()
    assert set(active_children()) == before
