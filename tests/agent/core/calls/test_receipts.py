import pytest

from leafward.values import unpack

TAKE = ("seats", "take")
WORDY = ("seats", "__setitem__", "left", 1), ("seats", "get", "none", "x" * 100_000)


def take(tree, at):
    return unpack(tree.call("edit-seats", TAKE, at=at, idempotency_key="k").body)


@pytest.mark.parametrize("skews", [{"edge": -3600}, {"fog": 3600}, {"cloud": 3600, "edge": 3600}])
def test_a_receipt_lasts_its_time_and_little_longer_whatever_the_clocks_read(make_tree, skews):
    tree = make_tree(skews=skews, limits={"idempotency_s": 100})
    tree.lead("seats", "edge")
    assert take(tree, "edge") == 99
    for node in "fog", "far-edge", "edge":
        tree.lead("seats", node, wait=32)
        assert take(tree, node) == 99
        tree.fault("restart", node)
    tree.wait(30)
    assert take(tree, "edge") == 98


def test_receipts_have_a_limit_of_their_own(make_tree):
    tree = make_tree(limits={"collection_mb": 2.5, "receipts_mb": 3})
    for number in range(30):
        tree.call("edit-seats", *WORDY, at="cloud", idempotency_key=str(number))
    full = tree.attempt("edit-seats", *WORDY, at="cloud", idempotency_key="one more").problem
    assert (full.status, "limits.receipts_mb" in full.detail) == (429, True)
    tree.call("edit-seats", *WORDY, at="cloud", idempotency_key="0")
    tree.call("edit-seats", ("seats", "__setitem__", "new", 1), at="cloud")
