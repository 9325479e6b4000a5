"""The small tree that most live tests share.

cloud ─ fog ─ edge, twin
      └ other
"""

from pathlib import Path

SOURCE = (Path(__file__).parent / "ledger.py").read_text()
FILES = {"ledger.py": SOURCE}
CARTS = {"carts.py": (Path(__file__).parent / "carts.py").read_text()}
PARENTS = {"fog": "cloud", "other": "cloud", "edge": "fog", "twin": "fog"}
EPOCH_S = 0.3


def nodes(parents=PARENTS, **figures):
    link = {"latency_ms": 3, "storage_mb": 30, **figures}
    return [{"name": "cloud"}, *({"name": n, "parent": p, **link} for n, p in parents.items())]


def ledger(parents=PARENTS, ack="leader", **changes):
    def function(name, **uses):
        return {"name": name, "handler": f"ledger.py:{name}", "timeout_s": 10, **uses}

    return {
        "nodes": nodes(parents),
        "collections": [
            {"name": "log", "consistency": "strong", "ack": ack},
            {"name": "tallies", "consistency": "eventual"},
        ],
        "functions": [
            function("append", writes=["log"]),
            function("length", reads=["log"]),
            function("tally", writes=["tallies"]),
            function("total", reads=["tallies"]),
            function("put", writes=["log", "tallies"]),
            function("version", writes=["tallies"]),
        ],
        "tuning": {"epoch_s": EPOCH_S, "gossip_wait_s": 0.5},
        **changes,
    }


def carts(parents=PARENTS):
    def function(name, **uses):
        return {"name": name, "handler": f"carts.py:{name}", **uses}

    return {
        "nodes": nodes(parents, latency_ms=10),
        "collections": [
            {"name": "carts", "consistency": "strong", "partitioned": True},
            {"name": "tastes", "partitioned": True, "initial": {"tea": 1}},
            {"name": "prices", "initial": {"tea": 3}},
        ],
        "functions": [function("add", writes=["carts"]), function("swap", writes=["tastes"])],
        "tuning": {"epoch_s": EPOCH_S, "gossip_wait_s": 0.5},
    }


def pull_leader(tree, node):
    """Write from a node until it leads the log. Returns the log's length."""
    tree.eventually(lambda: tree.call(node, "append") and tree.leader("log") == node)
    return tree.call(node, "append")


def pull_replica(tree, node, function, collection):
    """Call from a node until the call runs there, on a replica of its own."""

    def runs_here():
        reply = tree.invoke(node, function)
        assert reply.status == 200, reply.body
        return reply.headers["Leafward-Node"] == node and node in tree.replicas(collection)

    tree.eventually(runs_here)


def statuses(replies):
    """The distinct outcomes of a load, with each failure in full."""
    return {reply and (200 if reply.status == 200 else reply.body) for _, reply in replies}
