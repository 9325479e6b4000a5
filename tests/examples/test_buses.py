import subprocess
import sys
from pathlib import Path

import pytest

from deploy.experiment.inputs.trace import TraceOptions, read_trace
from deploy.experiment.report.measures import Measures, summarize
from deploy.experiment.sim.run import simulate
from leafward import Reject
from leafward.scenario import load
from leafward.testing import Sandbox

EXAMPLE = Path(__file__).parents[2] / "examples" / "buses"


def test_each_bus_has_its_own_riders_trail_and_instructions():
    box = Sandbox.load(EXAMPLE)

    def call(function, bus="bus-1", **request):
        return box.call(function, request, partition=bus)

    call("instruct", text="Wait")
    assert call("report", "bus-2", at_s=0, km=9) == {"instruction": None}
    assert call("report", at_s=0, km=0) == {"instruction": "Wait"}
    assert call("report", at_s=60, km=0.5) == {"instruction": None}
    assert call("tap", card="a", fare="adult") == {"cents": 220, "aboard": 1}
    assert call("tap", "bus-2", card="b", fare="reduced") == {"cents": 110, "aboard": 1}
    assert call("arrival", km=2.5) == {"minutes": 4, "aboard": 1}
    assert call("tap", card="a") == {"cents": 0, "aboard": 0}
    with pytest.raises(Reject, match="'km'"):
        call("arrival", km="far")


@pytest.mark.slow
def test_a_bus_is_served_at_the_edges_that_it_passes(tmp_path):
    trace, scenario = tmp_path / "buses.csv", load(EXAMPLE)
    city = [sys.executable, EXAMPLE / "city.py", "--buses=4", "--minutes=6"]
    trace.write_bytes(subprocess.check_output(city))
    calls = read_trace(TraceOptions(trace), scenario)
    result = simulate(scenario, calls, policy="adaptive", seed=0, duration_s=calls[-1].planned_s)

    summary = summarize(result, Measures(result))
    assert summary.requests.failed == 0
    assert summary.latency_ms.mean < summary.cloud_latency_ms.mean / 2
    local = {(r.call.partition, r.node) for r in result.calls if r.call.function == "report"}
    assert len({(bus, node) for bus, node in local if node.startswith("edge")}) > 4
    assert summary.partitions["buses"].called == 4
