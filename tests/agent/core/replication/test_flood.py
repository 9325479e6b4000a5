from agent.core.disk import MOST_BEHIND_BYTES
from agent.core.effects import Send, Store
from agent.core.messages import Result, Updates

SEARCH = ("searches", "increment", "AZ204")


def watch(tree, node, wanted):
    seen = []
    tree.cluster.on_effect = lambda host, effect: (
        host.name == node and wanted(effect) and seen.append(effect)
    )
    return seen


def sent_to(tree, node, peer):
    def wanted(effect):
        is_ours = isinstance(effect, Send) and effect.peer == peer
        return is_ours and isinstance(effect.message, Updates | Result)

    return watch(tree, node, wanted)


def test_the_first_write_leaves_at_once_and_a_burst_behind_it_together(tree):
    tree.replicate("searches", "fog")
    tree.cluster.hosts["cloud"].disk_s = 0
    sent = sent_to(tree, "cloud", "fog")
    for _ in range(10):
        tree.call("edit-searches", SEARCH, at="cloud")
    assert [len(each.message.entries) for each in sent] == [1]
    tree.wait(0.1)
    assert [len(each.message.entries) for each in sent] == [1, 9]
    assert tree.agreed("searches") == {"AZ204": 10}


def test_a_reply_never_overtakes_its_own_write(tree):
    tree.replicate("seats", "fog")
    sent = sent_to(tree, "cloud", "fog")
    calls = [tree.start("edit-seats", ("seats", "increment", key), at="fog") for key in "abc"]
    tree.wait()
    assert all(reply.problem is None for (reply,) in calls)
    written = 0
    for message in (each.message for each in sent):
        if isinstance(message, Updates):
            written = message.entries[-1].seq
        else:
            assert message.marks["seats"][0] <= written
    assert written == 3


def test_writes_from_above_reach_the_disk_with_the_next_heartbeat(tree):
    tree.replicate("searches", "edge")
    stores = watch(tree, "edge", lambda effect: isinstance(effect, Store))
    for _ in range(40):
        tree.call("edit-searches", SEARCH, at="cloud")
        tree.wait(0.1)
    tree.wait(2.1)
    assert 2 <= len(stores) <= 4
    tree.fault("cut", "edge")
    tree.fault("restart", "edge")
    assert tree.read("searches", at="edge") == {"AZ204": 40}


def test_a_large_write_from_above_does_not_wait_for_a_heartbeat(make_tree):
    tree = make_tree(heartbeat_s=60)
    tree.replicate("searches", "edge", wait=2)
    tree.call("edit-searches", ("searches", "__setitem__", "a", bytes(MOST_BEHIND_BYTES)), at="fog")
    tree.wait()
    tree.fault("cut", "edge")
    tree.fault("restart", "edge")
    assert list(tree.read("searches", at="edge")) == ["a"]


def test_a_crash_before_the_heartbeat_neither_loses_nor_repeats_an_increment(make_tree):
    tree = make_tree(heartbeat_s=60)
    tree.replicate("searches", "edge", wait=2)
    for node in "cloud", "edge", "cloud":
        tree.call("edit-searches", SEARCH, at=node)
        tree.wait()
    tree.fault("restart", "edge")
    assert tree.read("searches", at="edge") == {"AZ204": 2}
    tree.wait()
    assert tree.agreed("searches") == {"AZ204": 3}
