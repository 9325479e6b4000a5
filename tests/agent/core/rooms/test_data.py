import pytest

from agent.core.data.leads import Lead
from agent.core.data.replicas import Replicas
from agent.core.data.strong import FIRST_AUTHOR
from agent.core.disk import Disk
from agent.core.messages import Checkpoint, Entry, Op
from leafward.draft import Verb
from leafward.values import pack

TRUE, STALE = FIRST_AUTHOR + 1, FIRST_AUTHOR + 2


def sale(seq, author, follows):
    return Entry(
        "seats", 0, seq, (Op(str(seq), Verb.ASSIGN, pack(author)),), 0, 0, 1, author, follows
    )


def search(origin, seq, checkpoint=None):
    ops = () if checkpoint else (Op("n", Verb.INCREMENT, pack(1)),)
    return Entry("searches", origin, seq, ops, 0, 0, 1, checkpoint=checkpoint)


def rebooted(fog, name):
    fog.flush()
    return Replicas(fog.here, fog.clock, Disk(), fog.new_id, fog.catalogue, fog.records).held[name]


def test_a_strong_replica_applies_no_write_that_branches_off(data):
    replica = data.hold("seats")
    replica.absorb([sale(2, TRUE, TRUE), sale(1, TRUE, 0), sale(3, STALE, STALE)], horizon=0)
    for each in replica, rebooted(data, "seats"):
        assert each.table.values() == {"1": pack(TRUE), "2": pack(TRUE)}
        assert each.covers({0: 2, TRUE: 2})
        assert not each.covers({0: 2, STALE: 2})


def test_a_checkpoint_stands_for_what_came_before_it_and_waits_for_that(data):
    replica = data.hold("searches")
    checkpoint = search(9, 1, Checkpoint(after={1: 1, 2: 1}, ended={2: 1}))
    replica.absorb([search(1, 1), checkpoint], horizon=0)
    assert not replica.covers({9: 1})
    replica.absorb([search(2, 1), search(3, 1), checkpoint, search(2, 1)], horizon=0)
    for each in replica, rebooted(data, "searches"):
        assert (each.marks(), each.vector) == ({3: 1, 9: 1}, {1: 1, 3: 1, 9: 1})
        assert each.covers({2: 1})
        assert each.table.values() == {"n": pack(3)}


def test_a_token_is_held_only_with_the_write_that_it_names(data):
    replica = data.hold("seats")
    data.leads.store("seats", Lead(None, term=1, seq=1, author=TRUE))
    replica.absorb([sale(1, STALE, 0)], horizon=0)
    assert not data.leads.holding("seats")
    data.hold("seats").absorb([sale(1, TRUE, 0)], horizon=0)
    assert data.leads.holding("seats")


def test_a_replica_of_another_era_breaks_an_invariant(data):
    data.hold("seats")
    data.leads.check()
    data.leads.store("seats", Lead("cloud", cuts=(0,)))
    with pytest.raises(AssertionError):
        data.leads.check()
