"""The paper's three tiers, and the balanced tree made of them."""

from msgspec.structs import replace

from leafward.model import Node

# The storage is the paper's 50% and 30% of its hundred collections, which average 1 MB.
CLOUD = Node("cloud", speed=1.1)
FOG = Node("fog", latency_ms=34.1, bandwidth_mbps=1000.0, storage_mb=50.0, speed=1.0)
EDGE = Node("edge", latency_ms=17.3, bandwidth_mbps=88.0, storage_mb=30.0, speed=0.9)

MOST_NODES = 1_000_000


def balanced(
    fogs: int, edges_per_fog: int, cloud: Node = CLOUD, fog: Node = FOG, edge: Node = EDGE
) -> tuple[Node, ...]:
    nodes = [cloud]
    for f in range(1, fogs + 1):
        nodes.append(replace(fog, name=f"fog-{f}", parent=cloud.name))
        for e in range(1, edges_per_fog + 1):
            nodes.append(replace(edge, name=f"edge-{f}-{e}", parent=f"fog-{f}"))
    return tuple(nodes)
