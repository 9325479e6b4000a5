"""Scans, large sets and expiry, from each place where a handler can run."""

import pytest

CODE = """
def use(ctx, request):
    c = ctx[request]
    c.clear()
    c.update({f"k{number:03}": number for number in range(300)}, set=set(range(500)))

def look(ctx, request):
    c = ctx[request]
    c.add("set", "new")
    c.maximum("k001", 7)
    del c["k000"]
    last = c.scan(end="k1", reverse=True, limit=1)
    return [len(c), next(iter(c)), c.scan("k", limit=2), last, len(c["set"])]

def brief(ctx, request):
    if request:
        ctx["brief"].update(request)
    return ctx["brief"].scan()
"""
KINDS = "strong", "eventual"
APPLICATION = {
    "collections": [
        *({"name": kind, "consistency": kind} for kind in KINDS),
        {"name": "brief", "ttl_s": 0.2, "partitioned": True},
    ],
    "functions": [
        {"name": "use", "writes": list(KINDS)},
        {"name": "look", "writes": list(KINDS)},
        {
            "name": "isolated",
            "handler": "app.py:look",
            "writes": list(KINDS),
            "isolation": "process",
        },
        {"name": "brief", "writes": ["brief"]},
    ],
}


@pytest.fixture(scope="module")
def node(module_agents):
    return module_agents.root(APPLICATION, CODE).spawn().ready()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("function", ["look", "isolated"])
def test_a_handler_scans_and_counts_with_its_own_changes_on_top(node, kind, function):
    node.call("use", kind)
    assert node.call(function, kind) == [
        300,
        "k001",
        [["k001", 7], ["k002", 2]],
        [["k099", 99]],
        501,
    ]


def test_an_expired_key_leaves_handlers_and_dumps(node):
    assert node.call("brief/alice", {"k": 1}) == [["k", 1]]
    node.eventually(lambda: node.call("brief/alice") == [])
    dump = node.admin("GET", "partitions/brief")
    assert (dump.status, b"alice" in dump.body) == (200, False)
