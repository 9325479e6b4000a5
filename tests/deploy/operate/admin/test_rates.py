import re

from msgspec.structs import replace

from deploy.operate.admin.rates import check_rates, sample
from leafward.model import Node
from leafward.scenario.tiers import balanced


def test_the_sample_has_one_link_of_each_limited_kind_and_the_hardest_first():
    nodes = (Node("free", "cloud", latency_ms=99), *balanced(3, 3))
    assert [link.name for link in sample(nodes[::-1])] == ["fog-3", "edge-3-3"]


def test_a_link_that_carries_less_than_its_setting_is_named(trees):
    link = Node("edge", "cloud", latency_ms=1, bandwidth_mbps=2)
    edge = {"name": "edge", "parent": "cloud", "latency_ms": 1, "bandwidth_mbps": 2}
    tree = trees({"nodes": [{"name": "cloud"}, edge]})
    [warning] = check_rates(tree.admin, [replace(link, bandwidth_mbps=3.2)])
    carried = re.match(r"the link above edge carries (\S+) Mbit/s over TCP, where 3.2 is", warning)
    assert 0 < float(carried[1]) < 2.2
    assert check_rates(tree.admin, [replace(link, bandwidth_mbps=0.1)]) == []
    tree.fault("cut", "edge")
    assert "could not be measured" in check_rates(tree.admin, [link])[0]
