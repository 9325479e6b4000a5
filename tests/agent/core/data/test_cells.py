"""The merge laws, on real replicas that get one another's entries in any order."""

import msgspec
from hypothesis import given, settings
from hypothesis import strategies as st

from agent.core.data import cells
from agent.core.data.eventual import EventualReplica
from agent.core.data.table import Table
from agent.core.data.view import TableView
from agent.core.disk import Disk
from agent.core.messages import Entry, Op, Progress
from leafward.context import Context
from leafward.draft import Verb
from leafward.model import Function
from leafward.values import pack, unpack

WRITER = Function("f", writes=("c",))


class Place:
    def __init__(self, origin, written):
        self.origin, self.written = origin, written
        self.replica = EventualReplica("c", "space", Table(), Progress({}), Disk(), False)

    def do(self, method, *arguments):
        view = TableView(self.replica.table, strong=False)
        draft = Context(WRITER, "node", {"c": view})["c"]
        getattr(draft, method)("key", *arguments)
        stamp = (len(self.written) + 1, self.origin)
        changes = draft.changes()
        ops = tuple(cells.describe(changes, view.under(changes), stamp)) if changes else ()
        seq = self.replica.vector.get(self.origin, 0) + 1
        entry = Entry("c", self.origin, seq, ops, stamp[0], 0, 1)
        self.written.append(msgspec.msgpack.decode(msgspec.msgpack.encode(entry), type=Entry))
        self.hear(self.written[-1:])

    def hear(self, entries):
        for entry in entries:
            self.replica.absorb([entry], horizon=0)

    @property
    def value(self):
        packed = cells.read(self.replica.table.get("key"))
        return None if packed is None else unpack(packed)


def concurrently(first, one, other):
    written = []
    places = Place(1, written), Place(2, written)
    places[0].do(*first)
    places[1].hear(written)
    places[0].do(*one)
    places[1].do(*other)
    for place in places:
        place.hear(written)
    assert places[0].value == places[1].value
    return places[0].value


def test_the_later_assignment_or_deletion_wins():
    assert concurrently(("__setitem__", 0), ("__setitem__", 1), ("__setitem__", 2)) == 2
    assert concurrently(("__setitem__", 0), ("__setitem__", 1), ("pop",)) is None
    assert concurrently(("__setitem__", 0), ("pop",), ("__setitem__", 2)) == 2


def test_increments_count_on_top_of_an_assigned_number():
    assert concurrently(("__setitem__", 10), ("increment", 1), ("increment", 2.5)) == 13.5
    assert concurrently(("increment", 2**63), ("increment", 2**63), ("increment", 1)) == 2**64 + 1


def test_an_add_wins_over_a_concurrent_discard():
    assert concurrently(("add", "a"), ("add", "a"), ("discard", "a")) == {"a"}
    assert concurrently(("__setitem__", {"a", "b"}), ("discard", "a"), ("add", "a")) == {"a", "b"}
    assert concurrently(("__setitem__", {"a", "b"}), ("discard", "a"), ("add", "c")) == {"b", "c"}
    assert concurrently(("add", 1), ("discard", 1.0), ("discard", 2)) == set()


def test_an_assignment_supersedes_what_had_not_seen_it():
    assert concurrently(("increment", 5), ("__setitem__", 0), ("increment", 1)) == 0
    assert concurrently(("add", "a"), ("pop",), ("add", "b")) is None


def test_the_greatest_maximum_and_the_least_minimum_win():
    assert concurrently(("maximum", 1), ("maximum", 900), ("maximum", 5)) == 900
    assert concurrently(("__setitem__", 7), ("maximum", 2), ("maximum", 5)) == 7
    assert concurrently(("minimum", 3), ("minimum", 2.5), ("minimum", 2**70)) == 2.5
    assert concurrently(("maximum", 9), ("__setitem__", 0), ("maximum", 10)) == 0


def test_one_kind_of_number_builds_on_another_that_it_has_seen():
    assert concurrently(("increment", 5), ("maximum", 3), ("get",)) == 5
    assert concurrently(("maximum", 5), ("increment", 3), ("get",)) == 8
    assert concurrently(("maximum", 5), ("minimum", 3), ("get",)) == 3


LONG = [letter * 400 for letter in "abcd"]
"""Three of these make a set large."""
ACTS = st.one_of(
    st.tuples(st.sampled_from(["maximum", "minimum"]), st.sampled_from([-1, 1, 1.0, 2.5])),
    st.tuples(st.sampled_from(["add", "add", "discard"]), st.sampled_from(LONG)),
    st.tuples(st.just("__setitem__"), st.integers(0, 3) | st.sets(st.integers(0, 2))),
    st.tuples(st.just("pop"), st.none()),
    st.tuples(st.just("increment"), st.integers(-2, 2) | st.sampled_from([0.1, 1e16, -1e16])),
    st.tuples(st.sampled_from(["add", "discard"]), st.integers(0, 2)),
    st.tuples(st.just("hear from"), st.integers(1, 3)),
)


@settings(derandomize=True, max_examples=300, deadline=None)
@given(st.lists(st.tuples(st.integers(0, 2), ACTS), max_size=25), st.randoms(use_true_random=True))
def test_any_order_of_delivery_with_repeats_gives_one_value(steps, random):
    written = []
    places = [Place(origin, written) for origin in (1, 2, 3)]
    for index, (method, argument) in steps:
        if method == "hear from":
            places[index].hear([entry for entry in written if entry.origin == argument])
        else:
            try:
                places[index].do(method, argument)
            except TypeError:
                continue  # The key holds the other kind of value.
    places.append(Place(4, written))
    for place in places:
        place.hear(random.sample(written * 2, 2 * len(written)))
    assert len({cells.read(place.replica.table.get("key")) for place in places}) == 1


def test_increments_keep_a_lost_assignment_that_turns_up_behind_the_horizon():
    stamp, horizon = (10, 7), 20
    increment = Op("k", Verb.INCREMENT, pack(4), stamp, base=pack(1))
    cell = None
    for op in increment, Op("k", Verb.ASSIGN, pack(1), stamp):
        cell = cells.merge(cell, op, Entry("c", 1, 1, (op,), 11, 5, 0), horizon)
        assert unpack(cells.read(cell)) == 5
