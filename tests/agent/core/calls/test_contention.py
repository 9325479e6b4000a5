import pytest

from leafward.model import Function

EDIT = Function("edit", "story.py:act", writes=("seats",), exec_ms=5, timeout_s=10)
SCAN = [("seats", "all"), ("seats", "increment", "scans")]


def bump(*keys):
    return [("seats", verb, key) for key in keys for verb in ("get", "increment")]


@pytest.mark.parametrize("clients", [2, 3, 4])
@pytest.mark.parametrize(
    ("rivals", "steps"),
    [
        ((bump("a"), bump("b")), bump("a", "b")),
        ((bump("a"), bump("b")), SCAN),
        ((bump("a", "b"), bump("b", "c"), bump("c", "a")), bump("a", "b", "c")),
        ((SCAN,), bump("a")),
    ],
    ids=["two keys", "a scan", "a ring", "among scans"],
)
def test_a_writer_gets_its_turn_among_rivals_that_never_pause(make_tree, clients, rivals, steps):
    tree = make_tree(extra=((), (EDIT,)))
    replies = []

    def again(rival, reply):
        replies.append(reply)
        tree.cluster.invoke("cloud", "edit", rival, lambda reply: again(rival, reply))

    for rival in rivals * clients:
        again(rival, None)
        tree.wait(0.0013)
    tree.wait(0.3)
    began = tree.cluster.now
    tree.call("edit", *steps, at="cloud")
    assert tree.cluster.now - began < 0.1
    assert not any(reply and reply.problem for reply in replies)


@pytest.mark.parametrize("key", [None, "k"])
def test_a_writer_that_uses_no_strong_key_waits_for_a_scan(tree, key):
    scan = tree.start("slow-book", *SCAN, at="cloud")
    tree.wait(0.1)
    tree.call("edit-seats", ("seats", "take"), at="cloud")
    tree.wait(0.6)
    tree.call("book", ("searches", "increment", "n"), at="cloud", idempotency_key=key)
    assert tree.finish(scan).problem is None
