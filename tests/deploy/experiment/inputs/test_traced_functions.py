import bz2
import tracemalloc
from collections import Counter
from pathlib import Path

import pytest

from deploy.experiment.inputs.generate import generate
from deploy.experiment.inputs.trace import TraceOptions, read_trace
from deploy.experiment.inputs.traced_functions import read_functions
from leafward.errors import InputError
from leafward.scenario import parse, to_document

DATA = Path(__file__).parents[5] / "shared/data"


@pytest.fixture
def trace(tmp_path):
    def trace(text):
        (tmp_path / "trace.csv.bz2").write_bytes(bz2.compress(text.encode(), 1))
        return TraceOptions(tmp_path / "trace.csv.bz2")

    return trace


def replayed(options, **settings):
    scenario = generate(branching=2, traced=read_functions(options).exec_ms)
    assert parse(to_document(scenario)) == scenario
    return scenario, read_trace(options, scenario, **settings)


def test_a_scenario_gets_the_traces_functions_with_their_mean_times(trace):
    rows = ["shop,main,9,1", "blog,main,9,0.25", "shop,main,70,60", "blog,GET /a,9,0"]
    scenario, calls = replayed(trace("\n".join(["app,func,end_timestamp,duration", *rows])))
    times = [(function.name, function.exec_ms) for function in scenario.functions]
    assert times == [("shop.main", 30_500), ("GET -a", 0), ("blog.main", 250)]
    assert scenario.functions[0].timeout_s > 30.5 / 0.9
    assert [call.function for call in calls] == ["shop.main", "blog.main", "GET -a", "shop.main"]


@pytest.mark.parametrize(
    "text",
    [
        "start,end,function\n10,10.5,f\n20,,f\n20,21.5,f\n",
        "start_time,end_time,function\n2025-01-01 23:59:59.5,2025-01-02 00:00:00.5,f\n",
        "time,function,duration_ms,count\n0,f,500,2\n60,f,2000,1\n",
    ],
)
def test_a_running_time_is_read_however_it_is_given(trace, text):
    assert read_functions(trace(text)).exec_ms == {"f": 1000}


def test_a_trace_may_lack_running_times_but_not_functions(trace):
    exec_ms, notes = read_functions(trace("time,function,runtime\n0,f,python3.11\n"))
    assert exec_ms == {"f": None}
    assert "no running time for 1 of them" in notes[-1]
    with pytest.raises(InputError, match="no column names a function"):
        read_functions(trace("time,node\n0,a\n"))


@pytest.mark.skipif(not DATA.exists(), reason="the shared data is absent")
@pytest.mark.parametrize(
    ("year", "functions", "count"),
    [(2021, 31, 199), pytest.param(2019, 200, 155_469, marks=pytest.mark.slow)],
)
def test_the_azure_samples_are_replayed_whole(year, functions, count):
    scenario, calls = replayed(TraceOptions(DATA / f"azure/invocations-{year}.csv"))
    assert (len(scenario.functions), len(calls)) == (functions, count)
    assert (
        Counter(call.function for call in calls).most_common(1)[0][0] == scenario.functions[0].name
    )


@pytest.mark.slow
def test_a_long_trace_takes_little_memory_a_row(tmp_path):
    file, rows = tmp_path / "long.csv", 400_000
    lines = (f"{rows - n},user-{n},f{n % 10}\n" for n in range(rows))
    file.write_text("time,user,function\n" + "".join(lines))
    scenario = generate(branching=2)
    tracemalloc.start()
    try:
        calls = read_trace(TraceOptions(file), scenario, duration_s=3)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert [call.client for call in calls] == [f"user-{rows - n}" for n in (1, 2, 3)]
    assert peak < 150 * rows
