import csv
import json
from statistics import median

import pytest

from deploy.cli.studies import commands
from leafward.errors import InputError

SCENARIO = {
    "version": 1,
    "nodes": [{"name": "cloud"}, {"name": "edge", "parent": "cloud", "latency_ms": 20}],
    "collections": [{"name": "frames", "consistency": "eventual", "size_mb": 0.01}],
    "functions": [{"name": "detect", "reads": ["frames"], "exec_ms": 2}],
    "clients": [{"function": "detect", "node": "edge", "rate": 10}],
}


def compare(folder, *arguments):
    (scenario := folder / "scenario.json").write_text(json.dumps(SCENARIO))
    line = ["compare", scenario, "--duration", 3, "--out", folder / "out", *arguments]
    commands(list(map(str, line)), standalone_mode=False)
    return folder / "out"


def rows(path):
    return list(csv.DictReader(path.read_text().splitlines()))


@pytest.mark.slow
def test_policies_get_the_same_calls_and_are_summed_up_over_seeds(tmp_path, capsys):
    out = compare(tmp_path, "--policies", "cloud-only, av", "--seeds", 3)

    def planned(policy, seed):
        return [row["planned_s"] for row in rows(out / policy / f"seed-{seed}" / "requests.csv")]

    assert planned("av", 1) == planned("cloud-only", 1) != planned("av", 2)
    cloud, av = rows(out / "compare.csv")
    assert float(cloud["excess_mean_ms_median"]) == pytest.approx(40)
    means = [float(r["excess_mean_ms"]) for r in rows(out / "runs.csv") if r["policy"] == "av"]
    assert float(av["excess_mean_ms_median"]) == median(means) < 10
    assert "40.0 [40.0, 40.0]" in capsys.readouterr().out
    assert "cloud-only · av" in (out / "report.html").read_text("utf-8")


def test_a_misspelt_policy_is_refused_before_any_run(tmp_path):
    with pytest.raises(InputError, match="no policy 'vg'"):
        compare(tmp_path, "--policies", "av,vg")
    assert not (tmp_path / "out").exists()


@pytest.mark.slow
def test_real_trees_take_turns(tmp_path):
    out = compare(tmp_path, "--policies", "av,cloud-only", "--seeds", 1, "--on", "local")
    assert [(row["policy"], row["failed"]) for row in rows(out / "runs.csv")] == [
        ("av", "0"),
        ("cloud-only", "0"),
    ]
