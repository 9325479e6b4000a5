from math import inf

from deploy.operate.backends.compose.link_faults import changed
from deploy.operate.machine.netem import Shape
from leafward.model import Fault


def test_a_fault_changes_only_the_figures_that_it_gives():
    shape = Shape(latency_ms=17.3, bandwidth_mbps=88, loss_percent=1)
    assert changed(shape, Fault(0, "link", "edge", jitter_ms=2, loss_percent=0)) == Shape(
        latency_ms=17.3, bandwidth_mbps=88, jitter_ms=2
    )
    assert changed(shape, Fault(0, "link", "edge", bandwidth_mbps=inf)).bandwidth_mbps is None
