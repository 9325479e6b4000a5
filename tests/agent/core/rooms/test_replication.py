from agent.core.data.leads import Lead
from agent.core.messages import Entry, Fence, Op, Reach, Settled, Updates
from agent.core.replication.outbox import identify
from leafward.draft import Verb
from leafward.values import pack

SEARCH = Entry("searches", 5, 1, (Op("n", Verb.INCREMENT, pack(1)),), 10, 0, 1)


def test_a_write_goes_on_once_stored_and_is_kept_until_the_root_has_it(replicating):
    fog = replicating
    for child in fog.edge, fog.sibling:
        fog.reachability.on_reach(child, Reach({"searches": 0.0}))
    fog.writes.on_updates(fog.edge, Updates([SEARCH]))
    assert fog.sent(Updates) == []
    fog.flush()
    assert [peer for peer, _ in fog.sent(Updates)] == ["sibling", "cloud"]
    assert list(fog.records["outbox"].values()) == [SEARCH]
    fog.writes.on_settled(fog.cloud, Settled([identify(SEARCH)]))
    fog.flush()
    assert ([peer for peer, _ in fog.sent(Settled)], fog.records["outbox"]) == (["edge"], {})


def test_a_strong_write_from_where_the_token_is_not_goes_up_void(replicating):
    fog = replicating
    replica = fog.hold("seats")
    fog.leads.store("seats", Lead("sibling", term=2, heir=fog.sibling.identity))
    fog.writes.on_updates(fog.edge, Updates([Entry("seats", 0, 1, (), 10, 0, 1, author=2**30)]))
    fog.flush()
    ((peer, updates),) = fog.sent(Updates)
    assert (peer, updates.entries[0].void, replica.position) == ("cloud", True, (0, 0))


def test_an_unsettled_write_and_an_absent_child_each_hold_the_horizon_back(replicating):
    fog = replicating
    fog.wait(1)
    assert fog.horizon.report({"edge": (900, 0)}, began=[]) == (0, 0)
    assert fog.horizon.report({"sibling": (800, 0)}, began=[]) == (800, 0)
    fog.writes.on_updates(fog.edge, Updates([SEARCH]))
    assert fog.horizon.report({}, began=[]) == (SEARCH.time, 0)


def test_a_new_era_drops_the_replica_and_is_passed_down(replicating):
    fog = replicating
    fog.hold("seats")
    for _ in range(2):
        fog.fences.on_fence(fog.cloud, Fence("seats", cuts=(0,)))
    assert (fog.replicas.held, fog.news) == ({}, ["seats"])
    assert [peer for peer, _ in fog.sent(Fence)] == ["edge", "sibling"]
