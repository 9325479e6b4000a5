from pathlib import Path

import pytest

from deploy.experiment.sim.cluster import Cluster
from leafward import Reject
from leafward.application import bundle
from leafward.model import Fault
from leafward.scenario import load
from leafward.testing import Sandbox
from leafward.values import unpack

EXAMPLE = Path(__file__).parents[2] / "examples" / "telemetry"


@pytest.fixture
def box():
    return Sandbox.load(EXAMPLE)


def report(box, at, celsius=20, sensor="boiler"):
    box.call("report", {"at": at, "celsius": celsius}, partition=sensor)


def summary(alerts):
    return [(each["sensor"], each["kind"], each["at"]) for each in alerts]


def test_a_sensor_raises_an_alert_when_hot_and_one_when_it_falls_silent(box):
    report(box, 0, sensor="pump")
    for at in range(0, 200, 20):
        report(box, at, 95 if at == 100 else 20)
        box.advance(20)
    assert [call.partition for call in box.sent] == ["boiler"]
    assert summary(box.call("latest")) == [("boiler", "hot", 100), ("pump", "silent", 0)]
    box.advance(600)
    assert summary(box.call("latest"))[:2] == [("boiler", "silent", 180), ("boiler", "hot", 100)]
    assert box.sent == []


def test_a_timer_that_fires_twice_is_set_again_once(box):
    report(box, 0)
    report(box, 1)
    (timer,) = box.sent
    box.advance(60)
    box.call("watch", timer.request, partition="boiler")
    assert len(box.sent) == 1


def test_history_is_in_the_order_of_time_and_expires(box):
    for at in 100, 9.5, 10:
        report(box, at, at / 10)
        box.advance(1000)
    span = {"since": 0, "until": 100}
    assert box.call("history", span, partition="boiler") == [[9.5, 0.95], [10, 1]]
    box.advance(2000)
    assert box.call("history", span, partition="boiler") == [[10, 1]]


@pytest.mark.parametrize("at", [None, -1, 1e12, True, "9", float("nan")])
def test_a_reading_needs_a_time(box, at):
    with pytest.raises(Reject, match="'at'"):
        report(box, at)


@pytest.mark.slow
def test_an_edge_that_is_cut_off_goes_on_and_its_alerts_arrive_later():
    scenario, replies = load(EXAMPLE), []
    with Cluster(scenario.nodes, bundle(scenario, "adaptive")) as cluster:
        cluster.start()
        for at in range(60):
            if at == 30:
                cluster.inject(Fault(0, "cut", "edge-1-1"))
            request = {"at": at, "celsius": 95 if at == 40 else 20}
            cluster.invoke("edge-1-1", "report", request, replies.append, partition="boiler")
            cluster.run_for(1)
        cluster.inject(Fault(0, "heal", "edge-1-1"))
        cluster.run_for(200)
        assert [reply.problem for reply in replies] == [None] * 60
        cluster.invoke("cloud", "latest", None, replies.append)
        cluster.run_for(1)
        alerts = summary(unpack(replies[-1].body))
        assert alerts == [("boiler", "silent", 59), ("boiler", "hot", 40)]
        assert cluster.state("cloud")["sends"] == {"waiting": 0, "undelivered": 0}
