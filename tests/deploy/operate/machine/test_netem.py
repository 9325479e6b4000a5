import pytest

from deploy.operate.machine import netem
from deploy.operate.machine.netem import Shape


@pytest.mark.parametrize(
    ("shape", "in_flight"),
    [
        (Shape(latency_ms=34.1, bandwidth_mbps=1000), 2842),
        (Shape(latency_ms=17.3, bandwidth_mbps=88), 127),
        (Shape(latency_ms=10, jitter_ms=2, bandwidth_mbps=1000), 1000),
        (Shape(bandwidth_mbps=1), 0),
    ],
)
def test_the_limit_leaves_a_queue_on_top_of_the_packets_in_flight(shape, in_flight):
    assert shape.limit == in_flight + 1000


def test_a_missing_tc_is_an_obstacle_and_no_crash(monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    assert "tc cannot be run" in netem.obstacle()


def test_tcp_buffers_grow_with_the_hardest_link_and_never_shrink():
    fog, edge = Shape(latency_ms=34, bandwidth_mbps=1000), Shape(latency_ms=17, bandwidth_mbps=88)
    for buffer in "net.ipv4.tcp_rmem", "net.ipv4.tcp_wmem":
        assert netem.tcp_settings([edge, fog])[buffer].endswith(" 34000000")
        assert buffer not in netem.tcp_settings([edge])
        assert netem.tcp_settings([Shape(latency_ms=500)])[buffer].endswith(f" {2**28}")
